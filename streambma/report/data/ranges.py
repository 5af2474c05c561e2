"""The values that a column can take, so that the page speaks of no rise beyond them.

A Posterior record holds no ranges. A column that has none here is spoken of by its rate alone.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from streambma.course.course import Course
from streambma.course.predictors import Predictors
from streambma.inference.arrays import Floats
from streambma.inference.posterior.model import odds_ratio
from streambma.inference.terms import INTERCEPT
from streambma.report.data.reading import Record, reach

_SOBER_LOG_ODDS = math.log(1_000)


class Range(NamedTuple):
    low: float
    high: float
    ends_only: bool = False  # as in a flag, which cannot rise by a part of its range

    @property
    def span(self) -> float:
        return self.high - self.low

    def ends(self) -> list[str]:
        """The low and the high end as text, with enough digits to show the span."""
        decimals = max(2 - math.floor(math.log10(self.span)), 0)
        rounded = (round(end, decimals) + 0.0 for end in (self.low, self.high))
        return [f"{end:,.15g}".replace("-", "−") for end in rounded]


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


class Step(NamedTuple):
    """The rise in a column for which an odds ratio is given. One unit needs no words."""

    size: float = 1.0
    words: str = ""

    def odds_ratio(self, beta: Record) -> dict[str, float]:
        return {end: odds_ratio(self.size * beta[end]) for end in ("median", "lower", "upper")}


def known_ranges(predictors: Predictors) -> Ranges:
    """The bounds that history predictors have by their nature."""
    return {term: _OF_HISTORY[term] for term in predictors.history if term in _OF_HISTORY}


def ranges_of(columns: Sequence[str], rows: Floats) -> Ranges:
    """The range of each column that varies in these rows."""
    ranges = {}
    for name, values in zip(columns, rows.T, strict=True):
        if len(values) and (low := float(values.min())) < (high := float(values.max())):
            ranges[name] = Range(low, high, ends_only=not ((low < values) & (values < high)).any())
    return ranges


def ranges_of_course(course: Course) -> Ranges:
    """The ranges in the rows that the course's estimator keeps. `per-model` keeps none."""
    return ranges_of(course.design.columns, course.estimator.kept_rows())


def step_of(beta: Record, ranges: Ranges) -> Step:
    """One unit, or the column's whole range if that is less.

    An absurd ratio shows that the answers hardly vary by so much: the range is not known, or a
    few rows stretch it. The step is then the largest power of ten that gives a sober ratio.
    """
    known = ranges.get(beta["name"])
    step = Step()
    if known and known.span < 1:
        step = Step(known.span, "from {} to {}".format(*known.ends()))
    is_level = beta["name"] == INTERCEPT or beta["name"].endswith("]")
    if is_level or (known and known.ends_only) or step.size * reach(beta) <= _SOBER_LOG_ODDS:
        return step
    size = 10.0 ** math.floor(math.log10(_SOBER_LOG_ODDS / reach(beta)))
    return Step(size, f"per {size:g}")


def range_to_compare(beta: Record, ranges: Ranges) -> Range | None:
    """The column's range, if its two ends give a sober ratio or are its only values."""
    known = ranges.get(beta["name"])
    is_fit = known and (known.ends_only or known.span * reach(beta) <= _SOBER_LOG_ODDS)
    return known if is_fit else None


def doubling_within(beta: Record, ranges: Ranges) -> Record | None:
    """The change that doubles the odds, if the column can change by all of its interval."""
    known = ranges.get(beta["name"])
    doubling: Record | None = beta["doubling"]
    if known is None or known.ends_only or doubling is None:
        return None
    return doubling if max(map(abs, doubling.values())) <= known.span else None
