"""One form for the cells of every format, and the words for missing, true and false."""

import json
import math
import unicodedata
from datetime import date, time, timedelta
from decimal import Decimal

# Text, with "" for an empty cell. Only a typed fraction stays a float, so that its point is
# never taken for a thousands separator.
Cell = str | float

# Matched with their letter case, since Nan and Na are names.
MISSING = frozenset(
    ["", "NA", "na", "N/A", "n/a", "N/a", "n.a.", "N.A.", "#N/A", "#NV", "<NA>", "NaN", "nan"]
) | {"NAN", "NaT", "NULL", "null", "Null", "(null)", "\\N"}
# These may be levels of a factor, but among numbers, answers and times they mark a gap.
GAPS = frozenset(["none", "nil", "missing", "-", "--", "–", "—", ".", "?"])

FLAGS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
# Each word means something else alone (f for female, right for a hand), so it needs its partner.
FLAG_PAIRS = (
    ("y", "n"),
    ("t", "f"),
    ("correct", "incorrect"),
    ("right", "wrong"),
    # Spreadsheets save true and false in the user's language.
    ("wahr", "falsch"),
    ("vrai", "faux"),
    ("verdadero", "falso"),
)
ANSWERS = FLAGS | {word: 1.0 - side for pair in FLAG_PAIRS for side, word in enumerate(pair)}

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f")) | {0xA0: " "}


def to_cell(value: object) -> Cell:
    """The cell for a typed value of a workbook, JSON, Avro or Parquet."""
    match value:
        case str():
            return value
        case None:
            return ""
        case bool():
            return "true" if value else "false"
        case float() if math.isnan(value):
            return ""
        case float():
            return str(int(value)) if value.is_integer() and abs(value) < 1e21 else value
        case Decimal():
            whole = value.is_finite() and value == value.to_integral_value()
            return str(int(value)) if whole else to_cell(float(value))
        case date() | time():
            return value.isoformat()
        case timedelta():
            return to_cell(value.total_seconds())
        case bytes():
            return value.decode("utf-8", "backslashreplace")
        case list() | tuple():
            return json.dumps(value, ensure_ascii=False, default=str)
        case _:
            return str(value)


def tidy(cell: Cell) -> Cell:
    """The cell without stray spaces, and with one spelling for each accented letter."""
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    cell = cell.strip()
    # Exports write ="007" to keep a spreadsheet from dropping the zeros.
    return tidy(cell[2:-1]) if cell[:2] == '="' and cell[-1] == '"' else cell


def skeleton(text: str) -> str:
    """What is left of a value without the differences that typing it again may bring."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".,;")


def is_gap(cell: Cell) -> bool:
    """Whether the cell stands for a missing number, answer or time."""
    return isinstance(cell, str) and (cell in MISSING or cell.lower() in GAPS)


def quote(cell: Cell) -> str:
    """The cell as a message shows it."""
    text = str(cell)
    return repr(text if len(text) <= 50 else text[:47] + "...")
