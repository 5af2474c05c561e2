"""A course's bank, held against courses without one that are told the same by their answers."""

from dataclasses import replace

import numpy as np
import pytest

from streambma.course.bank import require_bank, set_bank
from streambma.course.editions import FIRST, SECOND, THIRD
from streambma.course.predictors import Predictors
from streambma.course.simulate import simulate
from streambma.course.snapshot import MemoryCourse
from streambma.errors import SettingsError
from streambma.inference.options import Options
from streambma.inference.terms import Predictor
from streambma.students.bank import BANK, Bank, first_lacking
from streambma.students.bank_entry import Entry
from streambma.students.bank_scale import Scale
from streambma.students.events import USUAL_RANGE, Attempts, Request, Responses
from streambma.students.records import Overlay, UnreadableRecordError

ATTEMPTS, ANSWERS = simulate(400, 0, 8)
PROBLEMS = sorted(set(ATTEMPTS.problems))
RATED = {name: Entry(f"k{at % 3}", difficulty=at % 5 + 1.0) for at, name in enumerate(PROBLEMS)}


def new(edition=THIRD, start=None):
    return MemoryCourse("algebra", Predictors.of(edition), Options(), start)


def taught(entries=None):
    course = new().course
    if entries:
        set_bank([course], entries)
    course.learn(ATTEMPTS, ANSWERS)
    return course


def attempts_at(*problems, student="ada", supplied=None):
    count = len(problems)
    values = np.empty((count, 0)) if supplied is None else np.array(supplied)
    return Attempts([student] * count, problems, [""] * count, values)


def ranked(course, skill=None, student="ada"):
    """Without candidates, by problem."""
    view = course.view()
    found = view.peek_known(attempts_at("?", student=student), skill)
    return {one.problem_id: one for one in view.order(*found, USUAL_RANGE, None).problems}


def width(course, problem):
    one = ranked(course)[problem]
    return one.student_upper - one.student_lower


def test_a_course_with_a_bank_ranks_and_gives_mastery_before_any_answer():
    course = new().course
    entries = {
        "easy": Entry("add", "One plus one", 1.0),
        "usual": Entry("add~~carry", difficulty=2.0),
        "hard": Entry("carry", difficulty=3.0),
        "old": Entry("latin", active=False),
    }
    assert set_bank([course], entries) == (4, 0, 0, 0)
    found = ranked(course)
    assert found["easy"].mean > found["usual"].mean > found["hard"].mean
    assert course.history.problems() == sorted(found) == ["easy", "hard", "usual"]
    assert sorted(ranked(course, "carry")) == ["hard", "usual"]
    assert course.history.skills() == ["add", "carry"]
    add, carry = course.history.mastery("ada", ["add", "carry"], 0.9)
    assert add.mean > carry.mean
    assert Bank(course.records).titles(["hard", "easy", "other"]) == {"easy": "One plus one"}


def test_the_bank_is_as_if_every_attempt_had_named_its_skills_and_rating():
    levels = np.array([entry.difficulty for entry in RATED.values()])
    rating_of = dict(zip(RATED, (levels - levels.mean()) / levels.std(), strict=True))

    def told(attempts):
        skills = [RATED[name].skills for name in attempts.problems]
        ratings = np.array([rating_of[name] for name in attempts.problems])
        return replace(attempts, skills=skills, ratings=ratings)

    banked, plain = new().course, new().course
    set_bank([banked], RATED)
    made = banked.learn(ATTEMPTS, ANSWERS).values
    np.testing.assert_allclose(made, plain.learn(told(ATTEMPTS), ANSWERS).values, atol=1e-12)
    assert np.abs(made - new().course.learn(ATTEMPTS, ANSWERS).values).max() > 0.05

    student = ATTEMPTS.students[0]
    asked = attempts_at(*PROBLEMS, student=student)
    expected = plain.predict(told(asked))
    np.testing.assert_allclose(banked.predict(asked), expected, atol=1e-12)
    listed = banked.rank(Request("", student, asked, USUAL_RANGE)).problems
    for ranking in (ranked(banked, student=student), {one.problem_id: one for one in listed}):
        assert [ranking[name].mean for name in PROBLEMS] == pytest.approx(expected[:, 0])
        assert [ranking[name].skill_id for name in PROBLEMS] == told(asked).skills
    scores = banked.score(None, ATTEMPTS, ANSWERS), plain.score(None, told(ATTEMPTS), ANSWERS)
    assert scores[0].log_loss == pytest.approx(scores[1].log_loss)
    right = np.ones(len(asked))
    np.testing.assert_allclose(
        banked.view().after(Responses(asked, right)).predict(asked),
        plain.view().after(Responses(told(asked), right)).predict(told(asked)),
        atol=1e-12,
    )


def test_a_problem_that_is_given_another_skill_is_ranked_and_learnt_under_that():
    course = taught()
    problem, first_skill = ATTEMPTS.problems[0], ATTEMPTS.skills[0]
    assert problem in ranked(course, first_skill)
    set_bank([course], {problem: Entry("geometry")})
    assert problem not in ranked(course, first_skill)
    assert list(ranked(course, "geometry")) == [problem]
    course.learn(Attempts(["ada"], [problem], [first_skill], np.empty((1, 0))), np.ones(1))
    mastery = course.history.mastery("ada", ["geometry", first_skill], 0.9)
    assert [one.answers for one in mastery] == [1, 0]


def test_a_retired_problem_is_offered_only_if_asked_for_and_comes_back_as_it_was():
    course = taught()
    student, problem = ATTEMPTS.students[0], ATTEMPTS.problems[0]
    before = ranked(course, student=student)
    set_bank([course], {problem: Entry(active=False)})
    others = {name: one for name, one in before.items() if name != problem}
    assert ranked(course, student=student) == others
    assert problem not in ranked(course, ATTEMPTS.skills[0])
    asked = Request("", student, attempts_at(problem, student=student), USUAL_RANGE)
    assert course.rank(asked).problems[0].mean == pytest.approx(before[problem].mean)
    set_bank([course], {problem: Entry()})
    assert ranked(course, student=student) == before


def test_only_a_new_revision_of_a_known_entry_makes_the_course_unsure():
    course = taught()
    problem = max(PROBLEMS, key=ATTEMPTS.problems.count)
    sure = width(course, problem)
    assert set_bank([course], {problem: Entry(revision="7")}) == (1, 0, 0, 0)
    assert set_bank([course], {problem: Entry(title="Area")}) == (0, 1, 0, 0)
    assert set_bank([course], {problem: Entry(title="Area", revision="7")}) == (0, 0, 0, 1)
    assert width(course, problem) == sure
    assert set_bank([course], {problem: Entry(title="Area", revision="8")}) == (0, 1, 1, 0)
    assert width(course, problem) > sure + 0.02


def test_the_stored_bank_depends_on_neither_batching_nor_order_nor_repeats():
    def stored(*tables):
        held = new()
        for entries in tables:
            set_bank([held.course], entries)
        return held.snapshot().records

    whole = stored(RATED)
    singly = [{name: RATED[name]} for name in reversed(RATED)]
    assert stored(*singly) == stored(RATED, RATED) == whole
    assert stored({PROBLEMS[0]: Entry("x", "y", 99.0)}, RATED) == whole


@pytest.mark.parametrize(
    "ratings",
    [[1, 2, 3, 4, 5], [1, 2, 3], [2] * 50 + [1, 3], list(np.linspace(-1, 1, 99)), [800, 1500] * 3],
)
def test_ratings_have_no_scale_and_one_wild_value_leaves_the_others_alone(ratings):
    values = np.array(ratings, np.float64)
    expected = ((values - values.mean()) / values.std()).clip(-3, 3)
    for scaled in (values, 1e-9 * values, 40 * values - 7_000):
        assert Scale.of(scaled).ratings(scaled) == pytest.approx(expected, abs=1e-9)
    found = Scale.of([*values, None, 1e15]).ratings([*values, None, 1e15])
    assert found == pytest.approx([*expected, 0, 3], abs=1e-9)


def test_equal_ratings_say_nothing():
    assert Scale.of([4.0, 4.0, None]).ratings([4.0, None]).tolist() == [0, 0]


def test_a_supplied_value_is_the_attempts_own_or_the_banks_or_the_fill():
    supplied = [Predictor("words"), Predictor("form", ("text", "picture"))]
    bank = Bank(Overlay())
    bank.set(
        {
            "a": Entry(values={"words": 30.0, "form": "picture"}),
            "b": Entry(values={"words": "many", "form": "video"}),  # from other settings
        }
    )
    nan = np.nan
    given = attempts_at("a", "a", "b", "c", supplied=[[5, 0], [nan, nan], [nan, nan], [nan, 1]])
    found = bank.completed(given, supplied, {"words": 12.0})
    np.testing.assert_array_equal(found.supplied, [[5, 0], [30, 1], [12, nan], [12, 1]])
    assert first_lacking(found, supplied) == (2, "form")
    assert first_lacking(bank.completed(found, supplied, {"form": 0.0}), supplied) is None


def test_a_snapshot_keeps_the_bank_and_an_earlier_edition_takes_no_notice_of_it():
    held = new()
    set_bank([held.course], RATED)
    assert ranked(new(start=held.snapshot()).course) == ranked(held.course)
    earlier = new(SECOND, held.snapshot()).course
    made = earlier.learn(ATTEMPTS, ANSWERS).values
    np.testing.assert_array_equal(made, new(SECOND).course.learn(ATTEMPTS, ANSWERS).values)
    assert earlier.history.skills() == sorted(set(ATTEMPTS.skills))


@pytest.mark.parametrize("edition", [FIRST, SECOND])
def test_earlier_editions_refuse_a_bank(edition):
    with pytest.raises(
        SettingsError, match=f"needs edition 3, and this is edition {edition.number}"
    ):
        require_bank(edition)


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (b'[2,"","",null,true,"",{}]', "upgrade streambma"),
        (b'[1,7,"",null,true,"",{}]', "wrong fields"),
        (b'[1,"","",NaN,true,"",{}]', "unusable number"),
        (b'[1,"","",null,true,"",{"words":[]}]', "unusable number"),
        (b"\xff", "unreadable"),
    ],
)
def test_an_entry_of_another_version_or_a_damaged_one_is_refused(record, cause):
    course = taught(RATED)
    course.records.write({BANK + b"area-01\xff": record})
    with pytest.raises(UnreadableRecordError, match=cause):
        course.predict(attempts_at("area-01"))


def test_a_predictor_that_is_constant_within_the_banks_skills_is_warned_of():
    predictors = replace(Predictors.of(THIRD), supplied=(Predictor("stage"),))
    course = MemoryCourse("algebra", predictors, Options()).course
    set_bank([course], RATED)
    stages = np.array([[float(RATED[name].skills[1])] for name in ATTEMPTS.problems])
    course.learn(replace(ATTEMPTS, skills=[""] * len(ANSWERS), supplied=stages), ANSWERS)
    assert "constant within each skill" in course.warnings(course.estimator.posterior())[-1]
