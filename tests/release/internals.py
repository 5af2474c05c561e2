"""The only names that these tests take from inside the package. Mend them here when modules move.

Everything else goes through the command line, Kafka, /metrics and the public Python names.
"""

import dataclasses
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel, SecretStr

from streambma.cli import commands
from streambma.settings.loading import load_settings

__all__ = ["commands", "resolved_settings"]


def resolved_settings(path, environment):
    """The value that the service would use for each setting, as plain data, by dotted key."""
    settings = load_settings(path, environment)
    history = list(settings.chosen_predictors.history)
    return dict(_flatten(settings)) | {"predictors.history": history}


def _is_section(value):
    return isinstance(value, BaseModel) or dataclasses.is_dataclass(value)


def _flatten(section, prefix=""):
    for name, value in vars(section).items():
        if _is_section(value):
            yield from _flatten(value, f"{prefix}{name}.")
        elif isinstance(value, dict) and any(map(_is_section, value.values())):
            for entry, inner in value.items():
                yield from _flatten(inner, f"{prefix}{name}.{entry}.")
        else:
            yield prefix + name, _plain(value)


def _plain(value):
    match value:
        case dict():
            return {name: _plain(inner) for name, inner in value.items()}
        case tuple() | list():
            return [_plain(inner) for inner in value]
        case SecretStr():
            return value.get_secret_value()
        case Path() | datetime():
            return str(value)
    return value
