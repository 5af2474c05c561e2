"""Convert a value to the number that a predictor takes."""

import math
from typing import Any

from streambma.inference.terms import MAX_MAGNITUDE
from streambma.ingest.convert.faults import Fault, UnusableValueError
from streambma.ingest.convert.numerals import parse_number
from streambma.ingest.convert.policy import Policy
from streambma.ingest.convert.scalars import NUMBER_TYPES


def as_number(policy: Policy, value: Any) -> float | None:
    """The number that the value is or spells, of whatever size, or None if it is no number."""
    if isinstance(value, str):
        for mark in policy.decimal_marks:
            if (found := parse_number(value, mark)) is not None:
                return found
        return None
    try:
        return float(value) if isinstance(value, NUMBER_TYPES) else None
    except OverflowError:  # an integer of more than 308 digits
        return math.inf if value > 0 else -math.inf


def is_within_bound(policy: Policy, value: Any) -> bool:
    """Whether a finite value, as it was given, keeps to the policy's own bound."""
    return isinstance(value, str) or -policy.largest_typed <= value <= policy.largest_typed


def number(policy: Policy, fill: float | None, value: Any) -> float:
    """A number that a model can take. `fill` stands for one that is missing or not finite."""
    found = value if type(value) is float else as_number(policy, value)
    if found is not None:
        if abs(found) <= MAX_MAGNITUDE and (found is value or is_within_bound(policy, value)):
            return found
        if math.isfinite(found) or isinstance(value, int):
            raise UnusableValueError(Fault.OUT_OF_RANGE, value)
    elif value is not None:
        is_text = isinstance(value, str)
        raise UnusableValueError(Fault.TEXT_FOR_NUMBER if is_text else Fault.NOT_A_NUMBER, value)
    if fill is None:
        raise UnusableValueError(Fault.MISSING if value is None else Fault.NOT_FINITE, value)
    return fill
