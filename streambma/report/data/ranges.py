"""The values that a column can take, so that the page speaks of no rise beyond them.

A Posterior record holds no ranges. A column that has none here is spoken of by its rate alone.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streambma.course.predictors import Predictors
from streambma.inference.arrays import Floats
from streambma.report.data.reading import Record


class Range(NamedTuple):
    low: float
    high: float
    ends_only: bool = False  # as in a flag, which cannot rise by a part of its range


Ranges = Mapping[str, Range]

_SHARES = (
    "correct_rate",
    "skill_correct_rate",
    "problem_correct_rate",
    "student_skill_rate",
    "recent_rate",
    "recent_skill_rate",
)
_OF_HISTORY = {
    **dict.fromkeys(_SHARES, Range(0, 1)),
    **dict.fromkeys(("last_correct", "last_skill_correct"), Range(0, 1, ends_only=True)),
    **dict.fromkeys(("recency", "skill_recency", "problem_recency"), Range(0, 1)),
    **dict.fromkeys(
        ("recent_answer", "recent_skill_answer", "recent_problem_answer"), Range(-1, 1)
    ),
}


def known_ranges(predictors: Predictors, supplied: Floats | None = None) -> Ranges:
    """The bounds of history predictors, and what was seen of the `supplied` numbers."""
    ranges = {term: _OF_HISTORY[term] for term in predictors.history if term in _OF_HISTORY}
    if supplied is not None:
        for predictor, column in zip(predictors.supplied, supplied.T, strict=True):
            values = np.unique(column).tolist()
            if not predictor.levels and len(values) > 1:
                ranges[predictor.name] = Range(values[0], values[-1], len(values) == 2)
    return ranges


def doubling_within(beta: Record, ranges: Ranges) -> Record | None:
    """The change that doubles the odds, if the column can change by all of its interval."""
    known = ranges.get(beta["name"])
    doubling: Record | None = beta["doubling"]
    if known is None or known.ends_only or doubling is None:
        return None
    return doubling if max(map(abs, doubling.values())) <= known.high - known.low else None
