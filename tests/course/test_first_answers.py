"""Edition 3 on a young course: the student model speaks first, and the model average follows."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logit
from scipy.stats import norm

from benchmarks import launch
from benchmarks.log import LOGS, whole_log
from streambma.course.blend import Blend
from streambma.course.course import Course
from streambma.course.editions import SECOND, THIRD
from streambma.course.predictors import Predictors
from streambma.course.simulate import simulate
from streambma.course.snapshot import MemoryCourse
from streambma.inference.options import Options
from streambma.inference.posterior.forecast import Forecast
from streambma.inference.terms import Predictor
from streambma.students.events import USUAL_RANGE, Attempts, Request
from streambma.students.history import OwnForecast
from streambma.students.records import Overlay

FEW = Predictors(("ability", "form", "skill_ability", "ease", "log_attempts"), (), THIRD)


def course_of(predictors=FEW, **options):
    return Course("young", predictors, Options(**options), Overlay())


def test_every_answer_has_a_forecast_within_its_intervals_and_is_scored():
    course = course_of()
    made = course.learn(*simulate(900))
    means, lowers, uppers, student_lowers, student_uppers = made.values.T
    assert (np.diff([student_lowers, lowers, means, uppers, student_uppers], axis=0) > 0).all()
    assert made.ns[0] == 0 < 375 <= made.ns[-1]
    assert course.quality.get().n == 900
    # Nothing is known at first, and the doubt about the course as a whole soon falls.
    assert uppers[0] - lowers[0] > 0.9
    assert np.median((uppers - lowers)[800:]) < 0.2


def test_until_the_first_renewal_the_forecast_is_the_student_models():
    attempts, answers = simulate(370)
    parts = THIRD.history(Overlay()).advance(attempts, answers).terms[:, :5]
    means = course_of().learn(attempts, answers).values[:, 0]
    assert means == pytest.approx(expit(parts.sum(axis=1)), abs=1e-15)


def test_later_the_model_average_has_the_share_that_its_rows_have_earned():
    attempts, answers = simulate(2_000)
    course = course_of()
    course.learn(attempts, answers)
    asked = attempts.take(np.arange(30))
    view = course.view()
    derived = view.history.peek(asked)
    logits = (view.rows(asked, derived) - course.forecast.centre) @ course.forecast.draws
    share = 1 / (1 + (5_000 / course.forecast.n) ** 2)
    wanted = share * expit(logits).mean(axis=1) + (1 - share) * expit(derived.own.logits)
    assert course.predict(asked)[:, 0] == pytest.approx(wanted, abs=1e-7)


def test_the_blends_interval_has_the_mixed_variance_of_the_log_odds():
    draws = norm.ppf((np.arange(10_000) + 0.5) / 10_000, 0.4, 0.3)[None]
    blend = Blend(Forecast(2_500, np.zeros(1), draws), 0.8, 1, None)
    ((_, *ends),) = blend.predict(np.ones((1, 1)), OwnForecast(np.zeros(1), np.array([0.2])))
    deviation = np.diff(logit(ends))[0] / (2 * norm.ppf(0.9))
    assert deviation**2 == pytest.approx(0.2 * 0.3**2 + 0.8 * 0.2, abs=2e-5)


def test_a_half_life_limits_the_rows_that_earn_weight():
    forecast = Forecast(1_000_000, np.zeros(1), np.zeros((1, 10)))
    assert Blend(forecast, 0.9, 1, 5_000 * np.log(2)).weight == pytest.approx(0.5)


@pytest.mark.parametrize("method", ["shared", "per-model"])
def test_batching_and_reopening_move_no_bit_across_the_first_renewal(method):
    attempts, answers = simulate(700)
    shape = ("young", FEW, Options(method=method))
    whole = MemoryCourse(*shape).course.learn(attempts, answers).values
    held = MemoryCourse(*shape)
    parts = []
    for rows in np.split(np.arange(700), [1, 2, 20, 333, 640]):
        parts.append(held.course.learn(attempts.take(rows), answers[rows]).values)
        held = MemoryCourse(*shape, held.snapshot())
    np.testing.assert_array_equal(np.vstack(parts), whole)


def test_a_course_without_answers_ranks_but_a_plain_table_waits_for_its_posterior():
    candidates = Attempts(["s"] * 2, ["p", "q"], ["k"] * 2, np.empty((2, 0)))
    ranking = course_of().rank(Request("", "s", candidates, USUAL_RANGE))
    assert [one.mean for one in ranking.problems] == [0.5, 0.5]
    table = course_of(Predictors((), (Predictor("x"),), THIRD))
    assert table.predict(replace(candidates, supplied=np.ones((2, 1)))) is None


def test_the_history_terms_have_priors_in_their_own_units_unless_others_are_chosen():
    given = Options(normal={"form": (0.0, 3.0)}, log_f={"ease": 4.0})
    assert FEW.with_own_priors(given).normal == {
        "ability": (1, 0.25),
        "form": (0, 3),
        "skill_ability": (1, 0.25),
        "log_attempts": (0, 0.25),
    }
    assert not FEW.with_own_priors(Options(coefficient_prior="none")).normal
    assert not Predictors.of(SECOND).with_own_priors(Options()).normal


def test_the_posterior_is_offlines_under_those_priors():
    log = simulate(1_500)
    online, offline = course_of(), course_of(method="offline")
    pips = []
    for course in (online, offline):
        course.learn(*log)
        pips.append(course.estimator.posterior().pips)
    assert pips[0] == pytest.approx(pips[1], abs=1e-6)
    assert any(0.01 < pip < 0.99 for pip in pips[1].values())


@pytest.mark.slow
def test_a_strong_supplied_predictor_earns_its_weight_within_the_first_thousand_answers():
    second, third = (
        np.mean([launch.with_supplied(1.0, seed, edition)[200:1_000] for seed in range(3)])
        for edition in (SECOND, THIRD)
    )
    assert third < second


@pytest.mark.slow
def test_true_ratings_help_from_the_first_answer_and_random_ones_do_little_harm():
    (cold, _), (rated, _) = launch.with_ratings(seed=1)
    assert rated > cold + 0.05
    assert launch.with_ratings(seed=1, noise=1e6)[1, 0] > cold - 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", LOGS)
def test_a_young_real_course_forecasts_as_well_as_its_student_model(data, name):
    excess = launch.excess_losses(*launch.young_course(*whole_log(data / "logs", name), seed=0))
    assert not np.isnan(excess).any()
    assert max(excess[span].mean() for span in launch.SPANS) <= 0.002


@pytest.mark.slow
def test_a_term_that_hardly_varies_leaves_a_rankings_intervals_useful(data):
    attempts, answers = whole_log(data / "logs", "dbe-kt22")
    course = course_of(Predictors.of(THIRD))
    course.learn(attempts.take(np.arange(20_000)), answers[:20_000])
    asked, _ = course.view().peek_known(Attempts(["10"], [""], [""], np.empty((1, 0))), None)
    _, lowers, uppers, student_lowers, student_uppers = course.predict(asked).T
    assert (uppers - lowers).max() < 0.35
    assert (student_uppers - student_lowers).max() < 0.8
