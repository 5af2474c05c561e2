"""Read who answered what, and when, from the columns that have those roles."""

import re
from contextlib import suppress

import numpy as np

from streambma.errors import InputError
from streambma.inference.arrays import Floats
from streambma.ingest.convert.dates import is_time
from streambma.ingest.convert.ids import join_skills, skills_in_text
from streambma.ingest.log.order import steps_back
from streambma.ingest.tables.roles import Roles
from streambma.ingest.tables.sheets.table import Table

_STEP_SEPARATOR = " / "


def read_ids(table: Table, name: str | None) -> list[str]:
    """Read a column of ids. The empty text stands for a missing id, or a missing column."""
    return [one or "" for one in table.text(name)] if name else [""] * len(table)


def read_problems(table: Table, roles: Roles, skills: list[str]) -> list[str]:
    """Read each row's problem. Where problems have steps, each step counts as a problem."""
    name = roles.taken.get("problem")
    if name and name == roles.taken.get("skill"):
        return skills
    problems = read_ids(table, name)
    if "step" not in roles.taken:
        return problems
    pairs = zip(problems, read_ids(table, roles.taken["step"]), strict=True)
    return [_STEP_SEPARATOR.join(pair) if all(pair) else pair[0] for pair in pairs]


def read_skills(table: Table, roles: Roles) -> list[str]:
    skills = read_ids(table, roles.taken.get("skill"))
    if not (roles.guesses and "skill" in roles.taken):
        return skills
    spelt = {cell: skills_in_text(cell, roles.layout.skill_separator) for cell in set(skills)}
    skills = [spelt[cell] for cell in skills]
    for name in further_skill_columns(table, roles):
        pairs = zip(skills, read_ids(table, name), strict=True)
        skills = [join_skills(*pair) for pair in pairs]
    return skills


def further_skill_columns(table: Table, roles: Roles) -> list[str]:
    """The columns that repeat the skill's header, as DataShop's do for a step's further skills."""
    if not (roles.guesses and "skill" in roles.taken):
        return []
    repeated = re.compile(re.escape(roles.taken["skill"]) + r" \(\d+\)")
    return list(filter(repeated.fullmatch, table.names))


def read_times(table: Table, roles: Roles, notes: list[str]) -> Floats:
    """Read each row's time in milliseconds, with NaN where there is none.

    An unreadable time is an error, unless the column serves only to check the order of the rows.
    """
    times = np.full(len(table), np.nan)
    if (name := roles.clues.get("time")) is None:
        return times
    try:
        if roles.layout.counts_milliseconds and name == "timestamp":
            return table.numbers(name)
        dates = np.array(table.times(name), np.float64)
        if "clock" in roles.clues and not np.nansum(dates % 86_400_000):
            dates += np.nan_to_num(np.array(table.times_of_day(roles.clues["clock"]), np.float64))
        return dates
    except InputError as error:
        if "time" in roles.taken:
            raise InputError(f"{error} To do without times, pass --time ''.") from None
        notes.append(f"the order of the answers is not checked: {error}")
        return times


def unheeded_times(table: Table, students: str, names: list[str]) -> list[str]:
    """A note if one of these columns holds dates by which the log is out of order."""
    codes = table.column(students).codes.astype(np.int64)
    for name in names:
        if any(map(is_time, table.column(name).cells[:2])):
            with suppress(InputError):
                if len(steps_back(codes, np.array(table.times(name), np.float64))):
                    return [
                        f"the answers are learnt as they stand, but are out of order by {name!r}: "
                        f"if that is when they were given, pass --time {name!r}"
                    ]
    return []
