"""Reading a course ahead of its answers, and finding the best of many problems."""

from dataclasses import replace

import numpy as np
import pytest

from streambma.course.course import Course
from streambma.course.editions import EDITIONS, SECOND
from streambma.course.predictors import Predictors
from streambma.course.simulate import simulate
from streambma.inference.options import Options
from streambma.students.events import Attempts, Request, Responses
from streambma.students.records import Overlay

EACH_EDITION = pytest.mark.parametrize("edition", EDITIONS.values(), ids=EDITIONS)


def learnt(edition, attempts, answers):
    course = Course("c", Predictors.of(edition), Options(), Overlay())
    course.learn(attempts, answers, [f"id-{i}" for i in range(len(answers))])
    return course


def attempts_of(student, problems):
    count = len(problems)
    return Attempts([student] * count, problems, [""] * count, np.empty((count, 0)))


def request(student, problems, wanted=(0.6, 0.8)):
    return Request("r", student, attempts_of(student, problems), wanted)


def rank_after(view, recent, asked):
    return view.after(view.without_repeats(recent)).rank(asked)


@EACH_EDITION
@pytest.mark.parametrize("student", ["student-001", "newcomer"])
def test_recent_answers_count_as_they_will_once_they_are_learnt(edition, student):
    attempts, answers = simulate(2_101, students=20)
    course = learnt(edition, attempts, answers)
    asked = request(student, course.history.problems())
    before = course.rank(asked)
    # One was learnt long ago, one is sent twice, and one has no id.
    ids = [f"id-{attempts.students.index('student-001')}", "new", "new", ""]
    recent = Responses(attempts_of(student, ["area-01", "area-02"] * 2), np.zeros(4), ids)
    ahead = rank_after(course.view(), recent, asked)
    assert course.rank(asked) == before != ahead

    forecast = course.forecast
    course.learn(recent.attempts, recent.correct, ids)
    is_anothers_id = edition.remembers_every_id and student == "newcomer"
    assert (course.n, course.forecast) == (2_103 + is_anothers_id, forecast)
    assert course.rank(asked) == ahead
    known = Responses(recent.attempts.take(np.arange(3)), np.zeros(3), ids[:3])
    assert rank_after(course.view(), known, asked) == ahead


@EACH_EDITION
@pytest.mark.parametrize("student", ["student-001", "newcomer"])
def test_all_known_problems_have_the_predictors_of_listed_ones(edition, student):
    attempts, answers = simulate(900, students=5)
    cells = [
        ("", skill, f"{skill}~~b", f"a~~{skill}~~b")[i % 4]
        for i, skill in enumerate(attempts.skills)
    ]
    view = learnt(edition, replace(attempts, skills=cells), answers).view()
    known, derived = view.peek_known(attempts_of(student, ["?"]), None)
    listed, expected = view.peek(attempts_of(student, sorted(set(attempts.problems))))
    assert (known.problems, known.skills) == (listed.problems, listed.skills)
    np.testing.assert_array_equal(derived.terms, expected.terms)
    np.testing.assert_equal(
        *(one.uncertainty and vars(one.uncertainty) for one in (derived, expected))
    )


@pytest.mark.parametrize("count", [400, 6_000])
def test_the_best_few_are_the_head_of_the_whole_ranking(count):
    random = np.random.default_rng(count)
    attempts, answers = simulate(count, students=20)
    kinds = random.integers(12, size=count)
    problems = [f"{name}-{kind}" for name, kind in zip(attempts.problems, kinds, strict=True)]
    attempts = Attempts(attempts.students, problems, attempts.skills, attempts.supplied)
    view = learnt(SECOND, attempts, answers).view()
    known = view.history.problems()
    assert len(known) > 300
    for student in ("student-001", "student-002", "student-003", "newcomer"):
        for wanted in ((0.6, 0.8), (0.05, 0.2), (0.0, 1.0), (0.5, 0.5)):
            asked = request(student, known, wanted)
            whole = view.rank(asked).problems
            for limit in (1, 10):
                best = view.rank(asked, limit).problems
                assert [one.problem_id for one in best] == [p.problem_id for p in whole[:limit]]
