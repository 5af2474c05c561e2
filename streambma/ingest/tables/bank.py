"""Read a bank from a user's table."""

import math
import re
from collections.abc import Container, Mapping, Sequence

import numpy as np

from streambma.errors import InputError
from streambma.inference.arrays import Flags
from streambma.inference.terms import Predictor
from streambma.ingest.bank.columns import find_bank_columns
from streambma.ingest.bank.rows import ACTIVE_WORDS, DIFFICULTY_WORDS, BankRows
from streambma.ingest.columns.names import USUAL_NAMES, matches
from streambma.ingest.convert.cells import MISSING, is_gap, quote
from streambma.ingest.convert.ids import join_skills, skills_in_text
from streambma.ingest.tables.attempts import read_ids
from streambma.ingest.tables.sheets.table import CellError, Table
from streambma.students.bank_entry import Entry
from streambma.students.events import DEFAULT_COURSE


def read_bank(
    table: Table,
    supplied: Sequence[Predictor] = (),
    longest: int | None = None,
    named: Mapping[str, str] = {},
    course: str = DEFAULT_COURSE,
) -> tuple[dict[str, Entry], list[str]]:
    """Each problem's entry, and notes on how the table was read. A bad row raises InputError.

    `longest` is the service's limit on an id. `named` has the user's column for some roles.
    A table that holds several courses loses the rows of all but `course`.
    """
    given = {header: one for one in supplied if (header := table.find(one.name))}
    known = {role: table.require(name) for role, name in named.items()}
    selecting = _keep_course(table, course, {*given, *known.values()})
    first = find_bank_columns(table.names, list(given), known)[0].get("skill")
    further = _repeats_of(table, first) if first else []
    found, notes = find_bank_columns(table.names, [*given, *further, *selecting], known)
    problem = found.get("problem") or table.require("problem_id")
    rows = BankRows(
        read_ids(table, problem),
        _skills(table, [first, *further] if first else []),
        _texts(table, found.get("title")),
        _difficulties(table, found.get("difficulty")),
        _active(table, found.get("active")),
        _texts(table, found.get("revision")),
        {one.name: _values(table, header, one) for header, one in given.items()},
    )
    entries = rows.entries(lambda row: f"{table.source}, {table.where(row)}", longest)
    return entries, table.notes + notes


def _keep_course(table: Table, course: str, taken: Container[str]) -> list[str]:
    """Drop other courses' rows, and give the column that was used for that, if any."""
    names = matches((name for name in table.names if name not in taken), USUAL_NAMES["course"])[:1]
    courses = read_ids(table, names[0]) if names else []
    if len(held := sorted(set(courses) - {""})) < 2:
        return []
    if course not in held:
        raise InputError(
            f"{table.source} holds several courses, such as {quote(held[0])} and {quote(held[1])}, "
            f"but not {course!r}. To give it all the rows, remove the column {names[0]!r}."
        )
    is_kept = np.array([name in ("", course) for name in courses])
    table.keep(is_kept)
    table.notes.append(f"left out {(~is_kept).sum():,} of the bank's rows, of other courses")
    return names


def _repeats_of(table: Table, header: str) -> list[str]:
    """The columns that repeat a header, as some exports do for a problem's further skills."""
    return list(filter(re.compile(re.escape(header) + r" \(\d+\)").fullmatch, table.names))


def _skills(table: Table, names: list[str]) -> list[str]:
    columns = [read_ids(table, name) for name in names] or [read_ids(table, None)]
    rows = list(zip(*columns, strict=True))
    spelt = {row: join_skills(*(skills_in_text(cell, "") for cell in row)) for row in set(rows)}
    return list(map(spelt.__getitem__, rows))


def _texts(table: Table, name: str | None) -> list[str]:
    if name is None:
        return [""] * len(table)
    column = table.column(name)
    texts = ["" if cell in MISSING else str(cell) for cell in column.cells]
    return list(map(texts.__getitem__, column.codes.tolist()))


def _difficulties(table: Table, name: str | None) -> list[float | None]:
    """Numbers, or words such as easy and hard. The first filled cell says which."""
    if name is None:
        return [None] * len(table)
    column = table.column(name)
    grades = [DIFFICULTY_WORDS.get(str(cell).lower()) for cell in column.cells]
    is_filled = ~column.rows_where(is_gap)
    if grades[column.codes[is_filled.argmax()]] is None:
        return _numbers(table, name)
    _refuse(
        table,
        name,
        is_filled & np.array([grade is None for grade in grades])[column.codes],
        f"is not one of {', '.join(DIFFICULTY_WORDS)}. Use one of those, or numbers throughout",
    )
    return list(map(grades.__getitem__, column.codes.tolist()))


def _active(table: Table, name: str | None) -> list[bool | None]:
    if name is None:
        return [None] * len(table)
    try:
        flags = table.answers(name, ACTIVE_WORDS)
    except CellError as error:
        _refuse(table, name, error.rows, "is neither true nor false. Use those, or 1 and 0")
        raise
    return [None if math.isnan(flag) else flag == 1 for flag in flags.tolist()]


def _values(table: Table, name: str, predictor: Predictor) -> Sequence[float | str | None]:
    if not predictor.levels:
        return _numbers(table, name)
    positions = table.levels(name, predictor.levels)
    _refuse(table, name, positions < 0, f"is not one of its levels, {list(predictor.levels)}")
    return [None if math.isnan(at) else predictor.levels[int(at)] for at in positions.tolist()]


def _numbers(table: Table, name: str) -> list[float | None]:
    return [None if math.isnan(number) else number for number in table.numbers(name).tolist()]


def _refuse(table: Table, name: str, is_bad: Flags, fault: str) -> None:
    """Name the first of these rows, if there is any."""
    if is_bad.any():
        row = int(is_bad.argmax())
        column = table.column(name)
        cell = quote(column.cells[column.codes[row]])
        raise InputError(f"{table.source}, {table.where(row)}, column {name!r}: {cell} {fault}.")
