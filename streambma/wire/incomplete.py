"""Work in which some supplied values are unknown, as the course's bank may give them.

Only the course's owner can read its bank, and an event has left its input topic by then. So the
work record is wrapped with the fills, and with each event that may yet become a dead letter.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np
from confluent_kafka import Message

from streambma.inference.arrays import Flags, Floats
from streambma.inference.terms import Predictor
from streambma.students.events import Request
from streambma.wire.avro.framing import Decoder, Encoder
from streambma.wire.avro.schemas import own_schema
from streambma.wire.headers import Headers, raw_headers

_FRAMING_BYTES = 10  # of one header


class Wrapper:
    """Wraps those of one micro-batch's work records that hold an unknown value."""

    def __init__(self, supplied: Sequence[Predictor], fills: Mapping[str, float]) -> None:
        self._fills = fills
        self._has_no_fill = np.array([one.name not in fills for one in supplied], np.bool_)
        self._values = np.empty((0, len(supplied)))
        self._answers: Sequence[Message] = ()
        self._requests: dict[int, Message] = {}

    def may_be_refused(self, values: Floats) -> Flags:
        """Which of these rows lack a value that only the bank can give."""
        return np.asarray(np.isnan(values[:, self._has_no_fill]).any(axis=1))

    def note_answers(self, values: Floats, messages: Sequence[Message]) -> None:
        """Note the supplied values and the message of each packed answer."""
        self._values = values
        self._answers = messages

    def note_request(self, request: Request, message: Message) -> None:
        """Note the message of a request that may be refused."""
        self._requests[id(request)] = message

    def wrap(self, work: bytes, rows: range, requests: Sequence[Request]) -> bytes:
        """The record for these answers and requests. One that lacks nothing stays as it is."""
        values = self._values[rows.start : rows.stop]
        parts = (values, *(request.candidates.supplied for request in requests))
        if not any(np.isnan(part).any() for part in parts):
            return work
        places = np.flatnonzero(self.may_be_refused(values)).tolist()
        events = [_fields(place, self._answers[rows[place]]) for place in places]
        for place, request in enumerate(requests, len(rows)):
            if (message := self._requests.get(id(request))) is not None:
                events.append(_fields(place, message))
        return _codec()[0].encode({"work": work, "fills": self._fills, "events": events})


class Unwrapped(NamedTuple):
    """A work record, and its events by their places. `fills` is None if it was not wrapped."""

    work: bytes | None
    fills: Mapping[str, float] | None = None
    events: Mapping[int, Message] = {}


def unwrap(value: bytes | None) -> Unwrapped:
    """Raises RejectedError."""
    encoder, decoder = _codec()
    if not (value and value.startswith(encoder.header)):
        return Unwrapped(value)
    record = decoder.decode(value)[1]
    events = {fields["place"]: cast(Message, _InputEvent(fields)) for fields in record["events"]}
    return Unwrapped(record["work"], record["fills"], events)


def carried_bytes(message: Message) -> int:
    """About how much of a work record this event takes."""
    headers = (len(name) + len(one or b"") + _FRAMING_BYTES for name, one in raw_headers(message))
    return len(message) + len(message.key() or b"") + sum(headers)


class _InputEvent:
    """Stands in for the Message of which a dead letter is made."""

    def __init__(self, fields: Mapping[str, Any]) -> None:
        self._fields = fields

    def __getattr__(self, name: str) -> Any:
        return lambda: self._fields[name]

    def headers(self) -> Headers:
        return list(zip(self._fields["header_names"], self._fields["header_values"], strict=False))


def _fields(place: int, message: Message) -> dict[str, Any]:
    headers = raw_headers(message)
    return {
        "place": place,
        "topic": message.topic(),
        "partition": message.partition(),
        "offset": message.offset(),
        "key": message.key(),
        "value": message.value(),
        "header_names": [name for name, _ in headers],
        "header_values": [one.encode() if isinstance(one, str) else one for _, one in headers],
    }


@cache
def _codec() -> tuple[Encoder, Decoder]:
    schema = own_schema("incomplete_work")
    return Encoder(schema), Decoder([schema])
