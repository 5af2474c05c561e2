"""Event ids that are kept for good, against plain sets."""

from itertools import pairwise

import numpy as np
import pytest

from streambma.students.events import Attempts, Responses
from streambma.students.history import is_student_key, student_prefix
from streambma.students.id_window import WINDOW
from streambma.students.records import Overlay, prefixed, scopes_for, under
from streambma.students.repeats import MARK, first_arrivals


class Watched(Overlay):
    def __init__(self):
        super().__init__()
        self.asked = []

    def read(self, keys):
        self.asked += keys
        return super().read(keys)


def arrivals(records, pairs, learnt, courses=None, for_good=True):
    """`pairs` are of student and event id. With `courses`, `learnt` has an N for each course."""
    students, event_ids = zip(*pairs, strict=True)
    learnt = np.atleast_1d(learnt)
    courses = np.zeros(len(pairs), np.int64) if courses is None else np.array(courses)
    scopes = scopes_for(len(learnt))
    own = [scopes[course] for course in courses] if any(scopes) else ()
    names = [""] * len(pairs)
    attempts = Attempts(students, names, names, np.empty((len(pairs), 0)), scopes=own)
    answers = Responses(attempts, np.ones(len(pairs)), event_ids)
    return first_arrivals(records, answers, courses, learnt, scopes, for_good=for_good).tolist()


def test_repeats_are_those_of_a_plain_set_and_the_records_do_not_depend_on_batching():
    random = np.random.default_rng(0)
    students = random.choice(["ada", "bo", "", "ad"], 40_000, p=[0.9, 0.05, 0.04, 0.01]).tolist()
    event_ids = [str(number or "") for number in random.integers(-9, 50_000, 40_000).clip(0)]
    pairs = list(zip(students, event_ids, strict=True))
    firsts = {pair: at for at, pair in reversed(list(enumerate(pairs)))}
    expected = [not pair[1] or firsts[pair] == at for at, pair in enumerate(pairs)]
    assert 20_000 < sum(expected) < 35_000

    whole, parts = Overlay(), Overlay()
    assert arrivals(whole, pairs, 0) == expected
    edges = [0, 1, 2, *sorted(set(random.integers(3, 40_000, 300).tolist())), 40_000]
    found = [arrivals(parts, pairs[low:high], low * WINDOW) for low, high in pairwise(edges)]
    assert [flag for part in found for flag in part] == expected
    assert parts.changes == whole.changes


@pytest.mark.parametrize("student", ["ada", ""])
def test_one_busy_student_has_small_records_that_all_lie_under_her_prefix(student):
    records = Watched()
    pairs = [(student, f"id-{number}") for number in range(60_000)]
    assert all(arrivals(records, pairs, 0))
    own = records.scan(student_prefix(student))
    assert len(own) == len(records.changes) - 1 < len(pairs) / 10
    assert max(map(len, own.values())) == 512
    assert not any(map(is_student_key, records.changes))

    records.asked.clear()
    before = dict(records.changes)
    assert arrivals(records, pairs[-1:], len(pairs)) == [False]
    assert len(records.asked) == 4  # the mark, and three levels
    assert records.changes == before


def test_a_course_that_began_so_never_looks_for_a_window_even_if_its_ids_came_later():
    records = Watched()
    arrivals(records, [("ada", "")], 0)
    assert arrivals(records, [("ada", "x"), ("bo", "x"), ("ada", "x")], 1) == [True, True, False]
    assert all(key == MARK or key.startswith(b"s") for key in [*records.asked, *records.changes])


def test_a_window_is_known_for_good_and_moving_back_forgets_nothing():
    records = Overlay()
    old, new = ([("ada", f"{name}-{number}") for number in range(3_000)] for name in "on")
    arrivals(records, old, 0, for_good=False)
    window = dict(records.changes)
    assert not any(arrivals(records, old, 9 * WINDOW))
    assert records.changes == window  # repeats alone are never committed
    assert arrivals(records, new + old, 9 * WINDOW) == [True] * 3_000 + [False] * 3_000
    assert not any(arrivals(records, old + new, 99 * WINDOW, for_good=False))
    assert window.items() <= records.changes.items()


@pytest.mark.parametrize("for_good", [False, True])
def test_courses_with_different_pasts_do_in_a_cohort_what_each_does_alone(for_good):
    pasts = [[False], [True], [False, True], []]
    alone = [Overlay() for _ in pasts]
    joint = Overlay()
    for records, past, scope in zip(alone, pasts, scopes_for(4), strict=True):
        for n, was_for_good in enumerate(past):
            arrivals(records, [("ada", f"old-{n}")], n, for_good=was_for_good)
        joint.write(prefixed(scope, records.changes))
    pairs = [("ada", "old-0"), ("bo", ""), ("ada", "old-1"), ("bo", "old-0"), ("bo", "old-1")] * 2
    learnt = list(map(len, pasts))
    expected = [
        flag
        for records, n in zip(alone, learnt, strict=True)
        for flag in arrivals(records, pairs, n, for_good=for_good)
    ]
    courses = np.repeat(range(4), len(pairs))
    assert arrivals(joint, pairs * 4, learnt, courses, for_good) == expected
    assert [under(scope, joint.changes) for scope in scopes_for(4)] == [
        records.changes for records in alone
    ]
