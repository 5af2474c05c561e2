"""The answers that a course has learnt since its records were last written.

Writing the half-dozen records that one answer changes takes twenty times the bytes of the answer.
So a few answers are logged as they are, and learnt again if the course is opened before its records
have caught up. An entry is JSON: the course's N before it, and then its answers column by column.
"""

import json
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streambma.store.checkpoint import UnreadableCheckpointError
from streambma.students.events import Attempts, Responses

_encode = json.JSONEncoder(separators=(",", ":")).encode


class Entry(NamedTuple):
    learnt_before: int
    answers: Responses

    def encode(self) -> bytes:
        attempts, correct, event_ids = self.answers
        names = (attempts.students, attempts.problems, attempts.skills, event_ids)
        times = [None if math.isnan(t) else int(t) for t in attempts.known_times().tolist()]
        numbers = (times, list(map(int, correct.tolist())), attempts.supplied.tolist())
        return _encode([self.learnt_before, *names, *numbers]).encode()

    @classmethod
    def decode(cls, value: bytes) -> "Entry":
        try:
            learnt_before, *columns = json.loads(value)
            if len(set(map(len, columns))) != 1:
                raise ValueError("its columns disagree")
            students, problems, skills, event_ids, *numbers = columns
            times, correct, supplied = (np.array(column, np.float64) for column in numbers)
        except (ValueError, TypeError, RecursionError) as error:
            raise UnreadableCheckpointError(f"a logged answer is unreadable: {error}") from None
        attempts = Attempts(students, problems, skills, supplied, times)
        return cls(learnt_before, Responses(attempts, correct, event_ids))


class AnswerLog:
    """Writes one course's log of answers, and remembers how long it is.

    Numbers are used again once it has been emptied, so compaction keeps the changelog small.
    """

    def __init__(self) -> None:
        self._entries = 0
        self.answers = 0

    def append(self, entry: Entry) -> dict[bytes, bytes | None]:
        self._entries += 1
        self.answers += len(entry.answers.correct)
        return {_key(self._entries - 1): entry.encode()}

    def clear(self) -> dict[bytes, bytes | None]:
        changes: dict[bytes, bytes | None] = dict.fromkeys(map(_key, range(self._entries)))
        self._entries = self.answers = 0
        return changes

    def load(self, records: Iterable[tuple[bytes, bytes]]) -> list[Entry]:
        entries = [Entry.decode(value) for _, value in records]
        self._entries = len(entries)
        self.answers = sum(len(entry.answers.correct) for entry in entries)
        return entries


def names_any(value: bytes, students: Iterable[str]) -> bool:
    """Whether an entry holds an answer of one of these. It need not be readable."""
    try:
        return not set(Entry.decode(value).answers.attempts.students).isdisjoint(students)
    except UnreadableCheckpointError:
        return any(_encode(student).encode() in value for student in students)


def _key(number: int) -> bytes:
    return number.to_bytes(2)
