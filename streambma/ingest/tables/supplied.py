"""Choose the predictors of a table, and read their values."""

from collections.abc import Sequence

import numpy as np

from streambma.course.predictors import Predictors
from streambma.errors import InputError, SettingsError
from streambma.inference.arrays import Flags, Floats
from streambma.inference.terms import MAX_COLUMNS, MAX_MAGNITUDE, Predictor
from streambma.ingest.columns.names import could_be_ids, names_an_id
from streambma.ingest.tables.roles import ALL_HISTORY, Columns, Roles, advice_for_log
from streambma.ingest.tables.sheets.table import Kind, Table

# For a column and what is wrong with it, the rows in which that is so.
Faults = dict[tuple[str, str], Flags]

_UNUSABLE = {Kind.ROW_ID: "names the rows", Kind.TIME: "holds times", Kind.EMPTY: "is empty"}


def choose_predictors(
    table: Table, columns: Columns, roles: Roles, spare: list[str], warnings: list[str]
) -> Predictors:
    """Choose the predictors that the user names, or else a log's history or a table's columns."""
    if isinstance(columns.predictors, Predictors):
        return columns.predictors
    banked = columns.banked or {}
    factors = {
        table.require(name) for name in columns.factors if table.find(name) or name not in banked
    }
    history: list[str] = []
    chosen: list[str] = []
    if columns.predictors is not None:
        history, chosen = _named(table, columns.predictors, columns, roles)
    elif roles.is_log:
        history += columns.edition.history.terms
    else:
        chosen = _usable(table, columns, roles, spare, factors, warnings)
    numbers = (name for name in chosen if name in table.names and name not in factors)
    if ids := [name for name in numbers if _is_numeric_id(table, name)]:
        warnings.append(
            f"what looks like an identifier is fitted as a number: {', '.join(map(repr, ids))}. "
            "Make it a factor with --factors, or leave it out with --predictors"
        )
    supplied = []
    for name in chosen:
        told = banked.get(name)
        own = (
            predictor_of(table, name, is_factor=name in factors or bool(told and told.levels))
            if name in table.names
            else banked[name]
        )
        if told and told.levels:
            own = Predictor(name, tuple(sorted({*own.levels, *told.levels})))
        supplied.append(own)
    return Predictors(tuple(history), tuple(supplied), columns.edition)


def read_values(table: Table, predictor: Predictor, columns: Columns, faults: Faults) -> Floats:
    name = predictor.name
    if columns.banked is not None and not table.find(name):
        return np.full(len(table), np.nan)
    if predictor.levels:
        values = table.levels(name, predictor.levels)
        faults[name, "holds an unknown level"] = values < 0
    else:
        values = table.numbers(name)
        faults[name, f"is beyond ±{MAX_MAGNITUDE:g}"] = np.isfinite(values) & (
            abs(values) > MAX_MAGNITUDE
        )
    if columns.banked is not None:
        return np.where(np.isfinite(values), values, np.nan)
    if (fill := columns.fills.get(name)) is not None:
        values[~np.isfinite(values)] = fill
    faults[name, "is empty or not finite"] = ~np.isfinite(values)
    return values


def _named(
    table: Table, names: Sequence[str], columns: Columns, roles: Roles
) -> tuple[list[str], list[str]]:
    """The history predictors among the names, and the columns."""
    terms = columns.edition.history.terms
    history: list[str] = []
    chosen = []
    for name in names:
        is_column = name in table.names or (not roles.is_log and table.find(name))
        if name in (ALL_HISTORY, *terms) and not is_column:
            history += terms if name == ALL_HISTORY else [name]
        elif name in (columns.banked or {}) and not table.find(name):
            chosen.append(name)
        elif (header := table.require(name)) == roles.taken.get("correct"):
            raise SettingsError(f"the response {header!r} cannot also be a predictor")
        else:
            chosen.append(header)
    return history, chosen


def _usable(
    table: Table,
    columns: Columns,
    roles: Roles,
    spare: list[str],
    factors: set[str],
    warnings: list[str],
) -> list[str]:
    for role in sorted(roles.taken.keys() & {"student", "problem"}):
        warnings.append(
            f"the column {roles.taken[role]!r} is not used: history predictors need both a "
            "student and a problem column (--student, --problem)"
        )
    if advice := advice_for_log(table, columns, roles):
        warnings.append(advice)
    chosen = []
    for name in spare:
        if name in factors:
            chosen.append(name)
        elif reason := _UNUSABLE.get(table.kind(name)):
            warnings.append(f"the column {name!r} {reason}, so it is not used as a predictor")
        elif roles.guesses and _is_numeric_id(table, name):
            warnings.append(
                f"the column {name!r} looks like an identifier, so it is not used as a predictor: "
                "to use it, name it in --factors or --predictors"
            )
        else:
            chosen.append(name)
    return chosen


def _is_numeric_id(table: Table, name: str) -> bool:
    is_numeric = names_an_id(name) and table.kind(name) is not Kind.TEXT
    return is_numeric and could_be_ids(table.numbers(name))


def predictor_of(table: Table, name: str, *, is_factor: bool) -> Predictor:
    if not is_factor and table.kind(name) is not Kind.TEXT:
        return Predictor(name)
    levels = sorted({level for level in table.text(name) if level is not None})
    if len(levels) > MAX_COLUMNS:
        raise InputError(
            f"{table.source}: the column {name!r} has {len(levels):,} different values, too many "
            "for a factor: leave it out by naming the others with --predictors. If it holds "
            "students or problems, name it with --student or --problem"
        )
    return Predictor(name, tuple(levels))
