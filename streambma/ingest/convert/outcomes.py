"""Convert a value to right (1) or wrong (0), by itself or against a pass mark."""

import math
from decimal import Decimal
from typing import Any

from streambma.ingest.convert.faults import Fault, UnusableValueError
from streambma.ingest.convert.numbers import as_number, is_within_bound
from streambma.ingest.convert.numerals import parse_number
from streambma.ingest.convert.policy import Policy
from streambma.ingest.convert.scalars import NUMBER_TYPES

# In 32 bits, a score of 0.7 is 0.69999999.
_SINGLE_PRECISION = 1e-7


def outcome(policy: Policy, pass_mark: float | None, value: Any) -> float:
    """1 for right and 0 for wrong. NaN comes only from a word that the policy gives it to."""
    if pass_mark is not None and not (type(value) is bool and policy.flags_ignore_pass_mark):
        score = value if type(value) is float else _score(policy, value)
        if score is not None:
            is_ordinary = abs(score) < policy.largest_typed
            if not (is_ordinary or (math.isfinite(score) and is_within_bound(policy, value))):
                raise UnusableValueError(Fault.BAD_SCORE, value)
            return 1.0 if passes(score, pass_mark) else 0.0
    if isinstance(value, NUMBER_TYPES):
        if value in (0, 1):
            return float(value)
    elif isinstance(value, str):
        if (meaning := policy.answer_words.get(value.strip().lower())) is not None:
            return meaning
        # "1,000" is right if either mark makes it 1.
        for mark in policy.decimal_marks:
            if (number := parse_number(value, mark)) in (0, 1):
                return 1.0 if number else 0.0
    elif value is None:
        raise UnusableValueError(Fault.MISSING, value)
    is_score = _score(policy, value) is not None
    raise UnusableValueError(Fault.UNMARKED_SCORE if is_score else Fault.NOT_AN_ANSWER, value)


def passes(score: float | Decimal, pass_mark: float) -> bool:
    """Whether a score counts as a right answer. The caller deals with one that is not finite.

    >>> passes(0.7, 0.7), passes(0.699999988, 0.7), passes(0.69, 0.7)
    (True, True, False)
    """
    return score >= pass_mark or math.isclose(score, pass_mark, rel_tol=_SINGLE_PRECISION)


def _score(policy: Policy, value: Any) -> float | None:
    if not (policy.reads_text_scores and isinstance(value, str)):
        return as_number(policy, value)
    try:
        return float(value)
    except ValueError:
        return None
