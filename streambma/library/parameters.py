"""Turn a constructor's model parameters into options."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

from streambma.errors import SettingsError
from streambma.inference.options import Options


def options_of(parameters: Mapping[str, Any]) -> Options:
    """Check the model parameters of a constructor, and return them as options.

    Lists and dicts are copied, so that the options do not follow a later change to them.
    """
    if unknown := parameters.keys() - {field.name for field in fields(Options)}:
        raise SettingsError(
            f"there is no parameter {min(unknown)!r}: docs/reference/library.md lists them"
        )
    copies = {}
    for name, value in parameters.items():
        try:
            copies[name] = _COPIERS[name](value) if name in _COPIERS else value
        except (TypeError, ValueError):
            raise SettingsError(
                f"{name} cannot be {value!r}: docs/reference/library.md shows its form"
            ) from None
    return Options(**copies)


def as_tuple(value: Any) -> tuple[Any, ...]:
    """The names in a list as a tuple. One name may stand for a list of one."""
    return (value,) if isinstance(value, str) else tuple(value)


_COPIERS: dict[str, Callable[[Any], Any]] = {
    "always": as_tuple,
    "interactions": as_tuple,
    "beta_binomial": as_tuple,
    "inclusion": lambda given: dict(given) if isinstance(given, Mapping) else given,
    "log_f": lambda given: dict(given or {}),
    "normal": lambda given: {term: tuple(pair) for term, pair in dict(given or {}).items()},
}
