import math
from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import norm

from streambma.course.simulate import SKILLS, simulate
from streambma.students.events import Attempts
from streambma.students.history import is_student_key, student_prefix
from streambma.students.records import Overlay, UnreadableRecordError
from streambma.students.student_model import TERMS, TIME_TERMS, ForgettingModel, StudentModel
from tests.students.plain import DAY, PlainModel, logistic

COUNT = 1_400
OUTPUTS = (*TERMS, "variance", "student_answers", "problem_answers")
MODELS = {2: StudentModel, 3: ForgettingModel}
in_each_edition = pytest.mark.parametrize("edition", MODELS)
ROUNDING = 1e-12  # the largest difference is 2e-14


@cache
def untidy():
    """Answers with several skills or none, a long run of wrong ones, and untidy times."""
    attempts, answers = simulate(COUNT, students=9)
    random = np.random.default_rng(1)
    skills = list(attempts.skills)
    for i in random.choice(COUNT, 500, replace=False):
        skills[i] = "~~".join(random.choice([*SKILLS[:3], ""], random.integers(5)))
    answers[np.flatnonzero(np.array(attempts.students) == "student-002")[40:70]] = 0.0
    days = np.cumsum(random.exponential(1.0, COUNT) * (random.random(COUNT) < 0.05))
    times = attempts.times + (random.normal(0, 100_000, COUNT) + days * DAY).round()
    times[random.random(COUNT) < 0.1] = np.nan
    ratings = np.array(
        [len(problem) % 2 + ord(problem[-1]) % 3 - 1.5 for problem in attempts.problems]
    )
    return replace(attempts, skills=skills, times=times, ratings=ratings), answers


def plainly(model, attempts, answers, **more):
    rows = zip(attempts.students, attempts.problems, attempts.skills, attempts.times, strict=True)
    ratings = np.zeros(len(attempts)) if attempts.ratings is None else attempts.ratings
    found = [
        model.attempt(*row, y, rating=rating, **more)
        for row, y, rating in zip(rows, answers, ratings, strict=True)
    ]
    return np.array([[one[name] for name in OUTPUTS] for one in found])


@cache
def expected(edition):
    model = PlainModel(edition)
    return model, plainly(model, *untidy())


def table(derived):
    variances, *counts = vars(derived.uncertainty).values()
    of_course = derived.own.course_variances if derived.own else 0
    return np.column_stack([derived.terms, variances + of_course, *counts])


def taught(edition=2, batch=COUNT):
    attempts, answers = untidy()
    records = Overlay()
    parts = np.array_split(np.arange(COUNT), range(batch, COUNT, batch))
    model = MODELS[edition](records)
    derived = [model.advance(attempts.take(part), answers[part]) for part in parts]
    return records, np.vstack(list(map(table, derived)))


@in_each_edition
def test_the_kernel_agrees_with_its_plain_twin(edition):
    np.testing.assert_allclose(taught(edition)[1], expected(edition)[1], atol=ROUNDING, rtol=0)


@in_each_edition
@pytest.mark.parametrize("batch", [1, 37, 256])
def test_batching_moves_no_bit_of_the_terms_or_the_records(edition, batch):
    (records, found), (whole_records, whole) = taught(edition, batch), taught(edition)
    np.testing.assert_array_equal(found, whole)
    assert records.scan(b"") == whole_records.scan(b"")


@in_each_edition
def test_held_out_answers_teach_only_their_students(edition):
    records, _ = taught(edition)
    before = {key: value for key, value in records.scan(b"").items() if key[:1] != b"s"}
    twin = deepcopy(expected(edition)[0])
    later = simulate(300, seed=5, students=12)
    found = table(MODELS[edition](records).advance(*later, problems_learn=False))
    np.testing.assert_allclose(found, plainly(twin, *later, frozen=True), atol=ROUNDING, rtol=0)
    assert {key: value for key, value in records.scan(b"").items() if key[:1] != b"s"} == before


@in_each_edition
def test_an_attempt_without_a_time_is_taken_to_follow_the_last_timed_answer(edition):
    records, _ = taught(edition)
    before = records.scan(b"")
    attempts = untidy()[0]
    now = attempts.times[~np.isnan(attempts.times)][-1]
    asked = attempts.take(np.arange(COUNT - 20, COUNT))
    found = table(MODELS[edition](records).peek(replace(asked, times=None)))
    wanted = plainly(expected(edition)[0], replace(asked, times=np.full(20, now)), [None] * 20)
    np.testing.assert_allclose(found, wanted, atol=ROUNDING, rtol=0)
    assert records.scan(b"") == before


@in_each_edition
@pytest.mark.parametrize("student", ["student-003", "a newcomer"])
def test_mastery_agrees_with_the_twin(edition, student):
    model = MODELS[edition](taught(edition)[0])
    assert model.skills() == sorted(["", *SKILLS])
    twin = expected(edition)[0]
    time = np.nanmax(untidy()[0].times) + 12 * DAY
    for found in model.mastery(student, [*SKILLS, "unknown"], 0.8, time):
        centre, variance = twin.mastery(student, found.skill_id, time)
        ends = norm.interval(0.8, centre, math.sqrt(variance))
        wanted = map(logistic, (centre / math.sqrt(1 + math.pi * variance / 8), *ends))
        given = [found.mean, found.student_lower, found.student_upper]
        assert given == pytest.approx(list(wanted), abs=ROUNDING)
        assert found.answers == len(twin.past["on skill", student, found.skill_id])


def test_without_times_the_terms_from_times_are_zero():
    attempts, answers = simulate(200, students=3)
    terms = StudentModel(Overlay()).advance(replace(attempts, times=None), answers).terms
    assert [name for name, column in zip(TERMS, terms.T, strict=True) if not column.any()] == list(
        TIME_TERMS
    )


def test_the_order_and_repeats_of_an_answers_skills_do_not_matter():
    def terms(cells):
        attempts = Attempts(["s"] * 3, ["p", "q", "r"], cells, np.empty((3, 0)))
        return StudentModel(Overlay()).advance(attempts, np.array([1.0, 0, 1])).terms

    np.testing.assert_array_equal(terms(["a~~b", "a", "a~~b"]), terms(["b~~a", "a~~a", "~~a~~b"]))


@pytest.mark.parametrize("answer", [0.0, 1.0])
@in_each_edition
def test_a_long_run_of_one_answer_stays_finite(edition, answer):
    same = ["x"] * 50_000
    attempts = Attempts(same, same, same, np.empty((50_000, 0)), np.zeros(50_000))
    found = table(MODELS[edition](Overlay()).advance(attempts, np.full(50_000, answer)))
    assert np.isfinite(found).all()
    assert (found[-1, :5].sum() > 0) == answer


def test_a_learnt_variance_stops_at_its_upper_limit():
    numbers = np.random.default_rng(0).integers(1_000, size=8_000)
    students = list(map(str, range(8_000)))
    attempts = Attempts(students, list(map(str, numbers)), [""] * 8_000, np.empty((8_000, 0)))
    records = Overlay()
    # Each problem is always solved or never, which no finite variance explains.
    StudentModel(records).advance(attempts, numbers % 2)
    (course,) = records.read([b"C"])
    assert StudentModel.table.priors(np.frombuffer(course)).max() == pytest.approx(math.exp(1.5))


def test_all_that_names_a_student_is_under_one_prefix():
    records, _ = taught()
    naming = [key for key in records.scan(b"") if b"student-004" in key]
    assert len(naming) > 50
    assert all(key.startswith(student_prefix("student-004")) for key in naming)
    assert sum(map(is_student_key, records.scan(b""))) == 9


def test_a_record_of_the_wrong_length_is_refused_before_the_kernel_sees_it():
    records, _ = taught()
    records.write({b"C": b"\0" * 16})
    with pytest.raises(UnreadableRecordError):
        StudentModel(records).peek(untidy()[0])
