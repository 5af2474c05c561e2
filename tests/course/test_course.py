from itertools import pairwise

import numpy as np
import pytest
from sklearn.metrics import log_loss, roc_auc_score

from streambma.course.course import Course
from streambma.course.describe import describe
from streambma.course.editions import FIRST, SECOND
from streambma.course.predictions import Predictions
from streambma.course.predictors import Predictors
from streambma.course.quality import Quality
from streambma.course.ranking import rank
from streambma.course.simulate import simulate
from streambma.inference.arrays import stored
from streambma.inference.options import Options
from streambma.inference.terms import Predictor
from streambma.students import id_window
from streambma.students.events import Attempts, Request
from streambma.students.records import Overlay

FEW = Predictors(("correct_rate", "problem_correct_rate", "streak", "ability", "difficulty"))
FEW_NEW = Predictors(("ability", "ease", "log_skill_wins", "recent_answer"), edition=SECOND)
EVERY = {"edition 1": Predictors.of(FIRST), "edition 2": Predictors.of(SECOND)}
each_edition = pytest.mark.parametrize("few", [FEW, FEW_NEW], ids=["edition 1", "edition 2"])
ATTEMPTS, ANSWERS = simulate(900, students=12)
METHODS = {
    "shared": Options(sample_size=256),
    "per-model": Options(method="per-model", first_batch=60, batch_size=7),
    "offline": Options(method="offline"),
}


def new(options=METHODS["shared"], predictors=FEW, records=None):
    return Course("algebra", predictors, options, records or Overlay())


def described(course):
    return describe(course, course.estimator.posterior(), course.quality.get())


def run(course, rows, answers=ANSWERS, batch=900):
    parts = np.array_split(rows, range(batch, len(rows), batch))
    return np.vstack([course.learn(ATTEMPTS.take(part), answers[part]).values for part in parts])


@pytest.mark.slow
@pytest.mark.parametrize("changed", [0, 19, 20, 333, 700])
@pytest.mark.parametrize("method", ["edition 1", "edition 2", *METHODS])
def test_changing_an_answer_changes_no_prediction_for_it_or_before_it(method, changed):
    def predictions(answers):
        course = new(METHODS[method]) if method in METHODS else new(predictors=EVERY[method])
        return run(course, np.arange(changed + 80), answers)

    flipped = ANSWERS.copy()
    flipped[changed] = 1 - flipped[changed]
    before, after = predictions(ANSWERS), predictions(flipped)
    np.testing.assert_array_equal(before[: changed + 1], after[: changed + 1])
    assert (before[-10:, :3] != after[-10:, :3]).all()


@each_edition
@pytest.mark.parametrize("method", METHODS)
def test_batching_and_restoring_change_no_prediction(method, few):
    whole = new(METHODS[method], few)
    expected = run(whole, np.arange(900))
    records = Overlay()
    first, second = (new(METHODS[method], few, records) for _ in range(2))
    early = run(first, np.arange(421), batch=1)
    checkpoint, journal = first.take_changes()
    second.restore(stored(checkpoint), journal)
    late = run(second, np.arange(421, 900), batch=50)
    np.testing.assert_array_equal(np.vstack([early, late]), expected)
    assert second.quality.get() == whole.quality.get()
    assert described(second) == described(whole)


def test_the_trace_and_the_correlations_are_those_of_the_rows_and_predictions():
    random = np.random.default_rng(0)
    values = random.normal(size=(30_000, 2)) @ [[1, 0.5, 0], [0, 1, 0]] + [1.7e9, 0, 0.1]
    answers = (random.logistic(size=30_000) < 0.1 * values[:, 1]).astype(float)
    supplied = Predictors((), tuple(map(Predictor, "abc")))
    course, shorter, none = new(predictors=supplied), new(predictors=supplied), [""] * 30_000
    attempts = Attempts(none, none, none, values)
    made, record = course.learn(attempts, answers), described(course)

    matrix = np.array(record["correlations"]["values"], float).reshape(3, 3)
    np.testing.assert_allclose(matrix[:2, :2], np.corrcoef(values[:, :2].T), atol=1e-9)
    assert np.isnan(matrix[2]).all()
    first, *_, middle, last = trace = record["trace"]
    assert 32 <= len(trace) <= 64
    assert (first["n"], first["interval_width"]) == (5, None)
    assert (last["n"], last["pips"]) == (30_000, list(record["pips"].values()))
    for before, point in pairwise(trace):
        widths = np.diff(made.values[before["n"] : point["n"], 1:3])
        assert point["interval_width"] == pytest.approx(widths.mean())
    shorter.learn(attempts.take(np.arange(middle["n"])), answers[: middle["n"]])
    assert middle["pips"] == list(shorter.estimator.posterior(settled=False).pips.values())


def test_each_prediction_names_an_n_that_is_earlier_and_close():
    made = new().learn(ATTEMPTS, ANSWERS)
    ready, learnt = made.ns > 0, np.arange(900)
    assert ready.tolist() == [False] * 7 + [True] * 893
    assert np.isnan(made.values[~ready]).all()
    assert (made.ns <= learnt).all()
    assert (learnt - made.ns <= np.maximum(8, 0.2 * learnt)).all()


@each_edition
def test_a_ranking_gives_the_prediction_that_the_answer_then_gets(few):
    course, last = new(predictors=few), ATTEMPTS.take(np.array([500]))
    request = Request("r", last.students[0], last, (0.6, 0.8))
    assert course.rank(request) is None
    run(course, np.arange(500))
    (ranked,) = course.rank(request).problems
    given = np.array([getattr(ranked, column) for column in Predictions.COLUMNS], float)
    np.testing.assert_array_equal(course.predict(last), [given])
    np.testing.assert_array_equal(run(course, np.array([500])), [given])
    assert np.isnan(given[3:]).all() == (few is FEW)


def test_problems_wholly_within_the_range_come_first():
    predictions = {
        "wide": (0.70, 0.55, 0.85),
        "inside, off centre": (0.76, 0.74, 0.78),
        "too easy": (0.95, 0.90, 0.99),
        "inside": (0.69, 0.60, 0.80),
        "partly above": (0.72, 0.65, 0.81),
        "partly below": (0.67, 0.59, 0.75),
    }
    candidates = Attempts(["s"] * 6, list(predictions), [""] * 6, np.empty((6, 0)))
    ranked = rank(candidates, np.array(list(predictions.values())), None, (0.6, 0.8), 0.9).problems
    assert [one.problem_id for one in ranked] == [
        "inside",
        "inside, off centre",
        "wide",
        "partly above",
        "partly below",
        "too easy",
    ]
    assert [one.within_range for one in ranked] == [True] * 2 + [False] * 4


@each_edition
def test_a_holdout_runs_only_each_students_own_history_and_leaves_no_trace(few):
    course = new(predictors=few)
    run(course, np.arange(600))
    forecast, rows = course.estimator.posterior().forecast, np.arange(600, 900)
    together = course.score(forecast, ATTEMPTS.take(rows), ANSWERS[rows])
    students = np.array(ATTEMPTS.students)[rows]
    apart = [
        course.score(forecast, ATTEMPTS.take(own), ANSWERS[own])
        for own in (rows[students == student] for student in set(students))
    ]
    assert together.log_loss == pytest.approx(sum(e.log_loss * e.n for e in apart) / 300, abs=1e-12)
    np.testing.assert_array_equal(run(course, rows), run(new(predictors=few), np.arange(900))[600:])


def test_quality_agrees_with_scikit_learn():
    random = np.random.default_rng(0)
    chances = random.beta(3, 1.5, 20_000)
    answers = (random.random(20_000) < chances**1.3).astype(float)
    quality = Quality()
    for part in np.array_split(np.arange(20_000), 7):
        quality.update(chances[part], answers[part])
    found = quality.get()
    assert found.auc == pytest.approx(roc_auc_score(answers, chances), abs=3e-5)
    assert found.log_loss == pytest.approx(log_loss(answers, chances), abs=1e-12)
    weights = 0.5 ** (np.arange(20_000)[::-1] / 2_000)
    assert found.recent_log_loss == pytest.approx(log_loss(answers, chances, sample_weight=weights))
    tenths = [(chances * 10).astype(int) == tenth for tenth in range(10)]
    assert [b.observed for b in found.calibration] == pytest.approx(
        [answers[t].mean() for t in tenths]
    )
    gaps = [abs((chances - answers)[tenth].sum()) for tenth in tenths]
    assert found.calibration_error == pytest.approx(sum(gaps) / 20_000)


def test_quality_has_no_auc_until_both_answers_occur():
    quality = Quality()
    assert quality.get().log_loss is None
    quality.update(np.array([0.0, 1.0]), np.ones(2))
    assert quality.get().auc is None
    assert np.isfinite(quality.get().log_loss)


def test_an_answer_sent_twice_under_one_id_counts_once():
    rows = np.array([*range(200), 199, 5, *range(200, 300), 250])
    course = new()
    made = [
        course.learn(ATTEMPTS.take(part), ANSWERS[part], [f"event-{row}" for row in part])
        for part in np.split(rows, [201])
    ]
    assert course.n == 300
    assert made[1].positions.tolist() == list(range(1, 101))
    np.testing.assert_array_equal(np.vstack([m.values for m in made]), run(new(), np.arange(300)))


def first_arrivals(records, event_ids, learnt):
    owners = np.zeros(len(event_ids), np.int64)
    return id_window.first_arrivals(records, event_ids, owners, np.array([learnt]), [b""])


@pytest.mark.parametrize(
    ("between", "is_new"), [(id_window.WINDOW - 1, False), (id_window.WINDOW, True)]
)
def test_an_id_is_remembered_for_exactly_the_window(between, is_new):
    records = Overlay()
    assert first_arrivals(records, ["", "", "x"], 0).all()
    assert first_arrivals(records, ["x"], 3 + between).tolist() == [is_new]


def test_repeats_are_those_that_a_plain_dictionary_finds():
    random = np.random.default_rng(0)
    records = Overlay()
    learnt_at = {}
    learnt = 0
    for _ in range(12):
        names = [str(name or "") for name in random.integers(30_000, size=5_000)]
        found = first_arrivals(records, names, learnt)
        for name, is_fresh in zip(names, found, strict=True):
            assert is_fresh == (not name or learnt - learnt_at.get(name, -1e9) > id_window.WINDOW)
            if is_fresh:
                learnt_at[name] = learnt
                learnt += 1
        learnt += 20_000


def test_a_repeat_does_not_use_up_the_window():
    records = Overlay()
    first_arrivals(records, ["x"], 0)
    assert not first_arrivals(records, ["x", "x"], id_window.WINDOW).any()


def test_a_course_that_is_restored_past_its_renewal_renews_after_the_next_answer():
    records = Overlay()
    waiting = new(Options(method="per-model", first_batch=300), records=records)
    run(waiting, np.arange(100))
    sooner = new(METHODS["per-model"], records=records)
    sooner.restore(*waiting.take_changes())
    assert np.isnan(run(sooner, np.arange(100, 103))[:, 0]).tolist() == [True, False, False]
