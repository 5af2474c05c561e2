"""Convert a value to the id of a course, student, problem or event, or to an answer's skills."""

import json
import math
from collections.abc import Set
from contextlib import suppress
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np

from streambma.ingest.convert.faults import Fault, UnusableValueError
from streambma.ingest.convert.policy import Policy
from streambma.ingest.convert.scalars import NUMBER_TYPES, plain
from streambma.students.events import SKILL_SEPARATOR, split_skills

# From here on, a float may be the rounding of another whole number.
_INEXACT = 2**53
_LISTS = (list, tuple, np.ndarray, Set)


def identifier(policy: Policy, value: Any, longest: int | None = None) -> str:
    """The id as text, or the empty text for None. A whole number has one spelling in all types.

    >>> [identifier(Policy(), value) for value in ("007", 7, 7.0, Decimal("7.00"), None)]
    ['007', '7', '7', '7', '']
    """
    if type(value) is str and (value.isascii() or not policy.checks_unicode):
        text = value
    elif type(value) is int:
        text = str(value)
    else:
        text = _spelt(policy, value)
    if longest is not None and len(text) > longest:
        raise UnusableValueError(Fault.LONG_ID, text)
    return text


def required_identifier(policy: Policy, value: Any) -> str:
    if not (text := identifier(policy, value)):
        raise UnusableValueError(Fault.MISSING, value)
    return text


def skills(policy: Policy, value: Any, longest: int | None = None) -> str:
    """One id or several as one text, such as `a~~b`. `longest` bounds each id of a list."""
    if type(value) is str or not isinstance(value, _LISTS):
        return identifier(policy, value, longest)
    if len(value) > policy.most_skills:
        raise UnusableValueError(Fault.TOO_MANY_SKILLS, value)
    items = map(plain, value) if policy.skips_missing_skills else value
    names = [identifier(policy, item, longest) for item in items]
    if type(value) is not list and isinstance(value, Set):
        names.sort()
    return SKILL_SEPARATOR.join(filter(None, names))


def skills_in_text(text: str, separator: str) -> str:
    """Respell a list of skills that is written as JSON, or as numbers with this separator.

    >>> skills_in_text('["a", null, 7]', ""), skills_in_text("1_2", "_"), skills_in_text("a_b", "_")
    ('a~~7', '1~~2', 'a_b')
    """
    if separator and all(map(str.isdecimal, text.split(separator))):
        return text.replace(separator, SKILL_SEPARATOR)
    if text.startswith("["):
        with suppress(ValueError, RecursionError):
            return SKILL_SEPARATOR.join(str(one) for one in json.loads(text) if one is not None)
    return text


def join_skills(*texts: str) -> str:
    """All these skills in one fixed order, since edition 1 takes the whole text for one skill."""
    return SKILL_SEPARATOR.join(split_skills(SKILL_SEPARATOR.join(texts)))


def _spelt(policy: Policy, value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        try:
            return value.encode().decode()
        except UnicodeEncodeError:
            raise UnusableValueError(Fault.NOT_UNICODE, value) from None
    if isinstance(value, UUID):
        return str(value)
    if isinstance(value, policy.other_ids):
        if isinstance(value, Decimal):
            digits = f"{value:f}"
            return digits.rstrip("0").removesuffix(".") if "." in digits else digits
        return value.hex() if isinstance(value, bytes) else str(value)
    is_number = isinstance(value, NUMBER_TYPES) and not isinstance(value, bool)
    if not (is_number and abs(value) < math.inf and value == int(value)):
        raise UnusableValueError(Fault.NOT_AN_ID, value)
    if isinstance(value, float) and abs(value) >= _INEXACT:
        raise UnusableValueError(Fault.ROUNDED_ID, value)
    return str(int(value))
