"""Read Parquet files, whose structs and maps become columns with dotted names."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from streambma.ingest.convert.cells import tidy, to_cell
from streambma.ingest.tables.formats.nested import collect
from streambma.ingest.tables.sheets.column import Column, ColumnBuilder
from streambma.ingest.tables.sheets.sheet import Sheet

_BATCH_ROWS = 65_536


def read_parquet(source: str, data: bytes) -> Sheet:
    file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
    table = file.read(use_threads=False)
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    columns = [
        column
        for name, values in zip(table.column_names, table.columns, strict=True)
        for column in _columns(source, str(tidy(name)), values)
    ]
    return Sheet(columns, np.arange(1, table.num_rows + 1), "row")


def _columns(source: str, name: str, values: Any) -> list[Column]:
    if pa.types.is_map(values.type):
        records = ({name: dict(pairs or ())} for pairs in _python_values(values))
        return collect(source, enumerate(records, 1), unit="row").columns
    if pa.types.is_timestamp(values.type):
        # Python holds no nanoseconds, and dropping the zone leaves the instant in UTC.
        values = values.cast(pa.timestamp("us"), safe=False)
    builder = ColumnBuilder(name)
    builder.extend(map(to_cell, _python_values(values)))
    return [builder.build()]


def _python_values(values: Any) -> Iterator[Any]:
    for start in range(0, len(values), _BATCH_ROWS):
        yield from values.slice(start, _BATCH_ROWS).to_pylist()
