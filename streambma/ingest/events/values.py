"""Convert one value of an event or a request, and word a refusal for its dead letter.

`field` is the value's path, which the refusal names. Each function raises `RejectedError`.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from streambma.inference.terms import MAX_MAGNITUDE, Predictor
from streambma.ingest.convert import ids, levels, numbers, outcomes, times
from streambma.ingest.convert.faults import Fault, UnusableValueError
from streambma.ingest.convert.policy import EVENTS, Policy
from streambma.settings.sections import SuppliedSettings
from streambma.students.bank import first_lacking
from streambma.students.events import SKILL_SEPARATOR, Attempts
from streambma.wire.answers import NO_TIME
from streambma.wire.rejection import Reason, RejectedError

_WANTED = {
    **dict.fromkeys((Fault.NOT_AN_ID, Fault.ROUNDED_ID), "text or a whole number"),
    Fault.NOT_UNICODE: "valid Unicode",
    Fault.NOT_AN_ANSWER: "true or false, or 1 or 0",
    Fault.UNMARKED_SCORE: "true or false, or 1 or 0 (for a score, set responses.pass_mark)",
    Fault.BAD_SCORE: "a finite score",
    **dict.fromkeys(
        (Fault.NOT_A_NUMBER, Fault.TEXT_FOR_NUMBER),
        "a number (to use it as a factor, give it levels)",
    ),
    Fault.NOT_FINITE: "finite, or have a fill",
    Fault.OUT_OF_RANGE: f"within ±{MAX_MAGNITUDE:g}",
}


def identifier(value: Any, field: str, limit: int) -> str:
    """An id of up to `limit` characters, or the empty text for none."""
    try:
        return ids.identifier(EVENTS, value, limit)
    except UnusableValueError as error:
        raise _rejection(error, field, limit) from None


def skills(value: Any, field: str, limit: int) -> str:
    """One id or an array of them, as the one text that a file would hold."""
    if type(value) is str and len(value) > limit and SKILL_SEPARATOR in value:
        value = value.split(SKILL_SEPARATOR)  # as our own outputs give several
    try:
        return ids.skills(EVENTS, value, limit)
    except UnusableValueError as error:
        raise _rejection(error, field, limit) from None


def answer(value: Any, field: str, pass_mark: float | None = None) -> bool:
    try:
        return outcomes.outcome(EVENTS, pass_mark, value) == 1
    except UnusableValueError as error:
        raise _rejection(error, field) from None


def number(value: Any, field: str, fill: float | None) -> float:
    try:
        return numbers.number(EVENTS, fill, value)
    except UnusableValueError as error:
        raise _rejection(error, field) from None


def instant(value: Any, field: str, policy: Policy = EVENTS) -> int:
    """Milliseconds since 1970, or NO_TIME for none."""
    try:
        found = times.instant(policy, value)
    except UnusableValueError as error:
        raise _rejection(error, field) from None
    return NO_TIME if found is None else found


def supplied_check(
    given: SuppliedSettings, *, has_bank: bool = False
) -> Callable[[Any, str], float]:
    """The function that converts the values of one supplied predictor.

    Where a bank may give a missing value, it stays unknown, as the bank comes before the fill.
    """
    fill = math.nan if has_bank else given.fill_value()
    if given.levels:
        positions = levels.level_positions(given.levels)
        convert = partial(levels.level, EVENTS, positions, fill)
    else:
        convert = partial(numbers.number, EVENTS, fill)

    def check(value: Any, field: str) -> float:
        try:
            return convert(value)
        except UnusableValueError as error:
            raise _rejection(error, field) from None

    return check


def missing(field: str) -> RejectedError:
    return RejectedError(Reason.MISSING_FIELD, f"{field} is missing")


def lacking(attempts: Attempts, supplied: Sequence[Predictor]) -> RejectedError | None:
    """The refusal for the first value that neither the bank nor a fill has given, if any."""
    if (found := first_lacking(attempts, supplied)) is None:
        return None
    row, name = found
    return RejectedError(
        Reason.MISSING_FIELD,
        f"predictors.{name} is missing: it has no fill, and the bank has no value for the problem "
        f"{attempts.problems[row]!r:.80}",
    )


def bad_value(field: str, value: Any, wanted: str) -> RejectedError:
    shown = "a nested value" if isinstance(value, dict | list) else f"{value!r:.80}"
    return RejectedError(Reason.BAD_VALUE, f"{field} is {shown}, but must be {wanted}")


def bad_time(field: str, value: Any) -> RejectedError:
    if isinstance(value, str):
        return bad_value(field, value, "an ISO 8601 time")
    return bad_value(field, value, "a timestamp, or a time since 1970 (see responses.time_unit)")


def _rejection(error: UnusableValueError, field: str, limit: int = 0) -> RejectedError:
    # The rejection is kept with its batch, and must not keep the frames of the stack alive.
    error.__traceback__ = None
    value = error.value
    match error.fault:
        case Fault.MISSING:
            return missing(field)
        case Fault.NOT_A_TIME:
            return bad_time(field, value)
        case Fault.LONG_ID:
            size = f"{len(value):,} characters, and limits.identifier_length is {limit}"
            return RejectedError(Reason.TOO_LARGE, f"{field} has {size}")
        case Fault.TOO_MANY_SKILLS:
            size = f"{len(value):,} skills, and the limit is {EVENTS.most_skills}"
            return RejectedError(Reason.TOO_LARGE, f"{field} has {size}")
        case Fault.UNKNOWN_LEVEL:
            detail = f"{field} is {value!r:.80}, not one of its levels"
            return RejectedError(Reason.UNKNOWN_LEVEL, detail)
        case fault:
            return bad_value(field, value, _WANTED[fault])
