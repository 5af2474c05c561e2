"""Parse dates and times of day as people write them, into milliseconds."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone

from streambma.ingest.convert.cells import Cell

_ZONELESS_EPOCH = datetime(1970, 1, 1)
_EPOCH = _ZONELESS_EPOCH.replace(tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
# Spelt out because the names in `calendar` and `strptime` follow the process's locale.
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:$|[T ])|\d{8}T\d{4}")
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(\d{6})?")
_SPELT = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?
    (?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)? (?P<mark>[-/\s]|\.\s?)
    (?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)? (?:[-/\s]|[.,]\s?)
    (?P<c>\d{4}|\d{1,2})
    (?:(?:t|,?\s+(?:at\s)?)
        (?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?
        \s*(?:(?P<half>[ap])\.?m\.?)?
        \s*(?:z|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<zone>\d\d?)(?::?(?P<zone_minute>\d\d))?)?
    )?""",
    re.I | re.X,
)
_TIME_LIKE = re.compile(r"(?:.{6,30}[\sT])?\d{1,2}:\d\d(?::\d\d[.,\d]*)?(?:\s?[A-Za-z]{1,4}){0,2}")


def milliseconds(moment: datetime) -> int:
    """The whole milliseconds since 1970. A moment without a zone is taken to be in UTC."""
    return (moment - (_ZONELESS_EPOCH if moment.tzinfo is None else _EPOCH)) // _MILLISECOND


def parse_date(cell: Cell, order: str) -> int | None:
    """The instant that the cell spells, if any. `order` settles dates such as 01/02/2024.

    >>> parse_date("2 Jan 1970", "mdy"), parse_date("01/02/1970 12:00 AM", "mdy")
    (86400000, 86400000)
    """
    # Digits alone are a date only as 20240131 or 20240131143000.
    if not isinstance(cell, str) or (cell.isdecimal() and len(cell) not in (8, 14)):
        return None
    try:
        moment = _parse_iso(cell) or _parse_spelt(cell, order)
    except ValueError:
        return None
    return None if moment is None else milliseconds(moment)


def time_of_day(cell: Cell) -> int | None:
    """Milliseconds since midnight, if the cell spells a time without a date.

    >>> time_of_day("0:01 AM"), time_of_day("2024-01-31 00:01")
    (60000, None)
    """
    return parse_date(f"1970/01/01 {cell}", "dmy") if ":" in str(cell) else None


def is_time(cell: Cell) -> bool:
    """Whether the cell is meant as a date or a time of day, even one that cannot be read."""
    if not isinstance(cell, str):
        return False
    if _ISO.match(cell) or _TIME_LIKE.fullmatch(cell):
        return True
    return not cell.isdecimal() and any(
        parse_date(cell, order) is not None for order in ("dmy", "mdy")
    )


def proven_order(cells: Iterable[Cell]) -> str | None:
    """The order of day and month in the first date that allows only one."""
    for cell in filter(_starts_with_day_or_month, cells):
        orders = [order for order in ("dmy", "mdy") if parse_date(cell, order) is not None]
        if len(orders) == 1:
            return orders[0]
    return None


def is_ambiguous_date(cell: Cell) -> bool:
    return _starts_with_day_or_month(cell) and parse_date(cell, "dmy") != parse_date(cell, "mdy")


def _starts_with_day_or_month(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell[:4].isdecimal()


def _parse_iso(text: str) -> datetime | None:
    if compact := _COMPACT.fullmatch(text):
        text = f"{compact[1]}T{compact[2] or '00'}"
    elif not _ISO.match(text):
        return None
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return None


def _parse_spelt(text: str, order: str) -> datetime | None:
    if not (found := _SPELT.fullmatch(text)):
        return None
    a = found["a"]
    b = found["b"]
    c = found["c"]
    if a.isdecimal() and len(a) == 4:
        year = a
        month = b
        day = c
    elif a.isalpha() or (order == "mdy" and not b.isalpha()):
        month = a
        day = b
        year = c
    else:
        day = a
        month = b
        year = c
    if len(year) == 2:
        year = ("19" if int(year) >= 69 else "20") + year
    hour, minute, second, zone, zone_minute = (
        int(found[part] or 0) for part in ("hour", "minute", "second", "zone", "zone_minute")
    )
    if len(year) != 4 or (found["half"] and hour > 12):
        return None
    if found["half"]:
        hour = hour % 12 + (12 if found["half"].lower() == "p" else 0)
    micros = int((found["fraction"] or "").ljust(6, "0")[:6])
    offset = timedelta(hours=zone, minutes=zone_minute) * (-1 if found["sign"] == "-" else 1)
    return datetime(
        int(year), _month(month), int(day), hour, minute, second, micros, timezone(offset)
    )


def _month(text: str) -> int:
    for number, name in enumerate(_MONTHS, 1):
        if name.startswith(text.lower()):
            return number
    return int(text)
