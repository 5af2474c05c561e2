"""Recognise an answer that was sent twice under one event id.

A course keeps its ids in one of two ways. In the *window*, an id is known for the course's next
100,000 answers, whoever sends it again. *For good*, it is known for as long as its student is, and
only as that student's.

A course that has begun to keep ids for good never stops, even in an edition that has only the
window, so it forgets none by moving back. Any window that it had is still read, and never written.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from streambma.inference.arrays import Flags, Ints
from streambma.students import id_trie, id_window
from streambma.students.events import Responses
from streambma.students.history import STUDENT
from streambma.students.records import Records, RecordView, name_keys

# The key of the record that marks a course which keeps its ids for good, and its two values.
MARK = b"#"
_FROM_THE_START = b"0"
_AFTER_A_WINDOW = b"1"


def has_mark(records: RecordView) -> bool:
    """Whether the course has begun to keep its ids for good."""
    return records.read([MARK])[0] is not None


def first_arrivals(
    records: Records,
    answers: Responses,
    courses: Ints,
    learnt: Ints,
    scopes: Sequence[bytes],
    *,
    for_good: bool,
) -> Flags:
    """Flag the answers that are not repeats, and remember them. An empty id is never a repeat.

    Answer i is of course `courses[i]`, which indexes the courses' N and the scopes of their keys.
    With `for_good`, each course that is yet to keep its ids for good begins to.
    """
    if for_good and not learnt.all():
        born = set(courses[learnt[courses] == 0].tolist())
        records.write({scopes[course] + MARK: _FROM_THE_START for course in born})
    if not any(event_ids := answers.event_ids):
        return np.ones(len(courses), np.bool_)
    marks = records.read([scope + MARK for scope in scopes])
    if for_good or all(marks):
        return _first_for_good(records, answers, courses, marks, scopes)
    if not any(marks):
        return id_window.first_arrivals(records, event_ids, courses, learnt, scopes)
    # Some of these courses have moved back. Each way is given only the ids of its own courses.
    named = [(name, marks[course]) for name, course in zip(event_ids, courses, strict=True)]
    marked = answers._replace(event_ids=[name if mark else "" for name, mark in named])
    others = ["" if mark else name for name, mark in named]
    fresh = id_window.first_arrivals(records, others, courses, learnt, scopes)
    return fresh & _first_for_good(records, marked, courses, marks, scopes)


def _first_for_good(
    records: Records,
    answers: Responses,
    courses: Ints,
    marks: Sequence[bytes | None],
    scopes: Sequence[bytes],
) -> Flags:
    attempts, _, event_ids = answers
    prefixes = attempts.scoped(name_keys(STUDENT, attempts.students))
    digests = id_window.digests_of(event_ids)
    fresh = np.ones(len(digests), np.bool_)
    is_added = np.fromiter(map(bool, event_ids), np.bool_, len(digests))
    if marks.count(_FROM_THE_START) < len(marks):
        has_window = np.array([mark != _FROM_THE_START for mark in marks])
        asked = is_added & has_window[courses]
        own_scopes = list(map(scopes.__getitem__, courses[asked].tolist()))
        fresh[asked] = ~id_window.were_seen(records, _chosen(digests, asked), own_scopes)
        is_added &= fresh
    if repeats := id_trie.add(records, _chosen(prefixes, is_added), _chosen(digests, is_added)):
        fresh[np.flatnonzero(is_added)[repeats]] = False
    if not all(marks):
        begun = [course for course in set(courses[is_added].tolist()) if not marks[course]]
        records.write({scopes[course] + MARK: _AFTER_A_WINDOW for course in begun})
    return fresh


def _chosen(values: list[bytes], flags: Flags) -> list[bytes]:
    return values if flags.all() else list(compress(values, flags.tolist()))
