"""Find the values at some paths in a batch of messages: in their values, keys and headers."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from confluent_kafka import TIMESTAMP_NOT_AVAILABLE, Message

from streambma.inference.arrays import Ints
from streambma.ingest.events.bodies import Framing
from streambma.settings.responses import HEADER, KEY, TIMESTAMP, ResponseSettings
from streambma.wire.avro import kinds, walk
from streambma.wire.avro.framing import Writers
from streambma.wire.avro.kinds import Kind, Kinds
from streambma.wire.avro.program import program
from streambma.wire.avro.schemas import Schema
from streambma.wire.avro.spans import END, KIND, NUMBER, START, Spans
from streambma.wire.headers import raw_headers
from streambma.wire.rejection import Reason, RejectedError

# For each column, its path in the messages of a schema, or None if it is not to be read there.
# A message whose schema cannot be found has that of None.
Layout = Callable[[Schema | None], Sequence[str | None]]


class Table(NamedTuple):
    """The values that were found in a batch, a column for each path.

    `cells[column]` has a cell for each message. See `spans.KIND`.
    """

    data: bytes
    cells: Ints
    kinds: Kinds
    schemas: list[tuple[Schema, Ints]]  # with their rows
    faults: dict[int, RejectedError]


class _Plan:
    """Where the columns are in the messages of one schema."""

    def __init__(self, schema: Schema | None, paths: Sequence[str | None], known: Kinds) -> None:
        self.paths = {column: path for column, path in enumerate(paths) if path is not None}
        self.unknown = np.array([known.add(Kind(path or "", kinds.UNKNOWN)) for path in paths])
        self.absent = self.unknown.copy()
        self.in_key: dict[int, str] = {}
        self.in_value: dict[int, str] = {}
        self.beside: dict[int, int] = {}  # the kinds of headers, plain keys and timestamps
        for column, path in self.paths.items():
            self.absent[column] = known.add(Kind(path, kinds.ABSENT))
            if path == TIMESTAMP:
                self.beside[column] = known.add(Kind.integer(path, "ms"))
            elif path.startswith(HEADER):
                self.beside[column] = known.add(Kind.raw(path))
            elif path == KEY or path.startswith((f"{KEY}.", f"{KEY}[")):
                self.in_key[column] = path.removeprefix(KEY).removeprefix(".")
            else:
                self.in_value[column] = path
        self.code = program(schema, self.in_value, self.paths, known) if schema else None
        self.key_codes: dict[Schema, Ints] = {}
        self.plain_keys = {
            column: (known.add(Kind.raw(KEY)), known.add(Kind.integer(KEY)))
            for column, path in self.in_key.items()
            if not path
        }


class _Batch:
    def __init__(self, messages: Sequence[Message], values: Spans, width: int) -> None:
        self.messages = messages
        self.cells = np.zeros((width, 4, len(messages)), np.int64)
        self.faults: dict[int, RejectedError] = {}
        self.parts = [values.data]

    def append(self, spans: Spans) -> int:
        """Add these spans' bytes to the batch's, and return the offset at which they begin."""
        self.parts.append(spans.data)
        return sum(map(len, self.parts[:-1]))

    def put(self, column: int, kind: int, rows: Ints, values: Sequence[bytes]) -> None:
        spans = Spans.of(values)
        shift = self.append(spans)
        cells = self.cells[column]
        cells[KIND, rows] = kind
        cells[START, rows] = spans.starts + shift
        cells[END, rows] = spans.ends + shift
        cells[NUMBER, rows] = [len(value) if value.isascii() else -1 for value in values]


class Extractor:
    def __init__(self, settings: ResponseSettings, writers: Writers, layout: Layout) -> None:
        self._values = Framing.of_values(settings, writers)
        self._keys = Framing.of_keys(settings, writers)
        self._has_integer_keys = settings.key_format == "integer"
        self._layout = layout
        self._width = len(layout(None))
        self._kinds = Kinds()
        self._plans: dict[Schema | None, _Plan] = {}

    def extract(self, messages: Sequence[Message], max_bytes: int) -> Table:
        """Find each column's value in each message.

        Raises RegistryUnavailableError if a schema cannot be fetched now, so that the caller can
        retry.
        """
        values = Spans.of([message.value() or b"" for message in messages])
        batch = _Batch(messages, values, self._width)
        sizes = values.ends - values.starts
        for row in np.flatnonzero(sizes > max_bytes).tolist():
            batch.faults[row] = too_large(int(sizes[row]), max_bytes)
        rows = np.flatnonzero(sizes <= max_bytes)
        bodies, schemas = self._values.open(messages, values, rows, batch.faults)
        unframed = [(None, np.array(sorted(batch.faults)))] if batch.faults else []
        for schema, rows in (*schemas, *unframed):
            if (plan := self._plans.get(schema)) is None:
                plan = self._plans[schema] = _Plan(schema, self._layout(schema), self._kinds)
            every = slice(None) if len(rows) == len(messages) else rows
            batch.cells[:, KIND, every] = plan.absent[:, None]
            unread = rows
            if schema and plan.code is not None:
                unread = _walk(schema, plan.code, bodies, rows, batch, "body")
            for column in plan.in_value if len(unread) else ():
                batch.cells[column][:, unread] = [[plan.unknown[column]], [0], [0], [0]]
            if plan.in_key:
                self._read_keys(plan, rows, batch)
            for column, kind in plan.beside.items():
                _read_beside(plan.paths[column], column, kind, rows, batch)
        return Table(b"".join(batch.parts), batch.cells, self._kinds, schemas, batch.faults)

    def _read_keys(self, plan: _Plan, rows: Ints, batch: _Batch) -> None:
        keys = Spans.of([message.key() or b"" for message in batch.messages])
        rows = rows[keys.ends[rows] > keys.starts[rows]]
        faults: dict[int, RejectedError] = {}
        if self._has_integer_keys:
            _read_integers(plan, keys, rows, batch, faults)
        else:
            is_avro = self._keys.claims(batch.messages, keys, rows)
            if len(plan.plain_keys) == len(plan.in_key):
                plain = rows[~is_avro]
                rows = rows[is_avro]
                for column, (kind, _) in plan.plain_keys.items():
                    batch.put(column, kind, plain, [keys.at(row) for row in plain.tolist()])
            self._read_avro_keys(plan, keys, rows, batch, faults)
        for row, fault in faults.items():
            batch.faults.setdefault(row, fault)
            for column in plan.in_key:
                batch.cells[column, :, row] = (plan.unknown[column], 0, 0, 0)

    def _read_avro_keys(
        self, plan: _Plan, keys: Spans, rows: Ints, batch: _Batch, faults: dict[int, RejectedError]
    ) -> None:
        bodies, schemas = self._keys.open(batch.messages, keys, rows, faults)
        shift = batch.append(keys)
        for schema, rows in schemas:
            if schema not in plan.key_codes:
                plan.key_codes[schema] = program(schema, plan.in_key, plan.paths, self._kinds)
            for row in _walk(schema, plan.key_codes[schema], bodies, rows, batch, "key").tolist():
                faults[row] = batch.faults[row]
            for column in plan.in_key:
                batch.cells[column][START : END + 1, rows] += shift


def too_large(size: int, limit: int) -> RejectedError:
    return RejectedError(
        Reason.TOO_LARGE, f"it has {size:,} bytes, and limits.message_bytes is {limit:,}"
    )


def _walk(schema: Schema, code: Ints, bodies: Spans, rows: Ints, batch: _Batch, part: str) -> Ints:
    """Fill the batch's cells from these rows' Avro bodies, and return the unreadable rows."""
    outcomes = np.zeros(len(batch.messages), np.int64)
    walk.walk(code, bodies.octets, bodies.starts, bodies.ends, rows, batch.cells, outcomes)
    unread = np.flatnonzero(outcomes)
    for row, outcome in zip(unread.tolist(), outcomes[unread].tolist(), strict=True):
        reason = Reason.BAD_AVRO
        if outcome > 0:
            detail = f"{outcome} bytes follow the {schema.name}"
        elif outcome == walk.TOO_DEEP:
            reason = Reason.TOO_LARGE
            detail = f"the {part} is nested more than {walk.MAX_NESTING} deep"
        else:
            cause = "cut off" if outcome == walk.CUT_OFF else "malformed"
            detail = f"the {part} is not a {schema.name}: it is {cause}"
        batch.faults.setdefault(row, RejectedError(reason, detail))
    return unread


def _read_integers(
    plan: _Plan, keys: Spans, rows: Ints, batch: _Batch, faults: dict[int, RejectedError]
) -> None:
    """Read keys that are big-endian integers, as Kafka's own serializers write them."""
    for row in rows.tolist():
        if len(key := keys.at(row)) not in (2, 4, 8):
            detail = f"{KEY} has {len(key)} bytes, so it is no integer: check responses.key_format"
            faults[row] = RejectedError(Reason.BAD_VALUE, detail)
            continue
        for column, (_, kind) in plan.plain_keys.items():
            batch.cells[column, :, row] = (kind, 0, 0, int.from_bytes(key, signed=True))


def _read_beside(path: str, column: int, kind: int, rows: Ints, batch: _Batch) -> None:
    messages = [batch.messages[row] for row in rows.tolist()]
    if path == TIMESTAMP:
        times = np.fromiter(_stamps(messages), np.int64, len(rows))
        batch.cells[column, KIND, rows[times > 0]] = kind
        batch.cells[column, NUMBER, rows] = np.maximum(times, 0)
        return
    name = path.removeprefix(HEADER)
    found = [dict(raw_headers(message)).get(name) for message in messages]
    present = np.array([value is not None for value in found], np.bool_)
    octets = [one.encode() if isinstance(one, str) else one for one in found if one is not None]
    batch.put(column, kind, rows[present], octets)


def _stamps(messages: Sequence[Message]) -> Iterator[int]:
    for message in messages:
        sort, time = message.timestamp()
        yield 0 if sort == TIMESTAMP_NOT_AVAILABLE else time
