"""Read xlsx workbooks: pick the sheet, and take its cells as the spreadsheet shows them."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import openpyxl

from streambma.errors import InputError
from streambma.ingest.convert.cells import Cell, to_cell
from streambma.ingest.tables.formats.grid import HEAD_ROWS, Row, filled, read_grid
from streambma.ingest.tables.sheets.sheet import Sheet

_ZERO_PADDED = re.compile("00+")


def read_workbook(source: str, data: bytes, wanted: str | None) -> Sheet:
    # openpyxl warns of styles and extensions that it drops, none of which bears on the values.
    with (
        warnings.catch_warnings(action="ignore", category=UserWarning),
        closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book,
    ):
        if wanted is not None:
            return read_grid(source, _rows(_named(source, book.worksheets, wanted)), unit="row")
        visible = [page for page in book.worksheets if page.sheet_state == "visible"]
        chosen, *others = [page for page in visible if _holds_table(page)] or visible
        sheet = read_grid(source, _rows(chosen), unit="row")
        if others:
            sheet.notes.append(
                f"The sheet {chosen.title!r} is read, and not {_titles(others)}. "
                "Pass --sheet to choose."
            )
        return sheet


def _named(source: str, pages: list[Any], wanted: str) -> Any:
    for page in pages:
        if page.title.strip().casefold() == wanted.strip().casefold():
            return page
    if wanted.isdecimal() and 1 <= int(wanted) <= len(pages):
        return pages[int(wanted) - 1]
    raise InputError(f"{source} has no sheet {wanted!r}. Pass --sheet one of {_titles(pages)}.")


def _titles(pages: list[Any]) -> str:
    return ", ".join(repr(page.title) for page in pages)


def _holds_table(page: Any) -> bool:
    return sum(len(filled(cells)) > 1 for _, cells in islice(_rows(page), HEAD_ROWS)) > 1


def _rows(page: Any) -> Iterator[Row]:
    # Some programs state a size that is too small, and openpyxl would stop there.
    page.reset_dimensions()
    for place, cells in enumerate(page.iter_rows(), 1):
        yield place, [_shown(cell) for cell in cells]


def _shown(cell: Any) -> Cell:
    value = to_cell(cell.value)
    if cell.data_type == "n" and str(value).isdecimal():
        digits = cell.number_format or ""
        if _ZERO_PADDED.fullmatch(digits):
            return str(value).zfill(len(digits))
    return value
