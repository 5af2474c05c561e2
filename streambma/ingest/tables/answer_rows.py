"""Choose the rows of a table that are answers, and read whether each was right."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from streambma.errors import InputError
from streambma.inference.arrays import Flags, Floats
from streambma.ingest.columns.names import plain
from streambma.ingest.convert.cells import MISSING, Cell, quote, skeleton
from streambma.ingest.convert.numerals import is_number
from streambma.ingest.convert.outcomes import outcome, passes
from streambma.ingest.convert.policy import TABLES
from streambma.ingest.filters import Allowed, Where
from streambma.ingest.tables.roles import Roles
from streambma.ingest.tables.sheets.table import CellError, Table

_SHOWN = 8
# A column with more values than this is not offered as the kind of a row.
_KINDS_OF_ROW = 6


def keep_where(table: Table, where: Where) -> list[str]:
    """Drop the rows that the rule does not allow, so that nothing in them is ever converted."""
    notes = []
    kept = np.ones(len(table), np.bool_)
    for name, allowed in where.allowed.items():
        column = table.column(name)
        kept &= column.rows_where(partial(_is_allowed, allowed=allowed))
        absent = [
            value
            for value in allowed.values
            if not any(_is_allowed(cell, Allowed([value])) for cell in column.cells)
        ]
        if absent:
            notes.append(
                f"no row has {_listed(absent)} in {name!r}, which holds {_listed(column.cells)}"
            )
        wanted = {skeleton(str(value)) for value in allowed.values}
        others = (cell for cell in column.cells if not _is_allowed(cell, allowed))
        if near := [cell for cell in others if skeleton(str(cell)) in wanted]:
            notes.append(
                f"{name!r} also holds {_listed(near)}: if that is meant, add it to --where"
            )
    if not kept.any():
        cause = "; ".join(notes) or "no row meets all of its conditions"
        raise InputError(f"{table.source}: --where leaves no row: {cause}")
    if not kept.all():
        notes.append(f"--where left out {(~kept).sum():,} of {len(table):,} rows")
        table.keep(kept)
    return notes


def drop_other_events(table: Table, roles: Roles) -> list[str]:
    """Drop the rows that the table's layout marks as no answer, such as study trials."""
    if "correct" not in roles.taken:
        return []
    name = roles.taken["correct"]
    column = table.column(name)
    outcomes = {cell: roles.layout.outcomes.get(str(cell).lower()) for cell in column.cells}
    others = [cell for cell, value in outcomes.items() if value is not None and math.isnan(value)]
    notes = []
    if wrong := [cell for cell, value in outcomes.items() if value == 0]:
        count = column.count(wrong.__contains__)
        notes.append(f"{count:,} rows with {_listed(wrong)} in {name!r} count as wrong")
    if others:
        dropped = column.rows_where(others.__contains__)
        if dropped.all():
            raise InputError(f"{table.source} has no answer: {name!r} holds {_listed(others)}")
        notes.append(
            f"skipped {dropped.sum():,} rows with {_listed(others)} in {name!r}, which are no "
            "answers"
        )
        table.keep(~dropped)
    return notes


def read_answers(table: Table, roles: Roles, pass_mark: float | None, notes: list[str]) -> Floats:
    """Read each row's answer: 1 for right, 0 for wrong, and NaN where it is missing."""
    if "key" in roles.taken:
        return _compare(table.text(roles.taken["choice"]), table.text(roles.taken["key"]))
    name = roles.taken["correct"]
    try:
        if pass_mark is None:
            return table.answers(name, roles.layout.outcomes)
        scores = table.numbers(name)
    except CellError as error:
        advice = _advice(table, name, error.rows, has_mark=pass_mark is not None)
        raise InputError(f"{error} {advice}") from None
    distinct, codes = np.unique(scores, return_inverse=True)
    marked = [
        outcome(TABLES, pass_mark, x) if math.isfinite(x) else math.nan for x in distinct.tolist()
    ]
    finite = distinct[np.isfinite(distinct)]
    if len(finite) and passes(finite[0], pass_mark) == passes(finite[-1], pass_mark):
        notes.append(
            f"--pass-mark {pass_mark:g} makes every answer the same, as {name!r} runs from "
            f"{finite[0]:g} to {finite[-1]:g}. If the scores are elsewhere, pass --response"
        )
    return np.array(marked, np.float64)[codes]


def _is_allowed(cell: Cell, allowed: Allowed) -> bool:
    return cell in allowed or (cell in MISSING and None in allowed)


def _compare(choices: list[str | None], keys: list[str | None]) -> Floats:
    pairs = zip(choices, keys, strict=True)
    return np.array([a.casefold() == b.casefold() if a and b else np.nan for a, b in pairs], float)


def _advice(table: Table, name: str, bad: Flags, *, has_mark: bool) -> str:
    steps = []
    if not has_mark and all(map(is_number, table.column(name).take(bad).cells)):
        steps.append("If these are scores, --pass-mark N makes N or more right.")
    if not bad.all():
        rule = _separating_rule(table, name, bad) or "COLUMN=A,B"
        steps.append(f"If such rows are no answers, keep the others with --where {rule}.")
    if bad.mean() > 0.5 or plain(name) != "correct":
        steps.append("If the answers are in another column, name it with --response.")
    return " ".join(steps)


def _separating_rule(table: Table, response: str, bad: Flags) -> str | None:
    """A rule that keeps exactly the other rows, by another column if there is one."""
    for name in sorted(table.names, key=response.__eq__):
        column = table.column(name)
        if len(column.cells) > _KINDS_OF_ROW:
            continue
        kept = [str(cell) for cell in column.take(~bad).cells]
        is_plain = not any(mark in text for text in (name, *kept) for mark in ",='\"")
        if is_plain and not set(kept) & set(map(str, column.take(bad).cells)):
            return f"'{name}={','.join(kept)}'"
    return None


def _listed(cells: Sequence[Cell]) -> str:
    return ", ".join(map(quote, cells[:_SHOWN])) + (", ..." if len(cells) > _SHOWN else "")
