"""The audit of replies finds each kind of wrong one."""

from dataclasses import replace

import pytest

from streambma.course.bank import set_bank
from streambma.course.course import Course
from streambma.settings.loading import load_settings
from streambma.students.bank_entry import Entry
from streambma.students.records import Overlay
from tests.broker import wire
from tests.course import examples
from tests.faults.replay import learn
from tests.soak.callers import Learnt, Reply, Visit
from tests.soak.replies import count_faults, ranking_of

SPECIFICATION = load_settings(None, {}, {"edition": 3}).specification
STUDENT = "student-001"
ANSWERS = [
    wire.decode("responses", wire.encode("responses", answer))  # so that times are as on a topic
    for answer in examples.timed_answers(600, students=5)
]
# Answer number n is written at the time n, and seen half a second later.
HISTORY = {"algebra": [Learnt(one, n, n + 0.5) for n, one in enumerate(ANSWERS, 1)]}
KINDS = ("went_back", "uncommitted", "older_than_said", "unlike_replay")


def ranking_after(n):
    course = Course("algebra", SPECIFICATION.predictors, SPECIFICATION.options, Overlay())
    learn(course, ANSWERS[:n])
    return {"course_id": "algebra", "student_id": STUDENT} | ranking_of(course, STUDENT)


def visit(n, at, age=1.0, caller=0, ranked_after=None):
    listed = Reply(at, at + 0.01, age, {"courses": [{"course_id": "algebra", "n": n}]})
    return Visit(caller, listed, replace(listed, body=ranking_after(ranked_after or n)), listed)


@pytest.mark.parametrize(
    ("visits", "found"),
    [
        ([(400, 400.6), (500, 500.6)], set()),
        ([(400, 500.6, 101.0)], set()),
        ([(500, 500.6), (400, 500.7, 101.0, 1)], set()),
        ([(500, 500.6), (400, 500.7, 101.0)], {"went_back"}),
        ([(500, 499.5)], {"uncommitted"}),
        ([(400, 500.6, 99.0)], {"older_than_said"}),
        ([(500, 500.6, 200.0, 0, 400)], {"unlike_replay"}),
        ([(500, 500.6, 1.0, 0, 400)], {"unlike_replay", "older_than_said"}),
    ],
)
def test_the_audit_finds_the_faults_that_there_are(visits, found):
    counts = count_faults([visit(*one) for one in visits], HISTORY, SPECIFICATION)
    assert counts["replayed"] == len(visits)
    assert {kind for kind in KINDS if counts[kind]} == found


@pytest.mark.parametrize(("bank_at", "unlike"), [(400, 0), (399, 1), (401, 1), (None, 1)])
def test_a_ranking_must_follow_the_bank_from_the_very_answer_at_which_it_came(bank_at, unlike):
    entries = {
        one["problem_id"]: Entry("area", difficulty=float(i)) for i, one in enumerate(ANSWERS)
    }
    course = Course("algebra", SPECIFICATION.predictors, SPECIFICATION.options, Overlay())
    learn(course, ANSWERS[:400])
    set_bank([course], entries)
    before = visit(400, 400.6)
    body = before.ranking.body | ranking_of(course, STUDENT)
    after = replace(before, ranking=replace(before.ranking, body=body))
    banks = {"algebra": [(bank_at, entries)] if bank_at else []}
    assert count_faults([after], HISTORY, SPECIFICATION, banks)["unlike_replay"] == unlike
