"""Read JSON and Avro records into columns, with nested fields under dotted names."""

import io
import json
import re
from array import array
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from streambma.errors import InputError
from streambma.ingest.convert.cells import Cell, tidy, to_cell
from streambma.ingest.tables.sheets.column import ColumnBuilder
from streambma.ingest.tables.sheets.sheet import Sheet

_BATCH_ROWS = 256
_SPACE = re.compile(r"[\s\ufeff]*")
_SPACE_OR_COMMA = re.compile(r"\s*,?\s*")


def read_json(source: str, text: str) -> Sheet:
    """Read JSON Lines, objects that span several lines, or one array of objects."""
    return collect(source, _json_values(source, text), unit="line")


def read_avro(source: str, data: bytes) -> Sheet:
    import fastavro

    return collect(source, enumerate(fastavro.reader(io.BytesIO(data)), 1), unit="record")


def collect(source: str, records: Iterator[tuple[int, Any]], *, unit: str) -> Sheet:
    builders: dict[str, ColumnBuilder] = {}
    places = array("q")
    while batch := list(islice(records, _BATCH_ROWS)):
        rows = []
        for place, record in batch:
            try:
                rows.append(_unique(_flatten(record)))
            except InputError as error:
                raise InputError(f"{source}, {unit} {place}: {error}") from None
        for name in dict.fromkeys(name for row in rows for name in row):
            if name not in builders:
                builders[name] = ColumnBuilder(name)
            builders[name].pad(len(places))
            builders[name].extend([row.get(name, "") for row in rows])
        places.extend([place for place, _ in batch])
    for builder in builders.values():
        builder.pad(len(places))
    # A nested record that is null in some rows is no column of its own.
    parents = {name[:end] for name in builders for end, mark in enumerate(name) if mark == "."}
    columns = [builder.build() for builder in builders.values()]
    columns = [column for column in columns if column.header not in parents or column.cells != [""]]
    return Sheet(columns, np.asarray(places), unit)


def _flatten(record: object, prefix: str = "") -> list[tuple[str, Cell]]:
    if not isinstance(record, Mapping):
        raise InputError('a record with named fields is needed, such as {"correct": 1}.')
    pairs = []
    for key, value in record.items():
        name = f"{prefix}{tidy(key)}"
        if isinstance(value, dict):
            pairs += _flatten(value, name + ".")
        else:
            pairs.append((name, to_cell(value)))
    return pairs


def _unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    fields = {}
    for name, value in pairs:
        if name in fields:
            raise InputError(f"the field {name!r} occurs twice. Rename or remove one.")
        fields[name] = value
    return fields


def _json_values(source: str, text: str) -> Iterator[tuple[int, Any]]:
    decoder = json.JSONDecoder(object_pairs_hook=_unique)
    text = text.rstrip() if "\n" in text else text.rstrip().replace("\r", "\n")
    line = 1
    counted = 0
    end = 0
    stop = len(text)
    between = _SPACE
    if text.lstrip().startswith("["):
        if not text.endswith("]"):
            raise InputError(f"{source}: the JSON array is not closed. Export the file again.")
        end = text.index("[") + 1
        stop = stop - 1
        between = _SPACE_OR_COMMA
    while (gap := between.match(text, end)) and (start := gap.end()) < stop:
        line += text.count("\n", counted, start)
        counted = start
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            at = f"line {error.lineno}, character {error.colno}"
            raise InputError(
                f"{source}, line {line}: the record is not valid JSON "
                f"({error.msg.removesuffix(' at')} at {at}). Correct it, or remove it."
            ) from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{source}, line {line}: {error}") from None
        yield line, value
