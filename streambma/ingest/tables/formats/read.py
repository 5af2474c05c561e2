"""Open a user's file as a table, telling its format from its content."""

import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streambma.errors import EmptyTableError, InputError
from streambma.ingest.tables.formats.delimited import read_delimited
from streambma.ingest.tables.formats.encoding import decode
from streambma.ingest.tables.formats.nested import read_avro, read_json
from streambma.ingest.tables.sheets.read_options import ReadOptions
from streambma.ingest.tables.sheets.sheet import Sheet
from streambma.ingest.tables.sheets.table import Table

__all__ = ["ReadOptions", "read_table"]

_DETECT = ReadOptions()
# Comments are let through, so that the error speaks of JSON and not of CSV.
_JSON = re.compile(r'\s*+(?:(?:#|//).*+\s*+)*+(\[\s*)?\{\s*["\'}]|\s*\[\s*\]\s*\Z')
_FENCE = re.compile(r"(?<![^\r\n]) {0,3}(?:`{3,}|~{3,}) ?[\w+-]*[ \t,;]*(?![^\r\n])")
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table)", re.I)
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or has a password. Save it as plain xlsx or CSV",
    b"BZh91AY": "compressed with bzip2. Unpack it first",
    b"\xfd7zXZ": "compressed with xz. Unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it first",
}


def read_table(path: Path, options: ReadOptions = _DETECT) -> Table:
    """Read CSV, TSV, JSON Lines, Avro, Parquet or xlsx, gzipped or not, from a file or a pipe."""
    source = path.name or str(path)
    sheet = _parse(source, _load(path), options)
    sheet.drop_empty_rows()
    if not len(sheet.places):
        raise EmptyTableError(f"{source} has no rows of data.")
    return Table(source, sheet, options)


def _load(path: Path) -> bytes:
    try:
        data = path.read_bytes()
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file in it.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        return gzip.decompress(data)
    except (EOFError, OSError, zlib.error):
        raise InputError(f"{path} is a cut-off or damaged gzip file. Copy it again.") from None


def _parse(source: str, data: bytes, options: ReadOptions) -> Sheet:
    # The second test keeps a CSV file whose first header is PAR1 from being taken for Parquet.
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15"):
        from streambma.ingest.tables.formats.parquet import read_parquet

        with _reading(source, "Parquet"):
            return read_parquet(source, data)
    if data.startswith(b"Obj\x01"):
        with _reading(source, "Avro"):
            return read_avro(source, data)
    if data.startswith(b"PK\x03\x04"):
        if b"xl/" not in data:
            raise InputError(f"{source} is a zip archive but not xlsx. Unpack it, or save as xlsx.")
        from streambma.ingest.tables.formats.workbook import read_workbook

        with _reading(source, "xlsx"):
            return read_workbook(source, data, options.sheet)
    for magic, advice in _REFUSED.items():
        if data.startswith(magic):
            raise InputError(f"{source} is {advice}.")
    text, notes = decode(source, data, options.encoding)
    text = _without_fences(text, notes)
    if _MARKUP.match(text):
        raise InputError(f"{source} is HTML or XML. Save it as xlsx or CSV.")
    if _JSON.match(text):
        sheet = read_json(source, text)
    else:
        sheet = read_delimited(source, text, options.delimiter)
    sheet.notes[:0] = notes
    return sheet


def _without_fences(text: str, notes: list[str]) -> str:
    """Empty the lines of a Markdown code fence. One within a quoted cell is the cell's own."""
    if "```" not in text and "~~~" not in text:
        return text
    end = len(text.rstrip())
    parts = []
    kept = 0
    counted = 0
    quotes = 0
    for fence in _FENCE.finditer(text):
        quotes += text.count('"', counted, fence.start())
        counted = fence.start()
        if quotes % 2 == 0 or fence.end() >= end:
            parts.append(text[kept : fence.start()])
            kept = fence.end()
    if parts:
        notes.append("The Markdown code fence (```) around the table is skipped.")
    return "".join([*parts, text[kept:]])


@contextmanager
def _reading(source: str, form: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        # On damaged bytes these libraries raise nearly every built-in type of error.
        cause = (str(error) or type(error).__name__).splitlines()[0][:120]
        cause = "".join(filter(str.isprintable, cause))
        raise InputError(
            f"{source} cannot be read as {form} ({cause}). It may be cut off; export it again."
        ) from error
