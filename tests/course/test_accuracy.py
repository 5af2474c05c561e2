"""Small versions of the measurements in docs/how-it-works/accuracy.md."""

import numpy as np
import pytest

from benchmarks import accuracy
from benchmarks.courses import KINDS, simulate_course
from benchmarks.tutors import AtRandom, ByRanking, BySuccessRate
from streambma.course.editions import SECOND, THIRD

EARLY = accuracy.SPANS["early"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("edition", [SECOND, THIRD], ids=["2", "3"])
def test_the_students_interval_holds_the_true_chance_about_as_often_as_it_says(edition, kind):
    log = simulate_course(KINDS[kind], EARLY.stop, seed=1)
    values = accuracy.new_course(edition).learn(log.attempts, log.answers).values[EARLY]
    truths = log.chances[EARLY]
    student = accuracy.Scores.of(values[:, 3:], truths)
    assert 0.865 <= student.coverage <= (0.95 if edition is SECOND else 0.955)
    assert max(accuracy.range_errors(values[:, 3:], truths)) <= 0.06
    # A wide interval covers for nothing: this one must beat the best that ignores the student.
    same_for_all = np.tile(np.quantile(truths, [0.05, 0.95]), (len(truths), 1))
    assert student.score < 0.78 * accuracy.Scores.of(same_for_all, truths).score


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_interval_for_mastery_holds_the_true_mastery(kind):
    log = simulate_course(KINDS[kind], EARLY.stop, seed=1)
    intervals = accuracy.forecasts(log)[1][100:]
    truths = log.masteries[::50][100:]
    mastery = accuracy.Scores.of(intervals, truths)
    assert 0.85 <= mastery.coverage <= 0.985
    same_for_all = np.tile(np.quantile(truths, [0.05, 0.95]), (len(truths), 1))
    assert mastery.score < 0.9 * accuracy.Scores.of(same_for_all, truths).score


@pytest.mark.slow
def test_forecasts_follow_forgetting_over_days_and_weeks_only_in_edition_3():
    log = simulate_course(KINDS["forgetting"], 50_000, seed=1)
    errors = {}
    for edition in (SECOND, THIRD):
        truths, forecasts, counts = accuracy.by_days_away(log, edition).T
        errors[edition] = np.abs((forecasts - truths) / counts).max()
    assert errors[THIRD] <= 0.03 < errors[SECOND] / 2


@pytest.mark.parametrize(("log", "auc"), [("statics", 0.839), ("memphis-cloze", 0.868)])
@pytest.mark.parametrize("edition", [SECOND, THIRD], ids=["2", "3"])
def test_held_out_students_are_predicted_as_well_as_the_docs_say(data, edition, log, auc):
    train, test = accuracy.split(data / "logs", log)
    course = accuracy.new_course(edition)
    course.learn(*train)
    assert course.score(course.estimator.posterior().forecast, *test).auc >= auc


@pytest.mark.slow
def test_a_tutor_that_follows_the_ranking_suits_students_best():
    shares = []
    for kind in (ByRanking, BySuccessRate, AtRandom):
        simulate_course(KINDS["usual"], 4_000, 1, tutor := kind(seed=1))
        shares.append(sum(tutor.suited[2_000:]) / 2_000)
    assert shares[0] > max(shares[1:])
