"""Numbers as people write them: decimal commas, thousands separators and percentages."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice

from streambma.ingest.convert.cells import Cell

_PLAIN = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|infinity)", re.I)
# Groups of three, or of two before the last three as in India.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:([, '])\d{3}(?:\1\d{3})*|(?:,\d\d)+,\d{3})(?:\.\d*)?")
_SIGNS = {"−": "-", "–": "-", "\u202f": " ", "\u2009": " ", "\u2019": "'", "∞": "inf"}
_SIGNS |= {"\uff0e": ".", "\uff0d": "-", "\uff05": "%"}  # as East Asian keyboards type them
_NOT_NUMERIC = re.compile(r"[:/_a-dg-hj-mo-su-xz]", re.I)
_TO_POINT = {".": str.maketrans(_SIGNS), ",": str.maketrans(_SIGNS | {",": ".", ".": ","})}
_VOTERS = 1000


def parse_number(cell: Cell, decimal: str) -> float | None:
    """The number that the cell spells with this decimal mark, if any.

    >>> parse_number("1.234,5", ","), parse_number("1.234,5", ".")
    (1234.5, None)
    """
    if not isinstance(cell, str):
        return cell
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if _NOT_NUMERIC.search(cell):  # a quick way out for ids, words and times
        return None
    text = cell.translate(_TO_POINT[decimal])
    percent = text.endswith("%")
    text = text.removesuffix("%").rstrip()
    if _GROUPED.fullmatch(text):
        text = re.sub("[, ']", "", text)
    elif not _PLAIN.fullmatch(text):
        return None
    return float(text) / 100 if percent else float(text)


def is_number(cell: Cell) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def is_ambiguous(cell: Cell) -> bool:
    """Whether the cell spells two different numbers, as 1,234 does."""
    if not _has_mark(cell):
        return False
    point = parse_number(cell, ".")
    comma = parse_number(cell, ",")
    return point is not None and comma is not None and point != comma


def decimal_mark(cells: Iterable[Cell]) -> str | None:
    """The mark that most of the cells prove, or None if no cell proves one."""
    votes = Counter(islice(filter(None, map(_proven_mark, cells)), _VOTERS))
    return votes.most_common(1)[0][0] if votes else None


def _proven_mark(cell: Cell) -> str | None:
    if not _has_mark(cell):
        return None
    marks = [mark for mark in ".," if parse_number(cell, mark) is not None]
    return marks[0] if len(marks) == 1 else None


def _has_mark(cell: Cell) -> bool:
    return isinstance(cell, str) and ("." in cell or "," in cell)
