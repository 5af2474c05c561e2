"""Turn a time, in whatever unit or spelling, into milliseconds since 1970."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from streambma.inference.arrays import Ints
from streambma.ingest.events.values import bad_value
from streambma.wire.answers import NO_TIME
from streambma.wire.rejection import RejectedError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECONDS = {
    "days": Fraction(86_400_000),
    "s": Fraction(1_000),
    "ms": Fraction(1),
    "us": Fraction(1, 1_000),
    "ns": Fraction(1, 1_000_000),
}
# Years 1 to 9999: subscribers' Avro libraries cannot read a timestamp outside them.
_POSSIBLE = range(-62_135_596_800_000, 253_402_300_800_000)
# Years 2000 to 2099. No number falls within them in two units.
_LIKELY = range(946_684_800_000, 4_102_444_800_000)
_NUMERAL = re.compile(r"[0-9]{9,19}(?:\.[0-9]{1,9})?")


class _Window(NamedTuple):
    """The numbers from `low` to below `high` count in units of `times / over` milliseconds."""

    low: int
    high: int
    times: int
    over: int

    @classmethod
    def of(cls, unit: str, span: range) -> "_Window":
        size = _MILLISECONDS[unit]
        return cls(int(span.start / size), int(span.stop / size), *size.as_integer_ratio())


_GIVEN = {unit: _Window.of(unit, _POSSIBLE) for unit in _MILLISECONDS}
_GUESSED = {unit: _Window.of(unit, _LIKELY) for unit in ("s", "ms", "us", "ns")}


class Units(NamedTuple):
    """The unit of a plain number. Without one, it is told from the number's size."""

    given: str | None = None
    guesses_seconds: bool = False

    def marked(self, unit: str | None) -> "Units":
        """A schema's own word comes first."""
        return Units(unit) if unit else self

    def windows(self) -> list[_Window]:
        """The first that holds a number decides."""
        if self.given:
            return [_GIVEN[self.given]]
        seconds = [_GUESSED["s"]] if self.guesses_seconds else []
        return [*seconds, _GIVEN["ms"], _GUESSED["us"], _GUESSED["ns"]]


def instants(numbers: Ints, units: Units) -> Ints:
    """NO_TIME for a number that is no time."""
    found = np.full(len(numbers), NO_TIME)
    for low, high, times, over in reversed(units.windows()):
        if (is_within := (numbers >= low) & (numbers < high)).any():
            found[is_within] = numbers[is_within] * times // over
    return found


def instant(value: Any, field: str, units: Units = Units()) -> int:  # noqa: B008
    """A time without a zone is taken as UTC."""
    if value is None:
        return NO_TIME
    given = value
    windows = units.windows()
    if isinstance(value, str) and _NUMERAL.fullmatch(value):
        value = Decimal(value)
        # Other digits may be a date that is written without its dashes.
        windows = windows if units.given else list(_GUESSED.values())
    elif isinstance(value, str):
        with suppress(ValueError):
            value = datetime.fromisoformat(value)
    if type(value) in (int, float, Decimal) and value == value:  # not NaN
        for low, high, times, over in windows:
            if low <= value < high:
                exact = value * times // over if over > 1 else round(value * times)
                return min(int(exact), _POSSIBLE[-1])
    if isinstance(given, str) and type(value) is Decimal:
        with suppress(ValueError):
            value = datetime.fromisoformat(given)
    if type(value) is date:
        value = datetime(value.year, value.month, value.day)
    if isinstance(value, datetime):
        since = value.replace(tzinfo=value.tzinfo or UTC) - _EPOCH
        if (milliseconds := since // timedelta(milliseconds=1)) in _POSSIBLE:
            return milliseconds
    raise bad_time(field, given)


def bad_time(field: str, value: Any) -> RejectedError:
    if isinstance(value, str):
        return bad_value(field, value, "an ISO 8601 time")
    return bad_value(field, value, "a timestamp, or a time since 1970 (see responses.time_unit)")
