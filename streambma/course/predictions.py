"""What a course gives for the answers that it learns."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from streambma.inference.arrays import Flags, Floats, Ints
from streambma.students.events import Attempts
from streambma.students.history import Derived, OwnForecast

# A journal's row is an expanded row, and then these. The last two are NaN without a prediction.
ANSWER = -3
MEAN = -2
WIDTH = -1


class Rows(NamedTuple):
    """Answers as rows of a journal, with room for the predictions that a course fills in."""

    attempts: Attempts
    is_complete: Flags  # whether all of an answer's supplied values are known
    entries: Floats
    values: Floats  # mean, lower and upper
    ns: Ints
    own: OwnForecast | None

    @classmethod
    def unpredicted(
        cls, attempts: Attempts, expanded: Floats, correct: Floats, derived: Derived | None
    ) -> Self:
        count = len(expanded)
        entries = np.full((count, expanded.shape[1] - ANSWER), np.nan)
        entries[:, :ANSWER] = expanded
        entries[:, ANSWER] = correct
        is_complete = ~np.isnan(attempts.supplied.sum(axis=1))
        values = np.full((count, 3), np.nan)
        own = derived.own if derived else None
        return cls(attempts, is_complete, entries, values, np.zeros(count, np.int64), own)


@dataclass(frozen=True)
class Predictions:
    """For each answer: its place among those given, its prediction, and the N behind that.

    A row of `values` has the columns below. All are NaN, and N is 0, while the course is not
    ready. The last two are NaN without the student model. N is also 0 while that speaks alone.
    """

    COLUMNS = ("mean", "lower", "upper", "student_lower", "student_upper")

    positions: Ints
    values: Floats
    ns: Ints
