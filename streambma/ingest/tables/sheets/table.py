"""A user's table, whose columns are converted on request and checked cell by cell."""

import difflib
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from streambma.errors import InputError
from streambma.ingest.convert import dates
from streambma.ingest.convert.cells import ANSWERS, MISSING, Cell, is_gap, quote, skeleton, tidy
from streambma.ingest.convert.faults import UnusableValueError
from streambma.ingest.convert.ids import identifier
from streambma.ingest.convert.levels import level, level_positions
from streambma.ingest.convert.numerals import decimal_mark, is_ambiguous, is_number, parse_number
from streambma.ingest.convert.outcomes import outcome
from streambma.ingest.convert.policy import TABLES
from streambma.ingest.convert.times import instant
from streambma.ingest.convert.units import SPREADSHEET, SPREADSHEET_DAYS
from streambma.ingest.tables.sheets.column import Column
from streambma.ingest.tables.sheets.column_kinds import Kind, is_zero_padded, judge
from streambma.ingest.tables.sheets.read_options import ReadOptions
from streambma.ingest.tables.sheets.sheet import Sheet

__all__ = ["CellError", "Kind", "Table"]

_T = TypeVar("_T")
_NAMES_SHOWN = 30
_ROUNDED_ID = re.compile(r"\d[.,]\d+E\+\d\d")
_WHOLE_FLOAT = re.compile(r"-?\d+\.0")


class CellError(InputError):
    """Cells of one column cannot be converted. `rows` marks them."""

    def __init__(self, message: str, rows: NDArray[np.bool_]) -> None:
        super().__init__(message)
        self.rows = rows


class Table:
    """The named columns of a file, each converted when it is asked for.

    `notes` grows as columns are converted, so show it after the last conversion.
    """

    def __init__(self, source: str, sheet: Sheet, options: ReadOptions) -> None:
        self.source = source
        self.notes = list(sheet.notes)
        self.data_rows = np.arange(len(sheet.places))
        self._sheet = sheet
        self._options = options
        self._kinds: dict[str, Kind] = {}
        self._columns = self._name_columns(sheet.columns)
        self.names = tuple(self._columns)
        if twins := _twins(self.names, _key):
            self._note(f"{twins} are taken as different columns.")

    def __len__(self) -> int:
        return len(self.data_rows)

    def where(self, row: int) -> str:
        """The place of a row, counted from 0, as the user's editor shows it."""
        return f"{self._sheet.unit} {self._sheet.places[self.data_rows[row]]}"

    def keep(self, rows: NDArray[np.bool_]) -> None:
        """Drop the other rows. `data_rows` still says which of the file's rows each one is."""
        self.data_rows = self.data_rows[rows]
        self._columns = {name: column.take(rows) for name, column in self._columns.items()}
        self._kinds.clear()

    def column(self, name: str) -> Column:
        return self._columns[self.require(name)]

    def distinct(self, *names: str) -> int:
        """The number of different rows that these columns have."""
        if len(names) == 1:
            return len(self.column(names[0]).cells)
        return len(set(zip(*(self.column(name).codes.tolist() for name in names), strict=True)))

    def find(self, name: str) -> str | None:
        """The header that matches, whatever its letter case, spaces, underscores and hyphens."""
        name = str(tidy(name))
        if name in self._columns:
            return name
        matches = [header for header in self.names if _key(header) == _key(name)]
        if len(matches) > 1:
            raise InputError(
                f"{self.source}: {name!r} could be the column {' or '.join(map(repr, matches))}. "
                "Give the exact name, or rename one."
            )
        return matches[0] if matches else None

    def require(self, name: str) -> str:
        if (header := self.find(name)) is not None:
            return header
        by_key = {_key(header): header for header in self.names}
        nearest = difflib.get_close_matches(_key(name), by_key, n=1)
        hint = f" Did you mean {by_key[nearest[0]]!r}?" if nearest else ""
        shown = ", ".join(map(quote, self.names[:_NAMES_SHOWN]))
        if len(self.names) > _NAMES_SHOWN:
            shown += f" and {len(self.names) - _NAMES_SHOWN} more"
        raise InputError(f"{self.source} has no column {name!r}.{hint} Its columns are {shown}.")

    def kind(self, name: str) -> Kind:
        name = self.require(name)
        if name not in self._kinds:
            column = self._columns[name]
            self._kinds[name] = judge(column, first=name == self.names[0])
            if self._kinds[name] is Kind.TEXT and (
                padded := next(filter(is_zero_padded, column.cells), None)
            ):
                self._note(f"Column {name!r} is read as text, since it holds {quote(padded)}.")
        return self._kinds[name]

    def text(self, name: str) -> list[str | None]:
        """Read a column as ids or names of levels, with None where one is missing."""
        return _spread(self._texts(name), self.column(name))

    def levels(self, name: str, levels: Sequence[str]) -> NDArray[np.float64]:
        """The position of each row's level, with NaN where it is missing, and -1 if unknown."""
        convert = partial(level, TABLES, level_positions(levels), math.nan)
        positions = _each(convert, self._texts(name), -1.0)
        return np.array(positions, np.float64)[self.column(name).codes]

    def numbers(self, name: str) -> NDArray[np.float64]:
        """Read a column as numbers, with NaN for a gap, and 1 and 0 for true and false."""
        name = self.require(name)
        column = self._columns[name]
        mark = self._decimal_mark(name)
        # Among other numbers, "no" is a stray word rather than a zero.
        binary = all(parse_number(cell, mark) in (None, 0, 1) for cell in column.cells)
        words = ANSWERS if binary else {}

        def convert(cell: Cell) -> float | None:
            number = parse_number(cell, mark)
            return words.get(str(cell).lower()) if number is None else number

        def fault(cell: Cell) -> str:
            if is_number(cell):
                return f"does not fit the decimal mark {mark!r}. Correct it, or set --decimal."
            return "is not a number. Correct it, or leave the cell empty."

        return np.array(self._convert(name, convert, math.nan, fault), np.float64)[column.codes]

    def answers(self, name: str, outcomes: Mapping[str, float] = {}) -> NDArray[np.float64]:
        """Read a column as answers: 1 for right, 0 for wrong, and NaN for a gap."""
        name = self.require(name)
        policy = replace(
            TABLES,
            decimal_marks=self._options.decimal or TABLES.decimal_marks,
            answer_words={**TABLES.answer_words, **outcomes},
        )
        convert = partial(outcome, policy, None)
        fault = "is not an answer. Use 1 and 0, true and false, or yes and no."
        values = self._convert(name, convert, math.nan, lambda _: fault)
        return np.array(values, np.float64)[self._columns[name].codes]

    def times(self, name: str) -> list[int | None]:
        """Read a column as milliseconds since 1970, with None for a gap. No zone means UTC."""
        name = self.require(name)
        column = self._columns[name]
        order = self._date_order(name)
        mark = self._decimal_mark(name)
        policy = replace(TABLES, decimal_marks=mark, date_order=order)
        low, high = SPREADSHEET_DAYS
        numbers = (parse_number(cell, mark) for cell in column.cells)
        first = next((number for number in numbers if number is not None), 0)
        if low <= first <= high and all(n is None or low <= n <= high for n in numbers):
            self._note(f"The numbers in column {name!r} are read as a spreadsheet's dates.")
            policy = replace(policy, time_units=(SPREADSHEET,))

        def fault(cell: Cell) -> str:
            if dates.is_ambiguous_date(cell):
                return f"is not a date in the order {order}. Correct it, or set --date-order."
            return "is not a date and time. Write it as 2024-01-31 14:30:00+01:00."

        return _spread(self._convert(name, partial(instant, policy), None, fault), column)

    def times_of_day(self, name: str) -> list[int | None]:
        """Read a column as milliseconds since midnight, with None for a gap."""
        fault = "is not a time of day. Write it as 14:30:00."
        values = self._convert(self.require(name), dates.time_of_day, None, lambda _: fault)
        return _spread(values, self.column(name))

    def _name_columns(self, columns: list[Column]) -> dict[str, Column]:
        named: dict[str, Column] = {}
        headers = {column.header for column in columns}
        for position, column in enumerate(columns, 1):
            if not column.header and column.cells in ([], [""]):
                continue
            name = stem = column.header or f"column {position}"
            copy = 1
            while name in named or (name != column.header and name in headers):
                copy += 1
                name = f"{stem} ({copy})"
            if column.header and copy > 1:
                self._note(f"The header {stem!r} is repeated; column {position} is named {name!r}.")
            named[name] = column
        return named

    def _texts(self, name: str) -> list[str | None]:
        """The text of each distinct cell, or None where it is missing."""
        name = self.require(name)
        cells = self._columns[name].cells
        texts = [None if cell in MISSING else identifier(TABLES, cell) for cell in cells]
        present = list(filter(None, texts))
        if rounded := next(filter(_ROUNDED_ID.fullmatch, present), None):
            self._note(
                f"Column {name!r} holds {rounded!r}. A spreadsheet may have rounded its "
                "identifiers, so that different ones are now equal."
            )
        if twins := _twins(present, skeleton):
            self._note(f"In column {name!r}, {twins} are taken as different values.")
        # pandas saves whole numbers as 7.0 once their column has a gap.
        if all(map(_WHOLE_FLOAT.fullmatch, present)):
            return [text and text.removesuffix(".0") for text in texts]
        return texts

    def _convert(
        self,
        name: str,
        convert: Callable[[Cell], _T | None],
        missing: _T,
        fault: Callable[[Cell], str],
    ) -> list[_T]:
        """A value for each distinct cell, or an error for the first row that has none."""
        cells = self._columns[name].cells
        values = _each(convert, cells, None)
        bad = [code for code, v in enumerate(values) if v is None and not is_gap(cells[code])]
        if bad:
            raise self._error(name, bad, fault)
        return [missing if value is None else value for value in values]

    def _error(self, name: str, codes: list[int], fault: Callable[[Cell], str]) -> InputError:
        column = self._columns[name]
        faulty = np.isin(column.codes, codes)
        rows = np.flatnonzero(faulty)
        cell = column.cells[column.codes[rows[0]]]
        more = f" The column has {len(rows):,} such cells." if len(rows) > 1 else ""
        place = f"{self.source}, {self.where(int(rows[0]))}, column {name!r}"
        return CellError(f"{place}: {quote(cell)} {fault(cell)}{more}", faulty)

    def _decimal_mark(self, name: str) -> str:
        cells = self._columns[name].cells
        if mark := self._options.decimal or decimal_mark(cells):
            return mark
        doubtful = [code for code, cell in enumerate(cells) if is_ambiguous(cell)]
        if not doubtful:
            return "."
        # Semicolons between the fields are the sign of a place where 1.234 is a thousand.
        points = self._sheet.delimiter != ";" and all("." in str(cells[code]) for code in doubtful)
        if points and self._proven_marks != {","}:
            return "."
        if len(self._proven_marks) == 1:
            (mark,) = self._proven_marks
            self._note(f"Column {name!r} is read with the other columns' decimal mark, {mark!r}.")
            return mark
        fault = "may hold a decimal mark or a thousands separator. Pass --decimal . or --decimal ,"
        raise self._error(name, doubtful, lambda _: fault + " to say which.")

    @cached_property
    def _proven_marks(self) -> set[str]:
        marks = {name: decimal_mark(column.cells) for name, column in self._columns.items()}
        return {mark for name, mark in marks.items() if mark and self.kind(name) is Kind.NUMBER}

    def _date_order(self, name: str) -> str:
        cells = self._columns[name].cells
        if order := self._options.date_order or dates.proven_order(cells):
            return order
        doubtful = [code for code, cell in enumerate(cells) if dates.is_ambiguous_date(cell)]
        if doubtful:
            fault = "may start with the day or the month. Pass --date-order dmy or mdy."
            raise self._error(name, doubtful, lambda _: fault)
        return "dmy"

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


def _each(convert: Callable[[Any], _T], values: Sequence[Any], unusable: _T) -> list[_T]:
    """Convert each value, with `unusable` in place of one that is refused."""
    converted = []
    for value in values:
        try:
            converted.append(convert(value))
        except UnusableValueError:
            converted.append(unusable)
    return converted


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()


def _twins(words: Sequence[str], key: Callable[[str], str]) -> str | None:
    """The first two words that are likely one word in two spellings."""
    seen: dict[str, str] = {}
    for word in words:
        if (first := seen.setdefault(key(word), word)) != word:
            return f"{quote(first)} and {quote(word)}"
    return None


def _spread(values: Sequence[_T], column: Column) -> list[_T]:
    """Give each row the value of its distinct cell, so that equal cells share one object."""
    rows: list[_T] = np.array(values, dtype=object)[column.codes].tolist()
    return rows
