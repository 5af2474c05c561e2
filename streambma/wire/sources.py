"""Which topic each answer of a work record came from, where several are read.

A course's answers must keep their order across topics, so one record holds them all. Each answer's
partition then has its topic's number in the upper half, and a header gives the numbers' names.
With one topic there is neither.
"""

from collections.abc import Sequence

import numpy as np
from confluent_kafka import Message

from streambma.inference.arrays import Ints
from streambma.settings.topics import TopicSettings
from streambma.wire.headers import raw_headers, text_of
from streambma.wire.rejection import Reason, RejectedError

WORK_HEADER = "source_topics"
PREDICTION_HEADER = "source_topic"
_SHIFT = 32
# So many names of the greatest length fit among the headers that a dead letter keeps.
_MOST_NAMES = 256
# Runs of answers, each with the header of its work records.
Parts = list[tuple[range, str]]


class NumberedTopics:
    """The topics of the messages at these rows, which are a batch's answers."""

    def __init__(self, messages: Sequence[Message], rows: Ints, settings: TopicSettings) -> None:
        topics = [one.topic() for one in messages] if settings.has_several_responses else []
        numbers = {topic: number for number, topic in enumerate(dict.fromkeys(topics), 1)}
        self._entries = {number: f"{number}={topic}" for topic, number in numbers.items()}
        self._numbers = np.array([numbers[topic] for topic in topics])[rows] if topics else None

    def mark(self, origins: Ints) -> Ints:
        """In place. Each row begins with a partition."""
        if self._numbers is not None:
            origins[:, 0] |= self._numbers << _SHIFT
        return origins

    def parts(self, answers: range) -> Parts:
        """One, unless they have too many topics."""
        if self._numbers is None:
            return [(answers, "")]
        numbers = sorted(set(self._numbers[answers.start : answers.stop].tolist()))
        if len(numbers) <= _MOST_NAMES:
            return [(answers, " ".join(self._entries[number] for number in numbers))]
        half = len(answers) // 2
        return self.parts(answers[:half]) + self.parts(answers[half:])


def named_topics(message: Message) -> dict[int, str]:
    """By number, for a work record or its dead letter."""
    header = text_of(dict(raw_headers(message)).get(WORK_HEADER))
    entries = (entry.partition("=") for entry in header.split())
    return {int(number): topic for number, _, topic in entries if number.isdecimal()}


def unmark(sources: Ints, message: Message) -> tuple[Ints, list[str]]:
    """A work record's sources with plain partitions, and each one's topic if it names them."""
    if not len(sources) or not sources[0, 0] >> _SHIFT:
        return sources, []
    names = named_topics(message)
    try:
        topics = [names[number] for number in (sources[:, 0] >> _SHIFT).tolist()]
    except KeyError:
        detail = f"the work record is malformed: its header {WORK_HEADER} lacks a topic"
        raise RejectedError(Reason.BAD_VALUE, detail) from None
    plain = sources.copy()
    plain[:, 0] &= (1 << _SHIFT) - 1
    return plain, topics
