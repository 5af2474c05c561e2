"""Check one cell of a log, and turn it into what the service makes of the same value.

A missing cell is None. Each function raises `UnusableCellError` with what the cell must be.
"""

import math
from collections.abc import Callable, Mapping, Set
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np

from streambma.errors import SettingsError
from streambma.inference.terms import MAX_MAGNITUDE
from streambma.ingest.filters import passes
from streambma.ingest.frames.inputs import level_name
from streambma.students.events import SKILL_SEPARATOR

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
# The years 1 to 9999. Today's time in micro- or nanoseconds falls outside them.
_FIRST_TIME = -62_135_596_800_000
_END_OF_TIME = 253_402_300_800_000
# From here on, a float may be the rounding of another whole number.
_INEXACT = 2**53
_NUMBERS = (int, float, Decimal)


class UnusableCellError(Exception):
    """Its text says what the cell must be."""


def plain(cell: Any) -> Any:
    """Python's own type for a NumPy scalar, and None for every library's missing value."""
    if type(cell) in (str, int, bool):
        return cell
    if isinstance(cell, np.datetime64):
        return cell.astype("datetime64[ms]").item()
    if isinstance(cell, np.timedelta64):
        return cell.astype("timedelta64[ms]").item()
    if isinstance(cell, np.generic):
        cell = cell.item()
    if isinstance(cell, float):
        return None if math.isnan(cell) else cell
    if isinstance(cell, Decimal):
        return None if cell.is_nan() else cell
    return None if type(cell).__name__ in ("NAType", "NaTType") else cell


def identifier(cell: Any) -> str:
    """Text, or the empty string for none."""
    if cell is None:
        return ""
    if isinstance(cell, str):
        try:
            return cell.encode().decode()
        except UnicodeEncodeError:
            raise UnusableCellError("valid Unicode") from None
    if isinstance(cell, UUID):
        return str(cell)
    is_number = isinstance(cell, _NUMBERS) and not isinstance(cell, bool)
    if not (is_number and abs(cell) < math.inf and cell == int(cell)):
        raise UnusableCellError("text, a whole number or a UUID")
    if isinstance(cell, float) and abs(cell) >= _INEXACT:
        raise UnusableCellError("text or an integer, since a float this large has lost digits")
    return str(int(cell))


def required_identifier(cell: Any) -> str:
    if not (name := identifier(cell)):
        raise UnusableCellError("an id")
    return name


def skills(cell: Any) -> str:
    """One identifier or several, as the one text that a file would hold."""
    if not isinstance(cell, list | tuple | Set | np.ndarray):
        return identifier(cell)
    names = [identifier(plain(one)) for one in cell]
    return SKILL_SEPARATOR.join(filter(None, sorted(names) if isinstance(cell, Set) else names))


def answer(cell: Any) -> float:
    if not isinstance(cell, _NUMBERS) or cell not in (0, 1):
        raise UnusableCellError("True or False, or 1 or 0 (for scores, pass pass_mark)")
    return float(cell)


def marker(pass_mark: Any) -> Callable[[Any], float]:
    """The function that turns a score into an answer."""
    mark = plain(pass_mark)
    if not (isinstance(mark, _NUMBERS) and math.isfinite(mark)):
        raise SettingsError(f"pass_mark must be a number, not {pass_mark!r:.80}")

    def marked(cell: Any) -> float:
        if not (isinstance(cell, _NUMBERS) and -MAX_MAGNITUDE <= cell <= MAX_MAGNITUDE):
            raise UnusableCellError("a score")
        return float(passes(float(cell), float(mark)))

    return marked


def instant(cell: Any) -> float:
    """Milliseconds since 1970, or NaN. A number is taken as that, and a zoneless time as UTC."""
    if isinstance(cell, str):
        with suppress(ValueError):
            cell = datetime.fromisoformat(cell) if cell else None
    if cell is None:
        return math.nan
    if type(cell) is date:
        cell = datetime(cell.year, cell.month, cell.day)
    if isinstance(cell, datetime):
        zoned = cell if cell.tzinfo else cell.replace(tzinfo=UTC)
        return float((zoned - _EPOCH) // _MILLISECOND)
    is_number = isinstance(cell, _NUMBERS) and not isinstance(cell, bool)
    if not (is_number and _FIRST_TIME <= cell < _END_OF_TIME):
        raise UnusableCellError("a datetime, ISO 8601 text, or milliseconds since 1970")
    return float(round(cell))


def number(cell: Any) -> float:
    if isinstance(cell, str):
        raise UnusableCellError("a number (to use it as a factor, name its levels in `levels`)")
    if not (isinstance(cell, _NUMBERS) and -MAX_MAGNITUDE <= cell <= MAX_MAGNITUDE):
        raise UnusableCellError(f"a number within ±{MAX_MAGNITUDE:g}")
    return float(cell)


def level(cell: Any, positions: Mapping[str, float]) -> float:
    name = level_name(cell)
    if isinstance(cell, bool) and name not in positions:
        name = name.lower()  # as the service's settings spell it
    if cell is None or name not in positions:
        raise UnusableCellError(f"one of its levels, {list(positions)}")
    return positions[name]
