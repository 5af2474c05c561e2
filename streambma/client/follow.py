"""Read what the output topics say about one course."""

from collections import deque
from contextlib import closing
from itertools import count, takewhile
from typing import Any

from confluent_kafka import Message, TopicPartition

from streambma.kafka.clients import Clients
from streambma.kafka.reader import TopicReader, headers_of
from streambma.students.events import DEFAULT_COURSE

Record = dict[str, Any]
# Offsets to go back in each partition: further each time, while the course has too little there.
_TAILS = (500, 5_000, 50_000)
MOST_PREDICTIONS = 100_000


class PosteriorFollower:
    """Follows one course on the posteriors topic, from its latest record on.

    Unless one is named, that is the default course, or else the only one on the topic.
    """

    def __init__(self, clients: Clients, course: str | None, *, kept: int = 1) -> None:
        self.course = course
        self._kept = kept
        self._reader = TopicReader(clients, "posteriors", from_start=True)
        self.topic = self._reader.topic
        self._messages: dict[str, deque[Message]] = {}
        self._settled: dict[str, Message] = {}

    def catch_up(self) -> Record | None:
        """The latest record that is already on the topic."""
        for message in self._reader.to_end():
            self._note(message)
        own = self._own()
        return self._reader.decode(own[-1]) if own else None

    def poll(self, timeout: float) -> list[Record]:
        messages = self._reader.messages(timeout)
        for message in messages:
            self._note(message)
        if not self._own():
            return []
        own = (m for m in messages if _course_of(m) == self.course and m.value() is not None)
        return list(map(self._reader.decode, own))

    def recent(self) -> list[tuple[Record, dict[str, str]]]:
        """The kept records and the last settled one, oldest first, each with its headers."""
        messages = list(self._own())
        settled = self._settled.get(self.course or DEFAULT_COURSE)
        if settled is not None and all(message is not settled for message in messages):
            messages.insert(0, settled)
        return [(self._reader.decode(message), headers_of(message)) for message in messages]

    @property
    def has_record(self) -> bool:
        return bool(self._own())

    def absence(self) -> str:
        """Says that the course has no record, and which courses do."""
        names = sorted(self._messages)
        shown = ", ".join(map(repr, names[:10]))
        more = f" and {len(names) - 10:,} more" if len(names) > 10 else ""
        if not names:
            return f"{self.topic} holds no posterior yet: is `streambma run` getting answers?"
        return (
            f"{self.topic} holds no posterior of the course {self.course or DEFAULT_COURSE!r} yet. "
            f"It has {shown}{more}: choose one with --course"
        )

    def close(self) -> None:
        self._reader.close()

    def _note(self, message: Message) -> None:
        name = _course_of(message)
        if message.value() is None:
            self._messages.pop(name, None)
            self._settled.pop(name, None)
            return
        if "update_seconds" not in headers_of(message):  # which every quick posterior has
            self._settled[name] = message
        if name not in self._messages:
            # Other courses are only named, so memory does not grow with their records.
            first = not self._messages and self.course is None
            wanted = first or name == (self.course or DEFAULT_COURSE)
            self._messages[name] = deque([message], self._kept if wanted else 1)
        else:
            self._messages[name].append(message)

    def _own(self) -> deque[Message]:
        if self.course is None and DEFAULT_COURSE in self._messages:
            self.course = DEFAULT_COURSE
        elif self.course is None and len(self._messages) == 1:
            (self.course,) = self._messages
        return self._messages.get(self.course or DEFAULT_COURSE, deque())


def recent_predictions(
    clients: Clients, course: str, sequences: range, enough: int
) -> list[Record]:
    """The course's predictions among these sequences, newest first and without a gap.

    There are fewer than `enough` only if the others lie too far from the end of their topic.
    """
    for length in _TAILS:
        with closing(_Tail(clients, "predictions", length)) as tail:
            found = _by_sequence(tail, course, sequences[-MOST_PREDICTIONS:])
        run = takewhile(found.__contains__, count(max(found, default=0), -1))
        unbroken = [found[sequence] for sequence in run]
        if tail.is_whole or len(unbroken) >= min(enough, len(sequences)):
            break
    return unbroken


def _by_sequence(tail: TopicReader, course: str, sequences: range) -> dict[int, Record]:
    """A course that was started afresh repeats its sequence, and then the later record counts."""
    found: dict[int, Record] = {}
    written_at: dict[int, int] = {}
    for message in tail.to_end():
        record = tail.decode(message)
        sequence = record["sequence"]
        _, time = message.timestamp()
        is_wanted = record["course_id"] == course and sequence in sequences
        if is_wanted and time >= written_at.get(sequence, time):
            found[sequence] = record
            written_at[sequence] = time
    return found


class _Tail(TopicReader):
    """Begins some way before the end of each partition."""

    def __init__(self, clients: Clients, role: str, length: int) -> None:
        super().__init__(clients, role, from_start=False)
        # An offset that retention has removed resets to the earliest that is left.
        starts = {partition: max(end - length, 0) for partition, end in self._unread.items()}
        self.is_whole = not any(starts.values())
        self._consumer.assign([TopicPartition(self.topic, *start) for start in starts.items()])


def _course_of(message: Message) -> str:
    return (message.key() or b"").decode(errors="replace")
