"""Read a log of answers from a data frame, an Arrow table or a dict of columns."""

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import asdict, dataclass, replace
from datetime import date
from typing import Any, TypeVar

import numpy as np

from streambma.course.predictors import Predictors
from streambma.errors import InputError, SettingsError
from streambma.inference.arrays import Floats
from streambma.inference.terms import Predictor
from streambma.ingest.columns.names import ORDER_NAMES
from streambma.ingest.columns.search import find_columns
from streambma.ingest.convert.faults import UnusableValueError
from streambma.ingest.convert.scalars import plain
from streambma.ingest.frames import checks
from streambma.ingest.frames.checks import Check
from streambma.ingest.frames.notes import warn
from streambma.ingest.log.arrange import Arranged, Clues, Wording, arrange
from streambma.students.bank import Bank, first_lacking
from streambma.students.events import Attempts

T = TypeVar("T")
_OPTIONAL = ("skill", "time", "event_id")


@dataclass(frozen=True)
class ColumnNames:
    """The column for each role. None turns an optional role off."""

    student: str = "student_id"
    problem: str = "problem_id"
    skill: str | None = "skill_id"
    correct: str = "correct"
    time: str | None = "timestamp"
    event_id: str | None = "event_id"

    def check(self, supplied: Sequence[Predictor]) -> None:
        others = [predictor.name for predictor in supplied]
        for role, name in asdict(self).items():
            if not isinstance(name, str) and (name is not None or role not in _OPTIONAL):
                raise SettingsError(f"{role} must be the name of a column, not {name!r:.80}")
            if name is not None and role != "correct":
                others.append(name)
        if self.correct in others:
            raise SettingsError(
                f"the column {self.correct!r} holds the answers, so it cannot also be an id, a "
                "time or a predictor"
            )


class Log:
    """A log of answers in a data frame, an Arrow table or a dict of columns.

    Columns are checked as they are asked for. The others are never looked at.
    """

    def __init__(self, frame: Any, names: ColumnNames) -> None:
        self._frame = frame
        self._names = names
        self._labels = _labels_of(frame)
        self.index = getattr(frame, "index", None)

    def attempts(self, predictors: Predictors, bank: Bank | None = None) -> Attempts:
        """With a bank, a supplied value that the frame lacks is taken from there."""
        names = self._names
        if predictors.history:
            students = self._read(names.student, checks.required_identifier)
            problems = self._read(names.problem, checks.required_identifier)
        else:
            students = self._read_optional(names.student, checks.identifier)
            problems = self._read_optional(names.problem, checks.identifier)
        supplied = np.empty((len(students), len(predictors.supplied)))
        for at, predictor in enumerate(predictors.supplied):
            check = checks.supplied(predictor)
            if bank is None:
                supplied[:, at] = self._read(predictor.name, check)
            else:
                supplied[:, at] = self._read_optional(predictor.name, checks.unless_missing(check))
        skills = self._read_optional(names.skill, checks.skills)
        times = np.array(self._read_optional(names.time, checks.instant), np.float64)
        attempts = Attempts(students, problems, skills, supplied, times)
        if bank is not None:
            attempts = bank.completed(attempts, predictors.supplied)
        if lacking := first_lacking(attempts, predictors.supplied):
            row, name = lacking
            raise InputError(
                f"the predictor {name!r} has no value in row {row}, and the bank has none for the "
                f"problem {problems[row]!r:.80}: give it in either. No row was used"
            )
        return attempts

    def answers(self, pass_mark: float | None) -> Floats:
        return np.array(self._read(self._names.correct, checks.answer(pass_mark)), np.float64)

    def arranged(self, attempts: Attempts, answers: Floats, *, keep_order: bool) -> Arranged:
        """Merge copies of an answer and sort by time, as for a file, and warn of any change."""
        if not (all(attempts.students) and all(attempts.problems)):
            return Arranged(np.arange(len(answers)), attempts, [])
        names = self._names
        order = find_columns(self._text_labels(), {"order": ORDER_NAMES}).get("order")
        clues = Clues(
            attempts.known_times(),
            self.event_ids(),
            self._read_optional(order, checks.identifier),
            [""] * len(answers),
            has_problems=names.problem != names.skill,
        )
        wording = Wording(
            place=lambda row: f"row {row}",
            time_column=names.time or "",
            order_column=order or "",
            keep_order="keep_order=True",
            name_ids="event_id= or time=",
        )
        made = arrange(attempts, answers, clues, wording, keep_order=keep_order)
        warn(made.notes)
        return made

    def usual_names(self, predictors: Predictors) -> tuple[ColumnNames, list[str]]:
        """Find a usual name for each default column that is absent, with a note of those taken."""
        given = asdict(self._names)
        reserved = {*given.values(), *(predictor.name for predictor in predictors.supplied)}
        proposed = find_columns(label for label in self._text_labels() if label not in reserved)
        absent = [
            role
            for role in ("student", "problem", "skill", "correct", "time")
            if given[role] == getattr(ColumnNames, role) and given[role] not in self._labels
        ]
        taken = {role: proposed[role] for role in absent if role in proposed}
        if "time" in taken and not self._holds_dates(taken["time"]):
            del taken["time"]
        skill = taken.get("skill", self._names.skill)
        if "problem" in absent and skill and skill in self._labels:
            taken.setdefault("problem", skill)
        shown = ", ".join(f"{role}={name!r}" for role, name in taken.items())
        note = f"took the columns {shown}. To choose them yourself, pass them to KnowledgeTracer"
        return replace(self._names, **taken), [note] if taken else []

    def event_ids(self) -> list[str]:
        return self._read_optional(self._names.event_id, checks.identifier)

    def require_renamed(self, *roles: str) -> None:
        """Refuse a frame that lacks a column which the caller named for one of these roles.

        A misspelt name must not pass for an optional column that is absent.
        """
        for role in roles:
            if (name := getattr(self._names, role)) not in (None, getattr(ColumnNames, role)):
                self._require(name)

    def __len__(self) -> int:
        if not isinstance(self._frame, Mapping):
            return len(self._frame)
        return len(self._frame[self._labels[0]]) if self._labels else 0

    def _text_labels(self) -> list[str]:
        return [label for label in self._labels if isinstance(label, str)]

    def _holds_dates(self, name: str) -> bool:
        """Whether a column holds only dates, and so may be taken for the time unasked.

        A number under another name than ours may be a duration, or in any unit.
        """
        cells = map(plain, _cells_of(self._frame[name], f"the column {name!r}"))
        try:
            for cell in cells:
                if cell is not None and not isinstance(cell, str | date):
                    return False
                checks.instant.convert(cell)
        except UnusableValueError:
            return False
        return True

    def _read_optional(self, name: str | None, check: Check[T]) -> list[T]:
        if name is None or name not in self._labels:
            return [check.convert(None)] * len(self)
        return self._read(name, check)

    def _read(self, name: str, check: Check[T]) -> list[T]:
        self._require(name)
        return read_column(self._frame[name], f"the column {name!r}", check, self.index)

    def _require(self, name: str) -> None:
        if name not in self._labels:
            raise InputError(
                f"there is no column {name!r}: add it, or give KnowledgeTracer its name. The "
                f"columns are {self._labels[:30]}"
            )
        if self._labels.count(name) > 1:
            raise InputError(f"two columns are named {name!r}: rename one")


def is_frame(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(type(value), "columns")


def columns_of(frame: Any) -> dict[Any, Any]:
    return {label: frame[label] for label in _labels_of(frame)}


def read_column(column: Any, what: str, check: Check[T], index: Any = None) -> list[T]:
    converted: list[T] = []
    cells = _cells_of(column, what)
    convert = check.convert
    try:
        for cell in cells:
            converted.append(convert(plain(cell)))
    except UnusableValueError as error:
        row = len(converted)
        label = row if index is None else plain(index[row])
        place = f"row {row}" if label == row else f"row {row} (index {label!r:.80})"
        raise InputError(
            f"{what} has {_shown(cells[row])} in {place}, but must hold "
            f"{check.wanted(error)}. No row was used"
        ) from None
    return converted


def read_value(value: Any, what: str, check: Check[T]) -> T:
    try:
        return check.convert(plain(value))
    except UnusableValueError as error:
        raise InputError(f"{what} must be {check.wanted(error)}, not {value!r:.80}") from None


def _labels_of(frame: Any) -> list[Any]:
    if isinstance(frame, Mapping):
        _check_lengths(frame)
        return list(frame)
    if not (is_frame(frame) and hasattr(frame, "__len__")):
        raise InputError(
            "expected a pandas or polars data frame, an Arrow table or a dict of columns, not "
            f"a {type(frame).__name__}"
        )
    # The `columns` of an Arrow table are the data themselves.
    return list(frame.column_names if hasattr(type(frame), "column_names") else frame.columns)


def _check_lengths(columns: Mapping[Any, Any]) -> None:
    for name, column in columns.items():
        _check_is_column(column, f"the column {name!r}")
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"the columns differ in length: {lengths}")


def _check_is_column(column: Any, what: str) -> None:
    # A set has no order, and a string would be taken letter by letter.
    is_list = isinstance(column, Iterable) and not isinstance(column, str | bytes | Set | Mapping)
    if not (is_list and hasattr(column, "__len__") and getattr(column, "ndim", 1) == 1):
        raise InputError(f"{what} must be a list of values, not {column!r:.80}")


def _cells_of(column: Any, what: str) -> list[Any]:
    """List the cells of a column of any library as Python values.

    Only times go by way of NumPy, which rounds the integers of a column with gaps.
    """
    _check_is_column(column, what)
    dtype = getattr(column, "dtype", None)
    if getattr(dtype, "tz", None):  # pandas' zoned times, which are slow one by one
        return list(column.to_numpy("datetime64[ms]").tolist())
    if isinstance(dtype, np.dtype) and dtype.kind in "mM":
        # NumPy would list nanoseconds as plain integers.
        return list(np.asarray(column).astype(f"{dtype.kind}8[ms]").tolist())
    for method in ("to_pylist", "to_list", "tolist"):
        if hasattr(column, method):
            return list(getattr(column, method)())
    return list(column)


def _shown(cell: Any) -> str:
    cell = plain(cell)
    return "no value" if cell is None else f"{cell!r:.80}"
