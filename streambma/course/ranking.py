"""Order candidate problems for a student."""

from dataclasses import dataclass
from itertools import starmap

import numpy as np

from streambma.course.blend import Blend
from streambma.inference.arrays import Floats, Ints
from streambma.students.events import Attempts
from streambma.students.history import OwnForecast, Uncertainty
from streambma.students.intervals import LogOdds

_BLOCK = 256
_MARGIN = 3.0


@dataclass
class Ranked:
    """A `RankedProblem`. The fields with defaults need the student model."""

    problem_id: str
    skill_id: str | None
    mean: float
    lower: float
    upper: float
    within_range: bool
    student_lower: float | None = None
    student_upper: float | None = None
    chance_in_range: float | None = None
    problem_answers: int | None = None


@dataclass(frozen=True)
class Ranking:
    problems: list[Ranked]
    student_answers: int | None = None


def rank(
    candidates: Attempts,
    predictions: Floats,
    uncertainty: Uncertainty | None,
    wanted: tuple[float, float],
    level: float,
    limit: int | None = None,
) -> Ranking:
    """Rank candidates, by the probability of a chance in the wanted range if that is known.

    Otherwise those whose whole interval is in the range come first, and within each of the two
    groups, the nearer the mean to the middle of the range the better. Ties keep their order.
    """
    low, high = wanted
    means, lowers, uppers = predictions.T
    within = (low <= lowers) & (uppers <= high)
    columns = [means, lowers, uppers, within]
    merits = within.astype(np.float64)
    student_answers = None
    if uncertainty is not None and len(candidates):
        log_odds = LogOdds.around(predictions, uncertainty.variances, level)
        merits = log_odds.chance_within(low, high)
        columns += [
            *log_odds.interval(level).T,
            merits,
            uncertainty.problem_answers.astype(np.int64),
        ]
        student_answers = int(uncertainty.student_answers[0])
    order = np.lexsort((np.abs(means - (low + high) / 2), -merits))[:limit]
    best = candidates.take(order)
    skills = [skill or None for skill in best.skills]
    fields = zip(
        best.problems, skills, *(column[order].tolist() for column in columns), strict=True
    )
    return Ranking(list(starmap(Ranked, fields)), student_answers)


def contenders(
    blend: Blend,
    rows: Floats,
    own: OwnForecast | None,
    uncertainty: Uncertainty,
    wanted: tuple[float, float],
    limit: int,
) -> Ints:
    """The rows that may be among the best `limit`, found without the draws for most.

    They are scored in the order of a rough score, until that falls short of the best by a few
    times its largest error so far.
    """
    if len(rows) <= limit + _BLOCK:
        return np.arange(len(rows))

    def merits(values: Floats, variances: Floats) -> Floats:
        return LogOdds.around(values, variances, blend.level).chance_within(*wanted)

    rough = merits(blend.approximate(rows, own), uncertainty.variances)
    order = np.argsort(-rough)
    rough = rough[order]
    exact = np.empty(0)
    for end in range(limit + _BLOCK, len(rows) + _BLOCK, _BLOCK):
        block = order[len(exact) : end]
        values = blend.predict(rows[block], own and own.take(block))
        more = merits(values, uncertainty.variances[block])
        exact = np.concatenate([exact, more])
        least = np.partition(exact, -limit)[-limit]
        error = np.abs(exact - rough[: len(exact)]).max()
        if rough[len(exact) - 1] + _MARGIN * error < least:
            break
    return np.sort(order[: len(exact)][exact >= least])
