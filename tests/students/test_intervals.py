import numpy as np
import pytest
from scipy.special import expit

from streambma.course.ranking import rank
from streambma.students.events import Attempts
from streambma.students.history import Uncertainty
from streambma.students.intervals import LogOdds

CENTRES = np.array([-2.0, 0.0, 0.8, 1.5, 3.0])
VARIANCES = np.array([0.3, 1.5, 0.05, 0.8, 0.4])


def test_the_mean_the_interval_and_the_chance_in_range_are_those_of_draws():
    draws = expit(np.random.default_rng(0).normal(CENTRES, np.sqrt(VARIANCES), (400_000, 5)))
    log_odds = LogOdds.of(CENTRES, VARIANCES)
    assert log_odds.means == pytest.approx(draws.mean(axis=0), abs=0.0025)
    ends = np.quantile(draws, [0.1, 0.9], axis=0).T
    assert log_odds.interval(0.8) == pytest.approx(ends, abs=0.001)
    within = ((draws >= 0.6) & (draws <= 0.8)).mean(axis=0)
    assert log_odds.chance_within(0.6, 0.8) == pytest.approx(within, abs=0.0008)
    assert log_odds.chance_within(0, 1).tolist() == [1] * 5


def test_the_doubt_about_coefficients_adds_to_that_about_the_student():
    predictions = expit(np.array([[0.5, 0.5 - 1.6449 * 0.3, 0.5 + 1.6449 * 0.3]]))
    log_odds = LogOdds.around(predictions, np.array([0.16]), 0.9)
    assert log_odds.variances == pytest.approx([0.25], abs=1e-5)
    assert log_odds.means == pytest.approx(predictions[:, 0], abs=1e-15)


@pytest.mark.parametrize("mean", [0.0, 1e-9, 0.5, 1 - 1e-9, 1.0])
@pytest.mark.parametrize("level", [0.1, 0.999])
def test_an_interval_holds_its_mean_even_at_the_extremes(mean, level):
    ((lower, upper),) = LogOdds.around(np.full((1, 3), mean), np.ones(1), level).interval(level)
    assert 0 <= lower <= mean <= upper <= 1


def test_a_sure_problem_ranks_above_an_untried_one_with_the_same_mean():
    names = ["untried", "too hard", "sure"]
    means = np.array([[0.7], [0.2], [0.72]])
    uncertainty = Uncertainty(np.array([1.0, 0.1, 0.1]), np.full(3, 12.0), np.array([0.0, 40, 50]))
    candidates = Attempts(["s"] * 3, names, [""] * 3, np.empty((3, 0)))
    ranking = rank(candidates, means + np.array([0, -0.01, 0.01]), uncertainty, (0.6, 0.8), 0.9)
    found = [(one.problem_id, one.problem_answers) for one in ranking.problems]
    assert found == [("sure", 50), ("untried", 0), ("too hard", 40)]
    assert ranking.student_answers == 12


def test_widening_for_the_student_keeps_the_mean_of_the_prediction():
    means = expit(CENTRES)
    widened = LogOdds.around(np.column_stack([means] * 3), VARIANCES, 0.9)
    assert LogOdds.of(widened.centres, widened.variances).means == pytest.approx(means, abs=1e-14)


def test_of_problems_that_are_equally_sure_to_suit_the_nearest_to_the_middle_comes_first():
    candidates = Attempts(["s"] * 2, ["easy", "middling"], [""] * 2, np.empty((2, 0)))
    predictions = np.array([[0.9] * 3, [0.55] * 3])
    ranking = rank(candidates, predictions, Uncertainty(*np.ones((3, 2))), (0.0, 1.0), 0.9)
    assert [one.problem_id for one in ranking.problems] == ["middling", "easy"]
