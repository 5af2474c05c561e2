"""Read CSV and its kin: find the delimiter, and split the lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from streambma.errors import InputError
from streambma.ingest.tables.formats.grid import HEAD_ROWS, Row, filled, read_grid
from streambma.ingest.tables.sheets.sheet import Sheet

# The comma loses a tie, since it also occurs inside numbers and names.
_DELIMITERS = "\t;|,"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.I)
_SAMPLE = 1 << 18


def read_delimited(source: str, text: str, delimiter: str | None) -> Sheet:
    # An essay in one cell can pass the module's default of 128 KiB.
    csv.field_size_limit(2**31 - 1)
    if declared := _DECLARED.match(text):
        text = text[declared.end() :]
        delimiter = delimiter or declared[1]
    delimiter = delimiter or max(_DELIMITERS, key=lambda mark: _regularity(text[:_SAMPLE], mark))
    if '" ' in text and delimiter != " ":
        # Strict parsing catches an open quote, but would also refuse a space after a closed one.
        text = re.sub(rf'" +(?=[{re.escape(delimiter)}\r\n]|\Z)', '"', text)
    sheet = read_grid(source, _rows(source, text, delimiter), unit="line")
    sheet.delimiter = delimiter
    return sheet


def _regularity(sample: str, delimiter: str) -> int:
    """The number of lines that the delimiter splits into the same number of fields."""
    reader = csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows = islice(filter(filled, reader), HEAD_ROWS)
    return max(Counter(len(cells) for cells in rows if len(cells) > 1).values(), default=0)


def _rows(source: str, text: str, delimiter: str) -> Iterator[Row]:
    # StringIO would hold four bytes for each character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{source}, line {line}: a quoted value is not closed properly. "
            'Close it, and write a quote inside it twice ("").'
        ) from None
