"""What a column holds, judged from its header and its cells."""

import re
from enum import Enum

from streambma.ingest.convert.cells import FLAG_PAIRS, FLAGS, Cell, is_gap
from streambma.ingest.convert.dates import is_time
from streambma.ingest.convert.numerals import is_number, parse_number
from streambma.ingest.convert.units import SPREADSHEET_DAYS
from streambma.ingest.tables.sheets.column import Column


class Kind(Enum):
    NUMBER = "number"
    TEXT = "text"
    TIME = "time"
    ROW_ID = "row id"
    EMPTY = "empty"


# What pandas, Arrow and R call an index that had no name.
_INDEX_HEADER = re.compile(r"Unnamed: 0(\.\d+)?|__index_level_\d+__|\.\.\.1|rownames?|row\.names")
_ID_HEADER = re.compile(
    r"""(?i: (.*[\W_])?(id|uid|uuid|key) | id[\W_].* | \# | n[or]\.? | idx | index | level_0
           | (row|record|obs|observation|case|line|serial|seq|student|user|subject)
             [\W_]?(id|no\.?|nr|num|number|index|\#)? )
        | .*[a-z](Id|ID)""",
    re.X,
)
_TIME_HEADER = re.compile(r"(?i:time|date|(?:^|[\W_])(?:ts|at)$)|[a-z]At$")
_QUANTITY = re.compile(r"[-+]?[$€£¥]\s?-?\d[\d.,]*|[-+]?\d[\d.,]*(\s?([$€£¥]|m?s|min)|\s[a-z]+)")
_MANY = 20


def judge(column: Column, *, first: bool) -> Kind:
    cells = [cell for cell in column.cells if not is_gap(cell)]
    if not cells:
        return Kind.EMPTY
    if (first and not column.header) or _INDEX_HEADER.fullmatch(column.header):
        return Kind.ROW_ID
    rows = len(column.codes)
    if len(cells) < len(column.cells):
        rows -= column.count(is_gap)
    all_different = len(cells) > max(2, 0.9 * rows)
    if _TIME_HEADER.search(column.header) and all(map(_counts_time, cells)):
        return Kind.TIME
    if all(isinstance(cell, str) and cell.isdecimal() for cell in cells):
        if all_different and _ID_HEADER.fullmatch(column.header):
            return Kind.ROW_ID
        if not any(map(is_zero_padded, cells)):
            return Kind.NUMBER
    elif any(map(is_time, cells[:_MANY])) and column.count(is_time) > rows / 2:
        return Kind.TIME
    elif _holds_numbers(column, cells, rows):
        return Kind.NUMBER
    return Kind.ROW_ID if all_different else Kind.TEXT


def is_zero_padded(cell: Cell) -> bool:
    return isinstance(cell, str) and len(cell) > 1 and cell[0] == "0" and cell.isdecimal()


def _counts_time(cell: Cell) -> bool:
    """Whether the cell is a spreadsheet's date, or an epoch time too large for a duration."""
    number = parse_number(cell, ".") or parse_number(cell, ",") or 0
    return number >= 1e9 or SPREADSHEET_DAYS[0] <= number <= SPREADSHEET_DAYS[1]


def _flag_words(cells: list[Cell]) -> set[str]:
    """The words that stand for 1 and 0 among these cells."""
    words = {cell.lower() for cell in cells if isinstance(cell, str) and cell.isalpha()}
    return set(FLAGS).union(*filter(words.issuperset, FLAG_PAIRS))


def _holds_numbers(column: Column, cells: list[Cell], rows: int) -> bool:
    """Whether a column holds numbers, and not the levels of a factor.

    Numbers with a few strays count, so that a typo is reported and does not make a factor.
    """
    others = {cell for cell in cells if not is_number(cell)}
    if not others:
        return True
    padded = column.count(is_zero_padded)
    numbers = rows - column.count(others.__contains__)
    if padded > numbers / 2:
        return False
    # Amounts with a unit are no levels either.
    amounts = len(cells) - sum(not _QUANTITY.fullmatch(str(cell)) for cell in others)
    if numbers > rows / 2 or amounts > max(_MANY, len(cells) / 2):
        return True
    # A third word that is common, as in yes, no and maybe, does make a factor.
    words = _flag_words(cells)
    return numbers + column.count(lambda cell: str(cell).lower() in words) >= 0.95 * rows
