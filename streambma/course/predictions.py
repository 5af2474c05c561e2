"""What a course gives for the answers that it learns."""

from dataclasses import dataclass

from streambma.inference.arrays import Floats, Ints


@dataclass(frozen=True)
class Predictions:
    """For each answer: its place among those given, its prediction, and the N behind that.

    A row of `values` has the columns below. All are NaN, and N is 0, while the course is not
    ready. The last two are NaN without the student model.
    """

    COLUMNS = ("mean", "lower", "upper", "student_lower", "student_upper")

    positions: Ints
    values: Floats
    ns: Ints
