"""Convert a time, in whatever type, unit or spelling, to milliseconds since 1970."""

import re
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import numpy as np

from streambma.inference.arrays import Ints
from streambma.ingest.convert.dates import milliseconds, parse_date
from streambma.ingest.convert.faults import Fault, UnusableValueError
from streambma.ingest.convert.numbers import as_number
from streambma.ingest.convert.policy import Policy
from streambma.ingest.convert.scalars import NUMBER_TYPES
from streambma.ingest.convert.units import POSSIBLE_TIMES, Unit
from streambma.wire.answers import NO_TIME

_DIGITS = re.compile(r"[0-9]{9,19}(?:\.[0-9]{1,9})?")
_LAST_TIME = POSSIBLE_TIMES[-1]


def instant(policy: Policy, value: Any) -> int | None:
    """Milliseconds since 1970, or None for a missing time. A time without a zone is in UTC."""
    if isinstance(value, str):
        if not value and policy.empty_text_is_no_time:
            return None
        found = _of_text(policy, value)
    elif isinstance(value, NUMBER_TYPES) and type(value) is not bool:
        found = _of_number(policy, policy.time_units, value)
    elif isinstance(value, datetime):
        found = milliseconds(value)
    elif isinstance(value, date):
        found = milliseconds(datetime(value.year, value.month, value.day))
    elif value is None:
        return None
    else:
        found = None
    if found is None or (policy.bounds_times and found not in POSSIBLE_TIMES):
        raise UnusableValueError(Fault.NOT_A_TIME, value)
    return found


def instants(policy: Policy, numbers: Ints) -> Ints:
    """Convert a column of integers at once as `instant` would, with NO_TIME where it refuses."""
    found = np.full(len(numbers), NO_TIME)
    for low, high, times, over, origin, _ in reversed(policy.time_units):
        if (is_within := (numbers >= low) & (numbers < high)).any():
            found[is_within] = (numbers[is_within] - origin) * times // over
    return found


def _of_text(policy: Policy, text: str) -> int | None:
    if policy.digit_units and _DIGITS.fullmatch(text):
        found = _of_number(policy, policy.digit_units, Decimal(text))
        if found is not None:
            return found
    if not policy.date_order:
        try:
            return milliseconds(datetime.fromisoformat(text))
        except ValueError:
            return None
    if (found := parse_date(text, policy.date_order)) is not None:
        return found
    # Nanoseconds have more digits than a float holds.
    number = int(text) if text.isdecimal() and len(text) < 20 else as_number(policy, text)
    return None if number is None else _of_number(policy, policy.time_units, number)


def _of_number(policy: Policy, units: tuple[Unit, ...], number: Any) -> int | None:
    if number != number:  # a Decimal's NaN raises an error when it is compared for size
        return None
    for low, high, times, over, origin, drops_fraction in units:
        if low <= number < high:
            if type(number) is int:
                return (number - origin) * times // over
            if drops_fraction:
                number = int(number)
            if origin or times != 1:
                number = (number - origin) * times
            found: int = int(number // over) if over > 1 else round(number)
            return min(found, _LAST_TIME) if policy.bounds_times else found
    return None
