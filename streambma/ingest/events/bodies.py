"""Find the writer's schema of each message in a batch, and where its Avro body begins."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self
from uuid import UUID

import numpy as np
from confluent_kafka import Message

from streambma.inference.arrays import Flags, Ints
from streambma.settings.responses import ResponseSettings
from streambma.wire.avro.framing import SINGLE_OBJECT, Writers
from streambma.wire.avro.schemas import Schema, read_schema
from streambma.wire.avro.spans import END, START, Spans, distinct
from streambma.wire.headers import raw_headers
from streambma.wire.rejection import Reason, RejectedError

# Where Confluent's serializers put the ids, when they are told to use headers.
VALUE_ID_HEADER = "__value_schema_id"
_KEY_ID_HEADER = "__key_schema_id"


@dataclass(frozen=True)
class Framing:
    """The ways in which a message's value or key names its schema.

    An id in the header comes first, then a schema for bare bodies, and then a prefix.
    """

    writers: Writers
    part: str
    id_header: str | None = None
    bare: Schema | None = None

    @classmethod
    def of_values(cls, settings: ResponseSettings, writers: Writers) -> Self:
        path = settings.bare_schema
        bare = read_schema(path, "responses.bare_schema") if path else None
        return cls(writers, "value", settings.schema_id_header, bare)

    @classmethod
    def of_keys(cls, settings: ResponseSettings, writers: Writers) -> Self:
        return cls(writers, "key", _KEY_ID_HEADER)

    def claims(self, messages: Sequence[Message], values: Spans, rows: Ints) -> Flags:
        """Which of these values are framed as Avro. No text begins as they do."""
        has_id = np.array([self._id(messages[row]) is not None for row in rows.tolist()], np.bool_)
        return has_id | _begin(values, rows, b"\0") | _begin(values, rows, SINGLE_OBJECT)

    def open(
        self,
        messages: Sequence[Message],
        values: Spans,
        rows: Ints,
        faults: dict[int, RejectedError],
    ) -> tuple[Spans, list[tuple[Schema, Ints]]]:
        """The bodies, and each schema with its rows. The other rows are added to `faults`."""
        found: defaultdict[Schema, list[Ints]] = defaultdict(list)
        if self.id_header:
            rows = self._by_header(messages, values, rows, found, faults)
        if self.bare:
            is_bare = values.ends[rows] > values.starts[rows]
            # Our own events may come beside the user's, and no body begins with all of a prefix.
            for at in np.flatnonzero(_begin(values, rows, SINGLE_OBJECT)).tolist():
                is_bare[at] = not self.writers.knows(values.at(rows[at]))
            if is_bare.any():
                found[self.bare].append(rows[is_bare])
            rows = rows[~is_bare]
        prefixes = np.zeros((4, len(messages)), np.int64)
        prefixes[START] = prefixes[END] = values.starts
        ends = values.starts[rows] + np.where(_begin(values, rows, b"\0"), 5, 10)
        prefixes[END, rows] = np.minimum(ends, values.ends[rows])
        codes, firsts = distinct(values.data, prefixes, rows)
        for first, alike in zip(firsts.tolist(), _groups(rows, codes, len(firsts)), strict=True):
            try:
                schema = self.writers.of_prefix(values.at(first), self.part)
            except RejectedError as error:
                faults.update(dict.fromkeys(alike.tolist(), error.with_traceback(None)))
            else:
                found[schema].append(alike)
        schemas = [(schema, np.concatenate(parts)) for schema, parts in found.items()]
        return values._replace(starts=prefixes[END]), schemas

    def _by_header(
        self,
        messages: Sequence[Message],
        values: Spans,
        rows: Ints,
        found: defaultdict[Schema, list[Ints]],
        faults: dict[int, RejectedError],
    ) -> Ints:
        """Group rows by the schema id in their header, and return those without that header."""
        by_id = defaultdict(list)
        is_filled = (values.ends[rows] > values.starts[rows]).tolist()
        for row, has_body in zip(rows.tolist(), is_filled, strict=True):
            by_id[self._id(messages[row]) if has_body else None].append(row)
        for given, alike in by_id.items():
            if given is None:
                continue
            try:
                schema = self.writers.of_id(self._parsed(given))
            except RejectedError as error:
                faults.update(dict.fromkeys(alike, error.with_traceback(None)))
            else:
                found[schema].append(np.array(alike))
        return np.array(by_id[None], np.int64)

    def _id(self, message: Message) -> bytes | None:
        given = dict(raw_headers(message)).get(self.id_header or "")
        return given.encode() if isinstance(given, str) else given

    def _parsed(self, given: bytes) -> int | UUID:
        if given.isdigit() and len(given) <= 10:
            return int(given)
        if len(given) in (4, 8) or (len(given) == 5 and given[0] == 0):
            return int.from_bytes(given)
        if len(given) == 17 and given[0] == 1:
            return UUID(bytes=given[1:])
        raise RejectedError(
            Reason.BAD_FRAMING, f"the header {self.id_header} holds no schema id: {given!r:.80}"
        )


def _begin(values: Spans, rows: Ints, prefix: bytes) -> Flags:
    starts = values.starts[rows]
    begin = values.ends[rows] - starts >= len(prefix)
    for shift, octet in enumerate(prefix) if values.data else ():
        begin &= values.octets.take(starts + shift, mode="clip") == octet
    return begin


def _groups(rows: Ints, codes: Ints, count: int) -> list[Ints]:
    if count <= 1:
        return [rows] * count
    return np.split(rows[np.argsort(codes, kind="stable")], np.bincount(codes).cumsum()[:-1])
