"""Find the columns of a table that hold the answer, the student, the problem and so on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from streambma.course.editions import FIRST, Edition
from streambma.course.predictors import Predictors
from streambma.errors import InputError, SettingsError
from streambma.inference.terms import MAX_COLUMNS, Predictor
from streambma.ingest.columns.layouts import Layout, layout_of
from streambma.ingest.columns.names import ORDER_NAMES, SCORE_NAMES, USUAL_NAMES
from streambma.ingest.columns.search import find_columns
from streambma.ingest.convert.cells import FLAGS, MISSING
from streambma.ingest.convert.dates import time_of_day
from streambma.ingest.filters import Where
from streambma.ingest.tables.sheets.table import CellError, Kind, Table

ALL_HISTORY = "history"
FLAG_OF = {
    "correct": "--response",
    "student": "--student",
    "problem": "--problem",
    "skill": "--skill",
    "time": "--time",
    "course": "--course-column",
    "event_id": "--event-id",
}
# Each role in words, in the order in which they take their columns.
_TITLES = {
    "correct": "answer",
    "choice": "student's choice",
    "key": "right choice",
    "student": "student",
    "problem": "problem",
    "step": "problem's step",
    "skill": "skill",
    "time": "time",
    "clock": "time of day",
    "course": "course",
    "order": "order",
    "event_id": "event id",
}
_KNOWN_NAMES = USUAL_NAMES | {
    "correct": (*USUAL_NAMES["correct"], *SCORE_NAMES),
    "order": ORDER_NAMES,
    "choice": ("user_answer", "student_answer"),
    "key": ("correct_answer", "answer_key"),
    "clock": ("time", "time_of_day"),
}
_OF_ANSWERS = ("correct", "choice", "key")
_OF_TIMES = ("time", "clock")


@dataclass(frozen=True)
class Columns:
    """What the user has said about a table's columns and rows."""

    # By role. The empty name says that the table has no such column.
    named: Mapping[str, str] = field(default_factory=dict)
    # Names of columns and history predictors, or predictors that are already defined.
    predictors: Sequence[str] | Predictors | None = None
    factors: Sequence[str] = ()
    fills: Mapping[str, float] = field(default_factory=dict)
    where: Where = field(default_factory=lambda: Where({}))
    pass_mark: float | None = None
    keep_order: bool = False
    edition: Edition = FIRST
    # None unless a bank may give the supplied values that the table lacks. They are then read as
    # NaN, without a fill. These are the predictors that need no column even when they are named.
    banked: Mapping[str, Predictor] | None = None


@dataclass(frozen=True)
class Roles:
    """The columns that were chosen for a table's roles.

    `taken` has the header of each role. `clues` serve only to order rows and find copies.
    """

    taken: dict[str, str]
    clues: dict[str, str]
    layout: Layout
    guesses: bool
    notes: list[str]

    @property
    def is_log(self) -> bool:
        return _is_log(self.taken)


def find_roles(table: Table, columns: Columns) -> Roles:
    """Choose a table's column for each role.

    A flag comes first, then our own name, then the layout's, and then the other usual ones.
    """
    layout = layout_of(table.names)
    named = {role: table.require(name) for role, name in columns.named.items() if name}
    own = {role: table.find(USUAL_NAMES[role][0]) for role in FLAG_OF if role not in columns.named}
    known = {role: name for role, name in own.items() if name} | named
    likely = _with_guesses(table, columns, layout, known)
    guesses = columns.edition.guesses_columns or _needs_guesses(table, columns, known, likely)

    taken = known | (_only(likely, _OF_ANSWERS) if guesses else {})
    if guesses and (_asks_for_log(table, columns) or _is_log(known) or _seems_log(table, likely)):
        taken = likely if _is_log(likely) else taken
    clues = {}
    if _is_log(taken):
        clues = _only(likely, (*_OF_TIMES, "order"))
        unused = ["order"] if guesses or "time" in named else ["order", *_OF_TIMES]
        taken = {role: name for role, name in taken.items() if role not in unused}
    elif named.keys() - {"correct", "course"}:
        raise InputError(
            f"{table.source}: history needs the columns of both --student and --problem, or of "
            "--student and --skill"
        )
    else:
        taken = _only(taken, (*_OF_ANSWERS, "student", "problem")) | named
    _check_response(table, taken, layout)
    guessed = {role: name for role, name in taken.items() if role not in known}
    return Roles(taken, clues, layout, guesses, _describe(table, guessed, taken, layout))


def advice_for_log(table: Table, columns: Columns, roles: Roles) -> str | None:
    """The flags that would make a log of a table that is not read as one."""
    likely = _with_guesses(table, columns, roles.layout, {})
    if roles.guesses:
        has_problems = likely.get("problem") != likely.get("skill")
        if not has_problems or "student" in {*likely, *columns.named}:
            return None
        return "no column names the students, so there is no history: add one, or pass --student"
    if not (_is_log(likely) and _seems_log(table, likely)):
        return None
    shown = _only(likely, ("student", "problem", "skill"))
    flags = " ".join(f"{FLAG_OF[role]} {name!r}" for role, name in shown.items())
    return f"this looks like a log of answers: to read it as one, pass {flags}, or --edition 3"


def holds_dates(table: Table, name: str) -> bool:
    """Whether a column holds dates. One named `time` may hold durations, or times of day."""
    return table.kind(name) is Kind.TIME and not _holds_times_of_day(table, name)


def _with_guesses(
    table: Table, columns: Columns, layout: Layout, known: dict[str, str]
) -> dict[str, str]:
    reserved = {table.require(name) for name in columns.factors}
    found = find_columns(
        (name for name in table.names if name not in reserved),
        {role: _KNOWN_NAMES.get(role, ()) for role in _TITLES if role not in columns.named},
        known=known,
        layout=layout,
        suits=partial(_suits, table),
    )
    if "key" not in found:
        found.pop("choice", None)
    if "problem" in columns.named:
        found.pop("step", None)
    if "problem" not in found and "skill" in found:
        found["problem"] = found["skill"]
    return found


def _suits(table: Table, role: str, name: str, found: Mapping[str, str]) -> bool:
    match role:
        case "choice":
            return "correct" not in found
        case "key":
            return "choice" in found
        case "time":
            return holds_dates(table, name)
        case "clock":
            return "time" in found and _holds_times_of_day(table, name)
        case "event_id":
            # The rows that share an event id count once, so it must not be a whole quiz's.
            parts = _only(found, ("student", "problem", "step")).values()
            return table.kind(name) is not Kind.EMPTY and table.distinct(name, *parts) == (
                table.distinct(name)
            )
        case "correct":
            return True
        case _:
            cells = table.column(name).cells
            is_flag = all(str(cell).lower() in FLAGS for cell in cells)
            return not is_flag and table.kind(name) is not Kind.EMPTY


def _holds_times_of_day(table: Table, name: str) -> bool:
    return any(time_of_day(cell) is not None for cell in table.column(name).cells[:3])


def _needs_guesses(
    table: Table, columns: Columns, known: dict[str, str], likely: dict[str, str]
) -> bool:
    """Whether the table would be refused under our own names alone."""
    if "correct" not in known:
        return True
    if _is_log(known):
        return False
    if _asks_for_log(table, columns):
        return True
    taken = _only(known, ("correct", "student", "problem")).values()
    factors = set(map(table.require, columns.factors))
    others = [name for name in table.names if name not in taken and name not in factors]
    return columns.predictors is None and _is_log(likely) and not _can_all_be_fitted(table, others)


def _can_all_be_fitted(table: Table, names: list[str]) -> bool:
    width = 1
    for name in names:
        if table.kind(name) is Kind.TEXT:
            width += len(set(table.column(name).cells) - MISSING) - 1
        elif table.kind(name) is Kind.NUMBER:
            width += 1
            try:
                table.numbers(name)
            except CellError:
                return False
    return width <= MAX_COLUMNS


def _asks_for_log(table: Table, columns: Columns) -> bool:
    if any(name for role, name in columns.named.items() if role not in ("correct", "course")):
        return True
    if isinstance(columns.predictors, Predictors):
        return bool(columns.predictors.history)
    history = {ALL_HISTORY, *columns.edition.history.terms}
    return any(name in history and not table.find(name) for name in columns.predictors or ())


def _seems_log(table: Table, roles: dict[str, str]) -> bool:
    """Whether some student has several rows, without which there is no history."""
    return "student" in roles and table.distinct(roles["student"]) < len(table)


def _is_log(roles: dict[str, str]) -> bool:
    return {"student", "problem"} <= roles.keys()


def _only(roles: Mapping[str, str], wanted: Sequence[str]) -> dict[str, str]:
    return {role: roles[role] for role in wanted if role in roles}


def _check_response(table: Table, taken: dict[str, str], layout: Layout) -> None:
    if layout.name == "EdNet" and "correct" not in taken and not {"key", "student"} <= taken.keys():
        raise InputError(
            f"{table.source} is in the layout of EdNet, which names neither the student nor the "
            "right choice: join its files under a column user_id, and add the column "
            "correct_answer of its questions.csv"
        )
    if "key" in taken:
        return
    if "correct" not in taken:
        raise InputError(
            f"{table.source} has no column 'correct': name the column of answers with --response, "
            "and add --pass-mark if it holds scores. Each answer needs a row of its own. "
            f"Its columns are {', '.join(map(repr, table.names[:30]))}"
        )
    response = taken["correct"]
    if twin := table.find(f"{response} (2)"):
        raise InputError(
            f"{table.source} has two columns named {response!r}: "
            f"rename or remove the one that is not the answer (the second is read as {twin!r})"
        )
    if list(taken.values()).count(response) > 1:
        raise SettingsError(f"the column {response!r} cannot be the response and an identifier")


def _describe(
    table: Table, guessed: dict[str, str], taken: dict[str, str], layout: Layout
) -> list[str]:
    notes = []
    stands_in = "problem" in guessed and guessed["problem"] == taken.get("skill")
    shown = [role for role in _TITLES if role in guessed and not (role == "problem" and stands_in)]
    if shown:
        origin = f"in the layout of {layout.name}, " if layout.name else ""
        parts = ", ".join(f"{guessed[role]!r} for the {_TITLES[role]}" for role in shown)
        flags = ", ".join(FLAG_OF[role] for role in shown if role in FLAG_OF) or "--response"
        notes.append(f"{origin}took {parts}. To choose others, pass {flags}")
    if stands_in:
        notes.append(
            f"no column names the problems, so the skill in {taken['skill']!r} stands for the "
            "problem. If one does, pass --problem"
        )
    for name in layout.candidates("attempt", table.names):
        if table.distinct(name) > 1:
            notes.append(f"every attempt is learnt. For first attempts, pass --where '{name}=1'")
    return notes
