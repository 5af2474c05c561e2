"""Find the student model's terms whose coefficients the answers leave all but unknown.

The weak prior has no units, so a term that has hardly varied can get any coefficient. Once the
term takes an ordinary value, as at a student's first repeat of a problem, the interval is useless.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from streambma.course.predictors import Predictors
from streambma.inference.posterior.forecast import Forecast
from streambma.students.student_model import ForgettingModel

SETTING = "model.normal"
# Before this, intervals are wide for want of answers, which needs no setting.
_FEWEST_ROWS = 1_000
# An interval of the coefficients alone that is wider than this tells a tutor nothing.
_WIDE = 0.5
# An ordinary change in each term that is in log odds. Its coefficient should be near 1.
_PART_STEPS = {
    "ability": 0.2,
    "form": 0.03,
    "skill_ability": 0.2,
    "problem_ability": 0.1,
    "ease": 0.2,
}
_OTHER_STEP = 1.0
# No ordinary change in one term moves the log odds this far: from 50% to 99.75%.
_ABSURD = 6.0
# These all vary only where a student repeats a problem. With a prior on one, another runs loose.
_OF_REPEATS = {
    "problem_ability",
    "log_repeat_wins",
    "log_repeat_fails",
    "problem_recency",
    "recent_problem_answer",
}


def loose_term_warnings(forecast: Forecast, predictors: Predictors, level: float) -> list[str]:
    """A warning that names the loose terms and the priors that mend them, if there are any."""
    if forecast.n < _FEWEST_ROWS or not predictors.has_student_model:
        return []
    terms = predictors.history  # their columns follow the intercept's
    steps = np.array([_PART_STEPS.get(term, _OTHER_STEP) for term in terms])
    absurd = np.abs(forecast.draws[1 : 1 + len(terms)]) > _ABSURD / steps[:, None]
    loose = [terms[at] for at in np.flatnonzero(absurd.mean(axis=1) > (1 - level) / 2)]
    if not loose:
        return []
    needy = {*loose, *(_OF_REPEATS if _OF_REPEATS.intersection(loose) else ())}
    advised = ((term, *ForgettingModel.priors[term]) for term in terms if term in needy)
    priors = ", ".join(f"{term} = [{mean:g}, {sd:g}]" for term, mean, sd in advised)
    other_way = "" if predictors.speaks_first else ", or use edition 3, which has such priors"
    return [
        f"hardly varied so far, so the coefficient can be absurd, and an interval can run from 0% "
        f"to 100%: {', '.join(loose)}. Set {SETTING} = {{{priors}}} (--normal on the command "
        f"line, normal= in Python){other_way}"
    ]


def has_wide_interval(chances: Iterable[Mapping[str, Any]]) -> bool:
    """Whether a loose term may have spoilt one of these ranked problems or predictions."""
    return any(one["upper"] - one["lower"] > _WIDE for one in chances)
