"""Convert the cells of a data frame or a call's arguments, and word a refusal for the caller."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, TypeVar

from streambma.errors import SettingsError
from streambma.inference.terms import MAX_MAGNITUDE, Predictor
from streambma.ingest.convert import ids, levels, numbers, outcomes, times
from streambma.ingest.convert.faults import Fault, UnusableValueError
from streambma.ingest.convert.policy import FRAMES
from streambma.ingest.convert.scalars import NUMBER_TYPES, plain

T = TypeVar("T")


@dataclass(frozen=True)
class Check(Generic[T]):
    """A converter of `plain` values, and what to tell the caller that a value must be."""

    convert: Callable[[Any], T]
    usually_wanted: str
    wanted_after: Mapping[Fault, str] = field(default_factory=dict)

    def wanted(self, error: UnusableValueError) -> str:
        return self.wanted_after.get(error.fault, self.usually_wanted)


def _instant(value: Any) -> float:
    found = times.instant(FRAMES, value)
    return math.nan if found is None else float(found)


_AN_ID = "text, a whole number or a UUID"
_ID_FAULTS = {
    Fault.MISSING: "an id",
    Fault.NOT_UNICODE: "valid Unicode",
    Fault.ROUNDED_ID: "text or an integer, since a float this large has lost digits",
}
identifier = Check(partial(ids.identifier, FRAMES), _AN_ID, _ID_FAULTS)
required_identifier = Check(partial(ids.required_identifier, FRAMES), _AN_ID, _ID_FAULTS)
skills = Check(partial(ids.skills, FRAMES), _AN_ID, _ID_FAULTS)
instant = Check(_instant, "a datetime, ISO 8601 text, or milliseconds since 1970")


def answer(pass_mark: Any) -> Check[float]:
    """The check for answers, or for scores if there is a pass mark."""
    if pass_mark is None:
        wanted = "True or False, or 1 or 0 (for scores, pass pass_mark)"
        return Check(partial(outcomes.outcome, FRAMES, None), wanted)
    mark = plain(pass_mark)
    if not (isinstance(mark, NUMBER_TYPES) and math.isfinite(mark)):
        raise SettingsError(f"pass_mark must be a number, not {pass_mark!r:.80}")
    return Check(partial(outcomes.outcome, FRAMES, float(mark)), "a score")


def unless_missing(check: Check[float]) -> Check[float]:
    """The same check, but that a missing value becomes NaN."""
    return replace(check, convert=lambda cell: math.nan if cell is None else check.convert(cell))


def supplied(predictor: Predictor) -> Check[float]:
    """The check for the values of one supplied predictor."""
    if predictor.levels:
        positions = levels.level_positions(predictor.levels)
        wanted = f"one of its levels, {list(positions)}"
        return Check(partial(levels.level, FRAMES, positions, None), wanted)
    return Check(
        partial(numbers.number, FRAMES, None),
        f"a number within ±{MAX_MAGNITUDE:g}",
        {Fault.TEXT_FOR_NUMBER: "a number (to use it as a factor, name its levels in `levels`)"},
    )
