"""Turn rows of text or of a workbook into columns: find the header, and drop titles and footers."""

import re
from array import array
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from statistics import multimode

import numpy as np

from streambma.errors import InputError
from streambma.ingest.convert.cells import FLAGS, MISSING, Cell, is_gap, quote, tidy
from streambma.ingest.convert.dates import is_time
from streambma.ingest.convert.numerals import is_number
from streambma.ingest.tables.sheets.column import ColumnBuilder
from streambma.ingest.tables.sheets.sheet import Sheet

Row = tuple[int, Sequence[Cell]]  # its place in the file, and its cells

HEAD_ROWS = 200
# Small enough that the garbage collector seldom sees a row.
_BATCH_ROWS = 256
_UNIT = re.compile(r"\(.*\)|\[.*\]|:?[-–—]+:?")
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|average:?|mean:?", re.I)


def filled(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in map(tidy, cells) if cell != ""]


def read_grid(source: str, rows: Iterator[Row], *, unit: str) -> Sheet:
    """Find the header among these rows, and collect the rows below it into a sheet.

    Lines must be as long as the header; a workbook's rows end at their last value.
    """
    head = list(islice((row for row in rows if filled(row[1])), HEAD_ROWS))
    if not head:
        raise InputError(f"{source} is empty.")
    start = _find_header([cells for _, cells in head])
    place, cells = head[start]
    if all(map(_is_value, filled(cells))):
        raise InputError(
            f"{source}, {unit} {place}: values stand where the header should be. "
            f"Add a {unit} of column names above them."
        )
    headers = [" ".join(str(tidy(cell)).split()) for cell in cells]
    body = [cells for _, cells in head[start + 1 :]]
    if unit == "row":
        headers += [""] * (max(map(len, body), default=0) - len(headers))
    elif _has_row_names(headers, body):
        headers.insert(0, "")
    units = _has_units(body)
    sheet = _collect(source, headers, chain(head[start + 1 + units :], rows), unit)
    if units:
        sheet.notes.append(f"The units or labels at {unit} {head[start + 1][0]} are skipped.")
    if start:
        title = quote(filled(head[0][1])[0])
        sheet.notes.insert(0, f"The header is {unit} {place}; the title {title} is skipped.")
    sheet.drop_empty_rows()
    _drop_repeated_headers(sheet)
    _drop_footer(sheet)
    return sheet


def _is_value(cell: Cell) -> bool:
    return cell in MISSING or str(cell).lower() in FLAGS or is_number(cell) or is_time(cell)


def _find_header(rows: list[Sequence[Cell]]) -> int:
    """The fullest row of names before the data starts."""
    # An index column has no name, so an empty first cell counts.
    sizes = [len(filled(cells[1:])) + 1 for cells in rows]
    usual = max(multimode(sizes))
    width = max(multimode(map(len, rows)))
    full = [index for index, size in enumerate(sizes) if size >= usual]
    named = [index for index in full[:3] if not any(map(_is_value, filled(rows[index])))]
    if named:
        return max(named, key=lambda index: min(len(filled(rows[index])), width, sizes[index]))
    return next(index for index, size in enumerate(sizes) if size > usual / 2)


def _has_row_names(headers: list[str], body: list[Sequence[Cell]]) -> bool:
    """Whether the rows begin with a number that has no header, as R's write.table makes them."""
    return (
        len(body) > 1
        and all(len(cells) == len(headers) + 1 for cells in body)
        and any(filled(cells[-1:]) for cells in body)
        # Unquoted decimal commas also add a field, so only R's own numbering is trusted.
        and all(cells[0] == str(number) for number, cells in enumerate(body, 1))
    )


def _has_units(body: list[Sequence[Cell]]) -> bool:
    """Whether the first row only describes the columns, with "(s)" or a survey's questions."""
    if len(body) < 3 or any(_is_value(cell) and not is_gap(cell) for cell in filled(body[0])):
        return False
    if all(_UNIT.fullmatch(str(cell)) for cell in filled(body[0])):
        return True
    # One word above numbers may be a typo, and is reported as one.
    above_numbers = [
        not is_gap(label) and all(map(is_number, below))
        for label, *below in zip(*(map(tidy, cells) for cells in body[:3]), strict=False)
    ]
    return sum(above_numbers) > 1


def _collect(source: str, headers: list[str], rows: Iterator[Row], unit: str) -> Sheet:
    builders = [ColumnBuilder(header) for header in headers]
    places = array("q")
    width = len(headers)
    while batch := list(islice(rows, _BATCH_ROWS)):
        places.extend([place for place, _ in batch])
        lines = [
            cells if len(cells) == width else _fit(source, headers, (place, cells), unit)
            for place, cells in batch
        ]
        for builder, cells in zip(builders, zip(*lines, strict=True), strict=True):
            builder.extend(cells)
    return Sheet([builder.build() for builder in builders], np.asarray(places), unit)


def _fit(source: str, headers: list[str], row: Row, unit: str) -> Sequence[Cell]:
    place, cells = row
    width = len(headers)
    values = filled(cells)
    if extra := filled(cells[width:]):
        fault = f"{quote(extra[0])} lies beyond the last column"
        cure = "Quote any value that holds the delimiter" if unit == "line" else "Give it a header"
    elif unit == "line" and values and any(headers[len(cells) :]) and not _is_remark(cells):
        fault = f"column {next(filter(None, headers[len(cells) :]))!r} is missing"
        cure = "Complete the line, or remove it"
    else:
        return [*cells[:width], *[""] * (width - len(cells))]
    raise InputError(
        f"{source}, {unit} {place}: {fault}; the header has {width} fields "
        f"and this {unit} has {len(cells)}. {cure}."
    )


def _is_remark(cells: Sequence[Cell]) -> bool:
    """Whether a row holds only a comment or a sentence."""
    text = str(tidy(cells[0]))
    prose = text.startswith(("#", "(")) or len(text.split()) > 2
    return prose and not filled(cells[1:]) and not _is_value(text)


def _drop_repeated_headers(sheet: Sheet) -> None:
    """Drop the rows that repeat the header, as in files that were joined end to end."""
    repeated = np.logical_and.reduce([column.rows_with(column.header) for column in sheet.columns])
    if repeated.any():
        place = sheet.places[repeated][0]
        sheet.notes.append(f"Repeats of the header are skipped, the first at {sheet.unit} {place}.")
        sheet.drop(repeated)


def _drop_footer(sheet: Sheet) -> None:
    footer = np.zeros(len(sheet.places), dtype=np.bool_)
    for row in reversed(range(len(footer)) if len(sheet.columns) > 1 else []):
        cells = [column.cells[column.codes[row]] for column in sheet.columns]
        label = filled(cells)[0]
        # A word that also stands in other rows is a level, and no label of totals.
        column = sheet.columns[cells.index(label)]
        totals = _TOTAL.fullmatch(str(label)) and column.rows_with(label).sum() == 1
        if not (totals or _is_remark(cells)):
            break
        footer[row] = True
        sheet.notes.append(
            f"The footer {quote(label)} at {sheet.unit} {sheet.places[row]} is skipped."
        )
    sheet.drop(footer)
