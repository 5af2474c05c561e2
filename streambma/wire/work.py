"""The work record: one course's events in a micro-batch, packed column by column."""

import json
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np
from confluent_kafka import Message
from fastavro import parse_schema, schemaless_writer

from streambma.course.predictors import Predictors
from streambma.errors import StateError
from streambma.inference.arrays import Floats, Ints
from streambma.inference.terms import Predictor
from streambma.students.events import Attempts, Request, Responses
from streambma.wire.answers import Answers, as_times
from streambma.wire.avro.columns import string
from streambma.wire.avro.framing import Decoder, Encoder
from streambma.wire.avro.schemas import own_schema, own_schemas
from streambma.wire.incomplete import Wrapper, unwrap
from streambma.wire.rejection import Reason, RejectedError
from streambma.wire.sources import unmark

# Well under Kafka's default limit of 1 MB.
MAX_RECORD_BYTES = 750_000
_NO_ANSWERS = bytes(7)  # four empty arrays, and three empty runs of bytes


@dataclass(frozen=True)
class Work:
    """`sources` has a row for each answer: partition, offset, Kafka's time and its own time."""

    course: str
    attempts: Attempts
    answers: Floats
    event_ids: Sequence[str]
    sources: Ints
    requests: Sequence[Request]
    erasures: Sequence[str]
    topics: Sequence[str] = ()  # for each answer, or for none if only one topic is read
    supplied: tuple[Predictor, ...] = ()  # whose values its answers and requests hold
    # Unless `fills` is None, values may be unknown: see `incomplete`. Each answer and each request
    # then has its input event here, or None if it cannot be refused.
    fills: Mapping[str, float] | None = None
    answer_events: Sequence[Message | None] = ()
    request_events: Sequence[Message | None] = ()

    @property
    def given(self) -> Responses:
        return Responses(self.attempts, self.answers, self.event_ids)

    @classmethod
    def joined(cls, works: Sequence["Work"]) -> "Work":
        """The answers of one course's records of one layout, and the requests after the last."""
        if len(works) == 1:
            return works[0]
        given = Responses.joined([work.given for work in works])
        sources = np.concatenate([work.sources for work in works])
        named = works if any(work.topics for work in works) else ()
        topics = [topic for work in named for topic in work.each_topic()]
        return cls(
            works[0].course, *given, sources, works[-1].requests, (), topics, works[0].supplied
        )

    def take(self, positions: Ints) -> "Work":
        """With these answers only."""
        return replace(
            self,
            attempts=self.attempts.take(positions),
            answers=self.answers[positions],
            event_ids=[self.event_ids[position] for position in positions.tolist()],
            sources=self.sources[positions],
            topics=[self.topics[position] for position in positions] if self.topics else (),
            answer_events=self.answer_events and [self.answer_events[at] for at in positions],
        )

    def with_topics(self, message: Message) -> "Work":
        """Those that its record's header names."""
        sources, topics = unmark(self.sources, message)
        return replace(self, sources=sources, topics=topics) if topics else self

    def each_topic(self) -> Sequence[str]:
        return self.topics or [""] * len(self.answers)


def partition_of(course: str, partitions: int) -> int:
    """Fixed for the life of the state, whatever the client's partitioner would say."""
    return zlib.crc32(course.encode()) % partitions


class Packed:
    """A batch of answers in the bytes of work records, so that any run of them is quick to write.

    `origins` has a row for each answer: its partition, its offset and Kafka's time.
    """

    def __init__(self, answers: Answers, origins: Ints) -> None:
        strings = (texts.as_strings() for texts in answers.texts)
        self._texts = [(octets.data, bounds.data) for octets, bounds in strings]
        sources = np.column_stack([origins, answers.times])
        self._arrays = [
            (memoryview(array.tobytes()), array[:1].nbytes)
            for array in (answers.correct, answers.supplied.astype("<f8"), sources.astype("<i8"))
        ]

    def fields(self, rows: range) -> Iterator[bytes | memoryview]:
        """Those from `students` to `sources`."""
        count = _long(len(rows))
        for octets, bounds in self._texts:
            yield from (count, octets[bounds[rows.start] : bounds[rows.stop]], b"\0")
        for octets, size in self._arrays:
            yield from (_long(size * len(rows)), octets[size * rows.start : size * rows.stop])


class WorkCodec:
    def __init__(self, predictors: Predictors, former: Iterable[Predictors] = ()) -> None:
        """It also reads the records that were packed for the `former` predictors."""
        self._layout = _layout_of(predictors)
        self._supplied = {_layout_of(one): one.supplied for one in (*former, predictors)}
        schema = own_schema("work", predictors.edition.number)
        self._header = Encoder(schema).header
        self._encoded_layout = _long(self._layout)
        last_fields = json.loads(schema.text)["fields"][-2:]
        self._end_schema = parse_schema({"type": "record", "name": "End", "fields": last_fields})
        self._decoder = Decoder(own_schemas("work"))

    def encode(
        self,
        course: str,
        packed: Packed | None = None,
        rows: range = range(0),
        requests: Sequence[Request] = (),
        erasures: Sequence[str] = (),
        wrapper: Wrapper | None = None,
    ) -> Iterator[bytes]:
        """One record for these rows of `packed`, or several in order if one would be too large."""
        answers = packed.fields(rows) if packed and rows else [_NO_ANSWERS]
        start = (self._header, string(course), self._encoded_layout)
        value = b"".join((*start, *answers, self._end(requests, erasures)))
        if wrapper:
            value = wrapper.wrap(value, rows, requests)
        count = len(rows) + len(requests)
        if len(value) <= MAX_RECORD_BYTES or count <= 1:
            yield value
            return
        half = count // 2
        cut = max(half - len(rows), 0)
        yield from self.encode(course, packed, rows[:half], requests[:cut], wrapper=wrapper)
        yield from self.encode(course, packed, rows[half:], requests[cut:], wrapper=wrapper)

    def _end(self, requests: Sequence[Request], erasures: Sequence[str]) -> bytes:
        if not requests and not erasures:
            return b"\0\0"
        buffer = BytesIO()
        fields = {"requests": [_packed(request) for request in requests], "erasures": erasures}
        schemaless_writer(buffer, self._end_schema, fields)
        return buffer.getvalue()

    def decode(self, value: bytes | None) -> Work:
        value, fills, events = unwrap(value)
        try:
            _, record = self._decoder.decode(value)
        except RejectedError as error:
            if error.reason is Reason.UNKNOWN_SCHEMA:
                raise StateError(
                    "the work topic holds a record in a format that this release does not know: "
                    "upgrade streambma, and let nothing else write to that topic"
                ) from None
            raise
        if record["layout"] not in self._supplied and not record["erasures"]:
            raise RejectedError(Reason.OTHER_SETTINGS, "a process with other predictors packed it")
        layout = self._supplied.get(record["layout"], ())
        try:
            count = len(record["answers"])
            names = [record[column] for column in ("students", "problems", "skills", "event_ids")]
            if any(len(column) != count for column in names) or max(record["answers"] or [0]) > 1:
                raise ValueError("its columns disagree")
            sources = np.frombuffer(record["sources"], "<i8").reshape(count, 4)
            values = partial(_values, width=len(layout), allows_unknown=fills is not None)
            supplied = values(record["supplied"], count)
            places = range(0 if fills is None else count + len(record["requests"]))
            return Work(
                record["course"],
                Attempts(names[0], names[1], names[2], supplied, as_times(sources[:, 3])),
                np.frombuffer(record["answers"], np.uint8).astype(np.float64),
                names[3],
                sources,
                [_request(packed, values) for packed in record["requests"]],
                record["erasures"],
                supplied=layout,
                fills=fills,
                answer_events=list(map(events.get, places[:count])),
                request_events=list(map(events.get, places[count:])),
            )
        except ValueError as error:
            raise RejectedError(
                Reason.BAD_VALUE, f"the work record is malformed: {error}"
            ) from None


def _layout_of(predictors: Predictors) -> int:
    layout = [bool(predictors.history), *([p.name, *p.levels] for p in predictors.supplied)]
    return zlib.crc32(json.dumps(layout).encode())


def _request(packed: dict[str, Any], values: Callable[[bytes, int], Floats]) -> Request:
    student = packed["student"]
    count = len(packed["problems"])
    supplied = values(packed["supplied"], count)
    times = np.full(count, packed.get("time"), np.float64)
    candidates = Attempts([student] * count, packed["problems"], packed["skills"], supplied, times)
    wanted = (packed["wanted_lower"], packed["wanted_upper"])
    return Request(packed["request_id"], student, candidates, wanted)


def _values(octets: bytes, count: int, *, width: int, allows_unknown: bool) -> Floats:
    values = np.frombuffer(octets, "<f8").reshape(count, width)
    if octets and (np.isinf(values) if allows_unknown else ~np.isfinite(values)).any():
        raise ValueError("a value is not finite")
    return values


def _long(number: int) -> bytes:
    """One that is not negative."""
    rest = 2 * number
    octets = bytearray()
    while rest > 127:
        octets.append(rest & 127 | 128)
        rest >>= 7
    octets.append(rest)
    return bytes(octets)


def _packed(request: Request) -> dict[str, Any]:
    return {
        "request_id": request.request_id,
        "student": request.student,
        "problems": request.candidates.problems,
        "skills": request.candidates.skills,
        "supplied": request.candidates.supplied.astype("<f8").tobytes(),
        "wanted_lower": request.wanted[0],
        "wanted_upper": request.wanted[1],
        "time": next(iter(request.candidates.known_times().tolist()), None),
    }
