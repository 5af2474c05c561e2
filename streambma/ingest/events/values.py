"""Check one decoded Avro value, and turn it into the type that a course takes."""

import math
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Any
from uuid import UUID

from streambma.inference.terms import MAX_MAGNITUDE
from streambma.ingest.convert.cells import ANSWERS
from streambma.ingest.filters import passes
from streambma.settings.sections import SuppliedSettings
from streambma.students.events import SKILL_SEPARATOR
from streambma.wire.rejection import Reason, RejectedError

_MAX_SKILLS = 32
# Above this, a double may have been rounded to another whole number.
_EXACT = 2**53
_WORDS = {"0": 0, "1": 1, **ANSWERS}


def identifier(value: Any, field: str, limit: int) -> str:
    """Text, or the empty string for none."""
    if type(value) is not str:
        if value is None:
            return ""
        value = _spelt(value, field)
    if len(value) > limit:
        raise RejectedError(
            Reason.TOO_LARGE,
            f"{field} has {len(value):,} characters, and limits.identifier_length is {limit}",
        )
    return str(value)


def _spelt(value: Any, field: str) -> str:
    """A whole number has the same digits, whichever type holds it."""
    if type(value) in (int, UUID):
        return str(value)
    if type(value) is bytes:
        return value.hex()
    if type(value) is Decimal:
        digits = f"{value:f}"
        return digits.rstrip("0").removesuffix(".") if "." in digits else digits
    if type(value) is float and value.is_integer() and abs(value) < _EXACT:
        return str(int(value))
    raise bad_value(field, value, "text or a whole number")


def skills(value: Any, field: str, limit: int) -> str:
    """One identifier or an array of them, as the one text that a file would hold."""
    if type(value) is str and len(value) > limit and SKILL_SEPARATOR in value:
        value = value.split(SKILL_SEPARATOR)  # as our own outputs give several
    if type(value) is not list:
        return identifier(value, field, limit)
    if len(value) > _MAX_SKILLS:
        raise RejectedError(
            Reason.TOO_LARGE, f"{field} has {len(value):,} skills, and the limit is {_MAX_SKILLS}"
        )
    return SKILL_SEPARATOR.join(filter(None, (identifier(one, field, limit) for one in value)))


def answer(value: Any, field: str, pass_mark: float | None = None) -> bool:
    if type(value) is bool:
        return value
    if value is None:
        raise missing(field)
    if pass_mark is not None and (score := _score(value)) is not None:
        if not math.isfinite(score):
            raise bad_value(field, value, "a finite score")
        return passes(score, pass_mark)
    if isinstance(value, str):
        value = _WORDS.get(value.strip().lower(), value)
    if value not in (0, 1):
        hint = "" if _score(value) is None else " (for a score, set responses.pass_mark)"
        raise bad_value(field, value, f"true or false, or 1 or 0{hint}")
    return bool(value)


def _score(value: Any) -> float | None:
    try:
        return float(value) if isinstance(value, str | int | float | Decimal) else None
    except ValueError:
        return None


def number(value: Any, field: str, fill: float | None) -> float:
    if isinstance(value, float | int | Decimal):
        if abs(result := float(value)) <= MAX_MAGNITUDE:
            return result
        if math.isfinite(result):
            raise bad_value(field, value, f"within ±{MAX_MAGNITUDE:g}")
    elif value is not None:
        raise bad_value(field, value, "a number (to use it as a factor, give it levels)")
    if fill is None:
        raise missing(field) if value is None else bad_value(field, value, "finite, or have a fill")
    return fill


def level(value: Any, field: str, fill: float | None, positions: dict[str, float]) -> float:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        if fill is None:
            raise missing(field)
        return fill
    if isinstance(value, bool):
        value = str(value).lower()
    elif isinstance(value, float) and value.is_integer():
        value = int(value)
    if (position := positions.get(str(value))) is None:
        raise RejectedError(
            Reason.UNKNOWN_LEVEL, f"{field} is {value!r:.80}, not one of its levels"
        )
    return position


def supplied_check(given: SuppliedSettings) -> Callable[[Any, str], float]:
    if not given.levels:
        return partial(number, fill=given.fill_value())
    positions = {name: float(i) for i, name in enumerate(given.levels)}
    return partial(level, fill=given.fill_value(), positions=positions)


def missing(field: str) -> RejectedError:
    return RejectedError(Reason.MISSING_FIELD, f"{field} is missing")


def bad_value(field: str, value: Any, wanted: str) -> RejectedError:
    shown = "a nested value" if isinstance(value, dict | list) else f"{value!r:.80}"
    return RejectedError(Reason.BAD_VALUE, f"{field} is {shown}, but must be {wanted}")
