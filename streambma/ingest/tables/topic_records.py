"""Turn a table's rows into the records that the input topics take."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from streambma.course.predictors import Predictors
from streambma.errors import InputError
from streambma.inference.arrays import Floats
from streambma.ingest.columns.search import find_columns
from streambma.ingest.tables.dataset import Dataset
from streambma.ingest.tables.roles import holds_dates
from streambma.ingest.tables.sheets.table import Kind, Table

Record = dict[str, Any]


def response_records(data: Dataset, course: str, table: Table | None = None) -> Iterator[Record]:
    """`StudentResponse` records. `course` is for data that names none.

    With the table, they also carry its times and its other columns, which the service may have
    been told to use. Any fault in those is raised now, before the first record.
    """
    times = data.attempts.known_times()
    spare: dict[str, list[Any]] = {}
    if table is not None:
        rows = np.searchsorted(table.data_rows, data.rows)
        used = {predictor.name for predictor in data.predictors.supplied}
        for name in (name for name in data.spare_columns if name not in used):
            if data.attempts.times is None and name == _dated_column(table):
                times = np.array(table.times(name), np.float64)[rows]
            elif table.kind(name) in (Kind.NUMBER, Kind.TEXT):
                cells = _cells(table, name, is_factor=table.kind(name) is Kind.TEXT)
                spare[name] = [cells[row] for row in rows.tolist()]
    return _responses(data, course, times, spare)


def candidate_records(table: Table, predictors: Predictors, skill: str | None) -> list[Record]:
    """The `Candidate` records of a ranking request."""
    own = {"problem": table.find("problem_id"), "skill": table.find("skill_id")}
    guesses = predictors.edition.guesses_columns or not own["problem"]
    likely = find_columns(table.names) if guesses else {}
    taken = {role: name or likely.get(role) for role, name in own.items()}
    table.notes += [f"took {taken[r]!r} for the {r}" for r in own if taken[r] != own[r]]
    problem_column = taken["problem"] or table.require("problem_id")
    problems = table.text(problem_column)
    if None in problems:
        raise InputError(
            f"{table.source}, {table.where(problems.index(None))}: {problem_column} is empty"
        )
    skills = table.text(taken["skill"]) if taken["skill"] else [None] * len(table)
    columns = {
        predictor.name: _cells(table, predictor.name, is_factor=bool(predictor.levels))
        for predictor in predictors.supplied
        if table.find(predictor.name)
    }
    return [
        {
            "problem_id": problem,
            "skill_id": skills[row] or skill,
            "predictors": {name: cells[row] for name, cells in columns.items()},
        }
        for row, problem in enumerate(problems)
    ]


def _responses(
    data: Dataset, course: str, times: Floats, spare: dict[str, list[Any]]
) -> Iterator[Record]:
    attempts = data.attempts
    supplied = data.predictors.supplied
    for i, answer in enumerate(data.answers.tolist()):
        predictors = {name: cells[i] for name, cells in spare.items()}
        for predictor, value in zip(supplied, attempts.supplied[i].tolist(), strict=True):
            if not math.isnan(value):  # else it is left to the course's bank
                level = predictor.levels[int(value)] if predictor.levels else None
                predictors[predictor.name] = value if level is None else level
        yield {
            "course_id": data.courses[i] if data.courses else course,
            "student_id": attempts.students[i] or None,
            "problem_id": attempts.problems[i] or None,
            "skill_id": attempts.skills[i] or None,
            "correct": answer == 1,
            "timestamp": None if math.isnan(times[i]) else int(times[i]),
            "event_id": data.event_ids[i] or None,
            "predictors": predictors,
        }


def _dated_column(table: Table) -> str | None:
    names = filter(None, map(table.find, ("timestamp", "time")))
    return next((name for name in names if holds_dates(table, name)), None)


def _cells(table: Table, name: str, *, is_factor: bool) -> list[Any]:
    if is_factor:
        return table.text(name)
    return [None if math.isnan(value) else value for value in table.numbers(name).tolist()]
