"""Turn the arguments of `KnowledgeTracer.rank` into a ranking request."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from streambma.course.predictors import Predictors
from streambma.errors import InputError
from streambma.ingest.frames import checks
from streambma.ingest.frames.log_frame import (
    ColumnNames,
    Log,
    columns_of,
    is_frame,
    read_column,
    read_value,
)
from streambma.students.bank import Bank
from streambma.students.events import Attempts


def candidates_of(
    student: Any,
    problems: Any,
    skills: Any,
    timestamp: Any,
    supplied: Mapping[str, Any],
    names: ColumnNames,
    predictors: Predictors,
    bank: Bank | None,
) -> Attempts:
    """Check the arguments of `rank`, and turn them into one attempt for each candidate.

    As in a request to the service, all candidates share one student and one time.
    """
    if unknown := supplied.keys() - {predictor.name for predictor in predictors.supplied}:
        raise InputError(f"supplied names {min(unknown)!r}, which is not a supplied predictor")
    as_student = checks.required_identifier if predictors.history else checks.identifier
    student = read_value(student, "student", as_student)
    time = read_value(timestamp, "timestamp", checks.instant)

    columns = columns_of(problems) if is_frame(problems) else {names.problem: problems}
    if names.problem not in columns:
        raise InputError(f"problems has no column {names.problem!r}: add it, or pass a list of ids")
    count = len(read_column(columns[names.problem], "problems", checks.required_identifier))
    columns[names.student] = [student] * count
    columns |= {name: [value] * count for name, value in supplied.items()}
    lacking = [one.name for one in predictors.supplied if one.name not in columns]
    if lacking and bank is None:
        raise InputError(
            f"the predictor {lacking[0]!r} needs a value: give it in supplied, or as a column of "
            "problems"
        )
    candidates = Log(columns, replace(names, time=None)).attempts(predictors, bank)

    if skills is not None:
        candidates = replace(candidates, skills=read_column(skills, "skills", checks.skills))
        if len(candidates.skills) != count:
            raise InputError(f"skills must have one entry for each of the {count:,} problems")
    return replace(candidates, times=np.full(count, time))


def range_of(wanted: Any) -> tuple[float, float]:
    ends = list(wanted) if np.iterable(wanted) else []
    is_pair = len(ends) == 2 and all(isinstance(end, Real) for end in ends)
    if not (is_pair and 0 <= ends[0] <= ends[1] <= 1):
        raise InputError(
            f"wanted must be a range within 0 to 1, such as (0.6, 0.8), not {wanted!r:.80}"
        )
    return float(ends[0]), float(ends[1])
