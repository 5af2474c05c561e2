"""Take the answers out of a table: its usable rows, each answer once, and in order."""

from dataclasses import dataclass, field, replace

import numpy as np

from streambma.course.editions import Edition
from streambma.course.predictors import Predictors
from streambma.errors import InputError
from streambma.inference.arrays import Floats, Ints
from streambma.ingest.log.arrange import Clues, Wording, arrange
from streambma.ingest.tables.answer_rows import drop_other_events, keep_where, read_answers
from streambma.ingest.tables.attempts import (
    further_skill_columns,
    read_ids,
    read_problems,
    read_skills,
    read_times,
    unheeded_times,
)
from streambma.ingest.tables.roles import ALL_HISTORY, Columns, Roles, find_roles
from streambma.ingest.tables.sheets.table import Table
from streambma.ingest.tables.supplied import Faults, choose_predictors, read_values
from streambma.students.events import DEFAULT_COURSE, Attempts

_COURSES_SHOWN = 10


@dataclass(frozen=True)
class Dataset:
    """Answers in the order in which to learn them. `rows` has each one's data row, from 0."""

    predictors: Predictors
    attempts: Attempts
    answers: Floats
    courses: list[str] | None
    event_ids: list[str]
    rows: Ints
    spare_columns: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # on how the table was read
    unused: list[str] = field(default_factory=list)  # and on the choice of predictors

    @classmethod
    def of_log(cls, attempts: Attempts, answers: Floats, edition: Edition) -> "Dataset":
        predictors = Predictors.of(edition)
        if not predictors.uses_times:
            attempts = replace(attempts, times=None)
        count = len(answers)
        return cls(predictors, attempts, answers, None, [""] * count, np.arange(count))

    @property
    def warnings(self) -> list[str]:
        return self.unused + self.notes

    def take(self, positions: Ints) -> "Dataset":
        at = positions.tolist()
        return replace(
            self,
            attempts=self.attempts.take(positions),
            answers=self.answers[positions],
            courses=self.courses and [self.courses[i] for i in at],
            event_ids=[self.event_ids[i] for i in at],
            rows=self.rows[positions],
        )


def take_dataset(
    table: Table, columns: Columns, course: str | None = None, *, one_course: bool = False
) -> Dataset:
    """Take one course's answers out of a table, or all its answers if no course is named.

    The table loses the rows that are no answers. A table with students and problems is a *log*, and
    brings the history predictors.
    """
    notes = keep_where(table, columns.where)
    roles = find_roles(table, columns)
    notes += roles.notes + drop_other_events(table, roles)
    used = {*roles.taken.values(), *further_skill_columns(table, roles)}
    spare = [name for name in table.names if name not in used]
    # What --where has left with one value tells nothing.
    fixed = {name for name in map(table.require, columns.where.allowed) if table.distinct(name) < 2}
    idle = [name for name in spare if name not in fixed]
    unused: list[str] = []
    predictors = choose_predictors(table, columns, roles, idle, unused)
    if predictors.history and not roles.is_log:
        raise InputError(
            f"{table.source}: history predictors need a student and a problem for each answer: "
            "name their columns with --student and --problem"
        )

    times = read_times(table, roles, notes)
    data, faults = _all_rows(table, columns, roles, predictors, times, notes)
    positions = _usable_rows(table, faults, notes)
    if data.courses and (course or one_course):
        positions = _of_course(table, roles, data.courses, positions, course)
    if len(positions) < len(table):
        data = data.take(positions)
    if roles.is_log:
        data, changes = _arranged(table, columns, roles, data, positions, times)
        notes += changes
        if not (roles.clues or columns.keep_order or "time" in columns.named):
            notes += unheeded_times(table, roles.taken["student"], idle)
        idle = [name for name in idle if not (changes and name in roles.clues.values())]
        if idle and columns.predictors is None:
            unused.append(
                f"not used: {', '.join(idle)}. To add columns to the history predictors, "
                f"pass --predictors {ALL_HISTORY},NAME"
            )
    return replace(data, spare_columns=spare, notes=notes, unused=unused)


def _all_rows(
    table: Table,
    columns: Columns,
    roles: Roles,
    predictors: Predictors,
    times: Floats,
    notes: list[str],
) -> tuple[Dataset, Faults]:
    taken = roles.taken
    answers = read_answers(table, roles, columns.pass_mark, notes)
    students = read_ids(table, taken.get("student"))
    skills = read_skills(table, roles)
    problems = read_problems(table, roles, skills)
    faults = {(taken.get("correct") or taken["choice"], "is empty"): np.isnan(answers)}
    for role, names in (("student", students), ("problem", problems)) if predictors.history else ():
        faults[taken[role], "is empty"] = np.array([not name for name in names], np.bool_)
    supplied = np.empty((len(table), len(predictors.supplied)))
    for at, predictor in enumerate(predictors.supplied):
        supplied[:, at] = read_values(table, predictor, columns, faults)

    attempts = Attempts(students, problems, skills, supplied, times if "time" in taken else None)
    courses = None
    if "course" in taken:
        courses = [name or DEFAULT_COURSE for name in read_ids(table, taken["course"])]
    event_ids = read_ids(table, taken.get("event_id"))
    return Dataset(predictors, attempts, answers, courses, event_ids, table.data_rows), faults


def _usable_rows(table: Table, faults: Faults, notes: list[str]) -> Ints:
    """The rows without a fault. The others are counted in a note."""
    skipped = np.logical_or.reduce(list(faults.values()))
    causes = "; ".join(
        f"{name!r} {fault} in {bad.sum():,}, first at {table.where(int(bad.argmax()))}"
        for (name, fault), bad in faults.items()
        if bad.any()
    )
    if skipped.all():
        raise InputError(f"{table.source} has no usable row: {causes}")
    if causes:
        notes.append(f"skipped {skipped.sum():,} of {len(table):,} rows: {causes}")
    return np.flatnonzero(~skipped)


def _of_course(
    table: Table, roles: Roles, courses: list[str], positions: Ints, wanted: str | None
) -> Ints:
    """The rows of the course that is asked for, or of the table's only one."""
    held = [courses[row] for row in positions.tolist()]
    names = list(dict.fromkeys(held))
    if wanted is None and len(names) == 1:
        return positions
    if wanted in names:
        return np.compress([name == wanted for name in held], positions)
    shown = ", ".join(map(repr, names[:_COURSES_SHOWN]))
    more = ", ..." if len(names) > _COURSES_SHOWN else ""
    raise InputError(
        f"{table.source} holds the courses {shown}{more}: choose one with --course, or pass "
        f"--course-column '' to ignore {roles.taken['course']!r}"
    )


def _arranged(
    table: Table, columns: Columns, roles: Roles, data: Dataset, positions: Ints, times: Floats
) -> tuple[Dataset, list[str]]:
    """Merge and sort the rows of a log, and return them with notes on what was changed.

    `positions` are the places in the table of the rows of `data`.
    """
    order_ids = read_ids(table, roles.clues.get("order"))
    clues = Clues(
        times[positions],
        data.event_ids,
        [order_ids[row] for row in positions.tolist()],
        data.courses or [""] * len(positions),
        has_problems=roles.taken["problem"] != roles.taken.get("skill"),
    )
    wording = Wording(
        place=lambda row: table.where(positions[row]),
        time_column=roles.clues.get("time", ""),
        order_column=roles.clues.get("order", ""),
        keep_order="--keep-order",
        name_ids="--event-id or --time",
    )
    made = arrange(data.attempts, data.answers, clues, wording, keep_order=columns.keep_order)
    if made.notes:
        data = replace(data.take(made.positions), attempts=made.attempts)
    return data, made.notes
