"""List the fields that a sample of events has, by the paths that the settings would use."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from confluent_kafka import Message

from streambma.ingest.events.batch_column import BatchColumn
from streambma.ingest.events.extraction import Extractor, Table
from streambma.settings.responses import HEADER, KEY, TYPE
from streambma.settings.sections import Settings
from streambma.wire.avro import kinds
from streambma.wire.avro.framing import Writers
from streambma.wire.avro.logical import is_converted
from streambma.wire.avro.schemas import Schema
from streambma.wire.headers import raw_headers
from streambma.wire.rejection import RejectedError

Fields = dict[str, Any]
_MAX_PATHS = 500


def survey(settings: Settings, writers: Writers, messages: Sequence[Message]) -> list[Fields]:
    """List each event's values by path, with None for a null.

    An event whose body cannot be decoded still has its key and headers.
    """

    def extract(paths: list[str]) -> Table:
        extractor = Extractor(settings.responses, writers, lambda schema: paths)
        return extractor.extract(messages, settings.limits.message_bytes)

    found = {TYPE: None}
    for schema, _ in extract([TYPE]).schemas:
        found |= dict.fromkeys(islice(_paths(schema, schema.parsed, "", ()), _MAX_PATHS))
    found[KEY] = None
    for message in messages:
        with suppress(RejectedError):
            schema = writers.of_prefix(message.key())
            found |= dict.fromkeys(islice(_paths(schema, schema.parsed, KEY, ()), _MAX_PATHS))
        found |= dict.fromkeys(HEADER + name for name, _ in raw_headers(message))
    paths = list(found)[: 2 * _MAX_PATHS]
    table = extract(paths)
    events: list[Fields] = [{} for _ in messages]
    for path, cells in zip(paths, table.cells, strict=True):
        column = BatchColumn(table.data, cells, table.kinds, {})
        codes, values = column.checked(lambda value, _: value, None)
        for fields, code, form in zip(events, codes.tolist(), column.forms.tolist(), strict=True):
            if form >= kinds.NULL:
                fields.update(leaves(values[code], path))
    return events


def leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """The plain values within a decoded one, by their paths."""
    if not isinstance(value, dict):
        yield path, value
        return
    for name, inner in value.items():
        yield from leaves(inner, _step(path, name))


def _paths(schema: Schema, node: Any, path: str, within: tuple[str, ...]) -> Iterator[str]:
    """The paths of the values within one node of a schema.

    A record is not followed into itself, and an array of records only to its first.
    """
    branches = _branches(schema, node)
    if path and sum("fields" in branch for branch in branches) > 1:
        yield _step(path, TYPE)
    for branch in branches:
        if "fields" in branch and branch["name"] not in within:
            for field in branch["fields"]:
                further = (*within, branch["name"])
                yield from _paths(schema, field["type"], _step(path, field["name"]), further)
        if "items" in branch and any("fields" in b for b in _branches(schema, branch["items"])):
            yield from _paths(schema, branch["items"], f"{path}[0]", within)
        elif path and branch["type"] != "null" and ("fields" not in branch or is_converted(branch)):
            yield path


def _branches(schema: Schema, node: Any) -> list[dict[str, Any]]:
    if isinstance(node, list):
        return [branch for one in node for branch in _branches(schema, one)]
    return [schema.resolved(node)]


def _step(path: str, name: str) -> str:
    return f"{path}.{name}" if path else name
