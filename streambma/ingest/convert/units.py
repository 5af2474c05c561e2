"""The units in which a plain number may count time, and the sizes of number that each covers."""

import math
from fractions import Fraction
from typing import NamedTuple

_MILLISECONDS = {
    "days": Fraction(86_400_000),
    "s": Fraction(1_000),
    "ms": Fraction(1),
    "us": Fraction(1, 1_000),
    "ns": Fraction(1, 1_000_000),
}
# Years 1 to 9999: subscribers' Avro libraries cannot read a timestamp outside them.
POSSIBLE_TIMES = range(-62_135_596_800_000, 253_402_300_800_000)
# Years 2000 to 2099. No number falls within them in two units.
_LIKELY_TIMES = range(946_684_800_000, 4_102_444_800_000)
# Spreadsheets count days from 1899-12-30; these are the years 1980 to 2060.
SPREADSHEET_DAYS = (29_221, 58_441)


class Unit(NamedTuple):
    """The numbers from `low` to below `high` count in steps of `times / over` milliseconds."""

    low: float
    high: float
    times: int
    over: int
    origin: int = 0  # the number that stands for the start of 1970
    drops_fraction: bool = False


def _within(name: str, span: range) -> Unit:
    size = _MILLISECONDS[name]
    return Unit(int(span.start / size), int(span.stop / size), *size.as_integer_ratio())


def _before_5138(name: str) -> Unit:
    size = _MILLISECONDS[name]
    high = float(10**14 / size)
    low = math.nextafter(-high, 0)
    return Unit(low, high, *size.as_integer_ratio(), drops_fraction=size <= 1)


# For a unit that a setting or a schema names, and for one that is guessed from a number's size.
NAMED = {name: _within(name, POSSIBLE_TIMES) for name in _MILLISECONDS}
LIKELY = {name: _within(name, _LIKELY_TIMES) for name in ("s", "ms", "us", "ns")}
# Every number is a time in one of these, unless it is enormous.
COARSEST_FIRST = tuple(map(_before_5138, LIKELY))
SPREADSHEET = Unit(-math.inf, math.inf, 86_400_000, 1, origin=25_569)
