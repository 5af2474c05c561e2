"""What one student's answers and times may move: their own numbers, and hardly anyone else's."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import logit

from benchmarks import steadiness, widths
from benchmarks.courses import KINDS, simulate_course
from streambma.course.bank import set_bank
from streambma.course.course import Course
from streambma.course.editions import SECOND, THIRD
from streambma.course.predictors import Predictors
from streambma.inference.options import Options
from streambma.students import effects
from streambma.students.bank_entry import Entry
from streambma.students.events import Attempts
from streambma.students.records import MemoryRecords, Overlay

DAY = effects.DAY_MS
NOW = 1.7e12
in_each_edition = pytest.mark.parametrize("edition", [SECOND, THIRD], ids=["2", "3"])


@cache
def simulated(kind):
    return simulate_course(KINDS[kind], 20_000, seed=1)


@cache
def records_of(edition, kind):
    records = MemoryRecords()
    edition.history(records).advance(simulated(kind).attempts, simulated(kind).answers)
    return records


def mature(edition, kind="usual"):
    """A copy of a taught model, and its last time."""
    return edition.history(Overlay(records_of(edition, kind))), simulated(kind).attempts.times[-1]


def on_first_skill(student, count, time):
    problems = [f"0-{number % 24}" for number in range(count)]
    times = np.full(count, time, np.float64)
    return Attempts([student] * count, problems, ["skill-0"] * count, np.empty((count, 0)), times)


@pytest.mark.slow
def test_a_thousand_wrong_answers_or_an_absurd_time_hardly_move_the_others():
    log = simulated("usual")
    found = steadiness.moves(log.attempts, log.answers)
    assert len(found) == 5
    assert max(mastery for mastery, _ in found.values()) <= 0.02
    assert max(ranked for _, ranked in found.values()) <= 0.05
    assert max(found["a time"]) <= 0.001


@pytest.mark.parametrize(("edition", "most"), [(SECOND, 0.07), (THIRD, 0.025)], ids=["2", "3"])
def test_a_newcomers_mastery_does_not_hold_another_students_own_effects(edition, most):
    model, now = mature(edition)
    (before,) = model.mastery("newcomer", ["skill-0"], 0.9)
    model.advance(on_first_skill("failing", 500, now), np.zeros(500))
    (after,) = model.mastery("newcomer", ["skill-0"], 0.9)
    assert after.mean == pytest.approx(before.mean, abs=most)
    assert model.mastery("failing", ["skill-0"], 0.9)[0].mean < 0.03


def clock_after(edition, *answers):
    """The time that stands for a missing one, for each student, after these (student, time)."""
    model = edition.history(Overlay())
    for student, time in answers:
        model.advance(on_first_skill(student, 1, time), np.ones(1))

    def clock_of(student):
        untimed = model.peek(on_first_skill(student, 1, np.nan)).terms
        timed = ((time, model.peek(on_first_skill(student, 1, time))) for _, time in answers)
        (time,) = {time for time, found in timed if (found.terms == untimed).all()}
        return time

    return {student: clock_of(student) for student, _ in answers}


@in_each_edition
@pytest.mark.parametrize("absurd", [0.0, NOW / 1000, 253.4e12, NOW * 1000, -NOW])
@pytest.mark.parametrize("count", [1, 3])
def test_one_students_absurd_times_do_not_move_the_others_clock(edition, absurd, count):
    broken = [("broken", absurd + number) for number in range(count)]
    found = clock_after(edition, ("a", NOW - 5_000), ("b", NOW), *broken)
    assert found["a"] == found["b"] == NOW


@in_each_edition
def test_the_clock_follows_a_long_break_for_the_first_to_return_and_then_for_all(edition):
    later = NOW + 400 * DAY
    answers = [("a", NOW), ("b", later)]
    assert clock_after(edition, *answers) == {"a": NOW, "b": later}
    assert set(clock_after(edition, *answers, ("c", later + 1)).values()) == {later + 1}


@in_each_edition
def test_the_clock_recovers_from_an_absurd_first_time(edition):
    found = clock_after(edition, ("broken", 253.4e12), ("a", NOW), ("b", NOW + 1))
    assert found["a"] == found["b"] == NOW + 1


@pytest.mark.parametrize("kind", ["usual", "forgetting"])
def test_a_long_absence_widens_the_interval_and_lowers_it_where_students_forget(kind):
    model, now = mature(THIRD, kind)
    model.advance(on_first_skill("back", 30, now), 1.0 * (np.arange(30) % 5 > 0))
    found = [model.mastery("back", ["skill-0"], 0.9, now + days * DAY)[0] for days in (1, 30, 365)]
    spreads = [logit(one.student_upper) - logit(one.student_lower) for one in found]
    assert (np.diff(spreads) > 0).all()
    if kind == "forgetting":
        assert found[0].mean - 0.1 > found[1].mean > found[2].mean


@in_each_edition
def test_success_on_one_skill_is_not_taken_for_mastery_of_another(edition):
    model, now = mature(edition)
    model.advance(on_first_skill("able", 30, now), np.ones(30))
    tried, *untried = model.mastery("able", model.skills(), 0.9)
    assert tried.student_lower > 0.8
    assert {one.answers for one in untried} == {0}
    assert max(one.student_lower for one in untried) < 0.8


@pytest.mark.parametrize("rating", [None, 5.0])
def test_a_revision_brings_back_the_doubt_about_a_problem_and_keeps_its_estimate(rating):
    course = Course("c", Predictors.of(THIRD), Options(), Overlay(records_of(THIRD, "usual")))
    others = {f"0-{number}": Entry(difficulty=float(number)) for number in (1, 2, 3)}
    set_bank([course], others | {"0-0": Entry(difficulty=rating, revision="a")})

    def log_odds():
        derived = course.history.peek(on_first_skill("newcomer", 1, np.nan))
        (variance,) = derived.uncertainty.variances + derived.own.course_variances
        return derived.own.logits[0] * np.sqrt(1 + np.pi * variance / 8), variance

    centre, variance = log_odds()
    set_bank([course], {"0-0": Entry(difficulty=rating, revision="b")})
    assert log_odds()[0] == pytest.approx(centre, abs=1e-12)
    assert log_odds()[1] > variance + 0.4


def test_a_variance_that_few_answers_can_show_does_not_grow():
    """One answer in fifty is repeated at once, with the same outcome."""
    log = simulated("usual")
    rows = np.sort(np.r_[np.arange(20_000), np.arange(0, 20_000, 50)])
    attempts = log.attempts.take(rows)
    problems = [f"{one}/{row % 40}" for one, row in zip(attempts.problems, rows, strict=True)]
    variances = {}
    for edition in (SECOND, THIRD):
        table = edition.history.table
        records = Overlay()
        edition.history(records).advance(replace(attempts, problems=problems), log.answers[rows])
        (course,) = table.fields(effects.COURSE, records.read([table.letters[effects.COURSE]]))
        variances[edition] = table.priors(course)[table.level(effects.ON_PROBLEM)]
    assert variances[THIRD] <= 0.03 + 1e-12 < variances[SECOND] / 2


@pytest.mark.slow
def test_two_answers_err_together_as_much_as_the_model_implies():
    log = simulate_course(KINDS["far apart"], 40_000, seed=1)
    found = widths.measure(log.attempts, log.answers)
    assert found.observed == pytest.approx(found.implied, abs=2 * found.standard_error)
    assert found.implied > 3 * found.standard_error
