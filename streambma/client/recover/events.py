"""Read an input event as the service would, to compare it with the traces."""

from collections.abc import Sequence
from typing import NamedTuple

from confluent_kafka import Message

from streambma.client.recover.traces import answer_fingerprint, value_fingerprint
from streambma.ingest.events.mapping import ResponseReader
from streambma.settings.sections import Settings
from streambma.wire.answers import NO_TIME, Answer
from streambma.wire.avro.registry import Registry
from streambma.wire.rejection import RejectedError


class Event(NamedTuple):
    fingerprints: set[int]  # as a dead letter, and as an answer if it is one
    is_identified: bool  # by an event id, or a time of its own
    is_skipped: bool = False  # then reading it leaves no trace, and changes nothing


class EventReader:
    def __init__(self, settings: Settings) -> None:
        self._reader = ResponseReader(settings, Registry.of(settings.registry))

    def read(self, messages: Sequence[Message]) -> list[Event]:
        return list(map(_event, messages, self._reader.read(messages).outcomes()))


def _event(message: Message, answer: Answer | RejectedError | None) -> Event:
    as_letter = value_fingerprint(message.value())
    if not isinstance(answer, Answer):
        return Event({as_letter}, is_identified=False, is_skipped=answer is None)
    names = (answer.course, answer.student, answer.problem, answer.event_id)
    as_answer = answer_fingerprint(names, answer.correct, answer.time)
    return Event({as_letter, as_answer}, bool(answer.event_id) or answer.time != NO_TIME)
