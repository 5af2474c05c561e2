from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from benchmarks import migration
from streambma.course.editions import FIRST, SECOND, THIRD
from streambma.course.migration import estimators
from streambma.course.predictors import Predictors
from streambma.course.simulate import simulate
from streambma.course.specification import Specification
from streambma.inference.options import Options
from streambma.inference.terms import Predictor
from streambma.students.bank import Bank
from streambma.students.bank_entry import Entry
from streambma.students.events import Attempts
from tests.course.migrating import Migrating

HINTS, SPEED = Predictor("hints"), Predictor("speed")
DEVICE = Predictor("device", ("phone", "desk"))
OLD = Specification(Predictors(("ability", "difficulty", "streak"), (), FIRST), Options())
NEW = Specification(Predictors(("ability", "form", "skill_ability", "ease"), (), SECOND), Options())


def supplying(*predictors, **options):
    return Specification(Predictors((), predictors), Options(**options))


def table(count, seed=0):
    """Both numbers matter, and speed the more."""
    random = np.random.default_rng(seed)
    values = random.normal(size=(count, 2))
    return values, (random.random(count) < expit(values @ [0.5, 1.5])) * 1.0


def of(values):
    return Attempts(*[[""] * len(values)] * 3, values)


def began(specification, values, answers):
    course = Migrating(specification)
    course.learn(of(values), answers)
    return course


def test_the_old_estimator_speaks_until_a_new_one_that_has_only_the_later_answers_takes_over():
    values, answers = table(3_000)
    unchanged = Migrating(supplying(HINTS)).learn(of(values[:, :1]), answers)
    course = began(supplying(HINTS), values[:1_100, :1], answers[:1_100])
    made = course.change_to(supplying(HINTS, SPEED)).learn(of(values[1_100:]), answers[1_100:])
    waited = 2_250 - 1_100  # the first check after 1,000 predictions
    np.testing.assert_array_equal(made.values[:waited], unchanged.values[1_100:2_250])
    assert made.ns[waited] == waited
    assert not np.isnan(made.values[:, 0]).any()

    active = course.estimators.active
    assert (active.number, active.n, active.rows) == (2, 3_000, 1_900)
    assert course.estimators.is_steady
    fit = sm.Logit(answers[1_100:], sm.add_constant(values[1_100:])).fit(disp=0)
    found = [one.median for one in active.estimator.posterior().models[0].coefficients.values()]
    assert found == pytest.approx(fit.params, abs=0.003)
    published = np.concatenate([unchanged.values[:1_100, 0], made.values[:, 0]])
    loss = -np.nanmean(np.log(np.where(answers, published, 1 - published)))
    assert active.quality.get().log_loss == pytest.approx(loss, rel=1e-12)


def test_a_worse_shadow_waits_for_the_longest_trial(monkeypatch):
    monkeypatch.setattr(estimators, "LONGEST_TRIAL", 2_000)
    attempts, answers = simulate(3_250)
    worse = replace(OLD, predictors=Predictors(("log_attempts",)))
    course = Migrating(OLD)
    numbers = []
    for first, end in pairwise([0, 1_000, 3_000, 3_250]):
        course.learn(attempts.take(np.arange(first, end)), answers[first:end])
        numbers.append(course.change_to(worse).estimators.active.number)
    assert numbers == [1, 1, 2]


def test_batching_changes_nothing_across_a_change_of_edition(monkeypatch):
    monkeypatch.setattr(estimators, "LONGEST_TRIAL", 1_500)
    attempts, answers = simulate(2_600, students=8)

    def run(edges):
        course = Migrating(OLD)
        course.learn(attempts.take(np.arange(300)), answers[:300])
        course.change_to(NEW)
        parts = [np.arange(*pair) for pair in pairwise(edges)]
        values = np.vstack([course.learn(attempts.take(at), answers[at]).values for at in parts])
        assert course.estimators.active.number == 2
        return values

    edges = np.unique(np.random.default_rng(0).integers(301, 2_600, 40))
    np.testing.assert_array_equal(run([300, *edges, 2_600]), run([300, 2_600]))


@pytest.mark.parametrize(("old", "new"), [(SECOND, THIRD), (THIRD, SECOND), (SECOND, FIRST)])
def test_batching_changes_nothing_where_editions_give_an_answer_other_skills(old, new):
    """A bank retags some problems for edition 3, and edition 1 takes a set of skills as one."""
    attempts, answers = simulate(500, students=40)
    skills = [f"{one}~~area" if at % 3 else one for at, one in enumerate(attempts.skills)]
    attempts = replace(attempts, skills=skills)
    retagged = dict.fromkeys(sorted(set(attempts.problems))[::2], Entry(skills="ratios"))

    def run(size):
        course = Migrating(Specification(Predictors(("ability",), (), old), Options()))
        course.learn(attempts.take(np.arange(300)), answers[:300])
        Bank(course.records).set(retagged)
        course.change_to(Specification(Predictors(("ability",), (), new), Options()))
        for rows in np.arange(300, 490).reshape(-1, size):
            course.learn(attempts.take(rows), answers[rows])
        return course.records.scan(b"")

    assert run(190) == run(1)


def test_a_shadow_of_edition_3_forecasts_at_once_and_its_takeover_hardly_shows(monkeypatch):
    monkeypatch.setattr(estimators, "LONGEST_TRIAL", 1_000)
    attempts, answers = simulate(6_500, students=30)
    early, first, late = (
        (attempts.take(rows), answers[rows]) for rows in np.split(np.arange(6_500), [5_000, 5_001])
    )
    course = Migrating(NEW)
    course.learn(*early)
    course.change_to(replace(NEW, predictors=replace(NEW.predictors, edition=THIRD))).learn(*first)
    assert course.estimators.lineage.trial.answers == 1
    _, waited, (chance, mastery) = migration.follow(course, *late)
    assert waited == 999
    assert chance < 0.03
    assert mastery < 0.01


def test_without_a_removed_predictor_the_old_estimator_predicts_and_learns_no_more():
    values, answers = table(1_200)
    course = began(supplying(HINTS, SPEED), values[:1_000], answers[:1_000])
    old = course.estimators.active
    usual = np.column_stack([np.full(200, old.forecast.centre[1]), values[1_000:, 1]])
    expected = old.predict(of(usual))
    made = course.change_to(supplying(SPEED)).learn(of(values[1_000:, 1:]), answers[1_000:])
    np.testing.assert_array_equal(made.values, expected)
    assert (old.n, old.rows, old.shadow_rows) == (1_200, 1_000, 200)


def test_a_level_is_known_by_its_name_and_a_new_one_only_to_the_shadow():
    wider = Predictor("device", ("tablet", "desk", "phone"))
    given = of(np.array([[0.0, 7.0], [1.0, 8.0], [2.0, 9.0]]))
    translated = given.translated((wider, HINTS), (HINTS, DEVICE, SPEED)).supplied
    np.testing.assert_equal(translated, [[7, np.nan, np.nan], [8, 1, np.nan], [9, 0, np.nan]])
    assert np.isnan(given.translated((wider, HINTS), (Predictor("device"),)).supplied).all()

    _, answers = table(390)
    course = began(supplying(DEVICE), np.arange(300.0)[:, None] % 2, answers[:300])
    course.change_to(supplying(wider)).learn(of(np.arange(90.0)[:, None] % 3), answers[300:])
    assert [(one.n, one.rows) for one in course.estimators.courses] == [(390, 360), (390, 90)]


def test_changing_the_settings_again_ends_the_shadow():
    values, answers = table(500)
    course = began(supplying(HINTS), values[:300, :1], answers[:300])
    numbers = []
    for wanted in (supplying(HINTS, SPEED), supplying(SPEED), supplying(HINTS), supplying(SPEED)):
        course.change_to(wanted).learn(of(values[300:310]), answers[300:310], (HINTS, SPEED))
        numbers.append([one.number for one in course.estimators.courses])
    assert numbers == [[1, 2], [1, 3], [1], [1, 4]]
    assert course.estimators.active.rows == 340


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"method": "per-model", "first_batch": 50, "always": ("hints",)}, {"half_life": 500}),
        ({"half_life": 500}, {"method": "per-model", "normal": {"speed": (0, 1)}}),
        ({}, {"always": ("speed",), "interactions": ("hints:speed",), "log_f": {"speed": 2}}),
    ],
)
def test_a_former_model_keeps_its_shape_under_options_that_name_new_terms(old, new):
    former = supplying(HINTS, **old)
    again = supplying(HINTS, SPEED, **new).reshaped(former.shape)
    assert again == former
