"""Read a bank from a data frame, an Arrow table or a dict of columns."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from streambma.errors import InputError
from streambma.inference.terms import Predictor
from streambma.ingest.bank.columns import find_bank_columns
from streambma.ingest.bank.rows import ACTIVE_WORDS, DIFFICULTY_WORDS, BankRows
from streambma.ingest.convert import numbers, outcomes
from streambma.ingest.convert.cells import to_cell
from streambma.ingest.convert.faults import Fault, UnusableValueError
from streambma.ingest.convert.policy import FRAMES
from streambma.ingest.frames import checks
from streambma.ingest.frames.checks import Check
from streambma.ingest.frames.log_frame import ColumnNames, columns_of, read_column
from streambma.students.bank_entry import Entry

T = TypeVar("T")
_USUAL = ColumnNames()
_FLAGS = replace(FRAMES, answer_words={"0": 0.0, "1": 1.0, **ACTIVE_WORDS})


def read_bank(
    frame: Any, supplied: Sequence[Predictor] = (), names: ColumnNames = _USUAL
) -> tuple[dict[str, Entry], list[str]]:
    """Each problem's entry, and notes on how the frame was read. A bad row raises InputError.

    The problem and the skill may have the columns that `names` gives them in a log.
    """
    columns = {str(label): column for label, column in columns_of(frame).items()}
    given = [one for one in supplied if one.name in columns]
    in_logs = {"problem": names.problem, "skill": names.skill}
    known = {role: name for role, name in in_logs.items() if name is not None and name in columns}
    found, notes = find_bank_columns(list(columns), [one.name for one in given], known)
    if "problem" not in found:
        raise InputError(
            f"the bank has no column 'problem_id': add it. The columns are {list(columns)[:30]}"
        )

    def read(name: str | None, check: Check[T]) -> list[T]:
        if name is None:
            return [check.convert(None)] * len(problems)
        index = getattr(frame, "index", None)
        return read_column(columns[name], f"the bank's column {name!r}", check, index)

    problems = read(found["problem"], checks.required_identifier)
    if not problems:
        raise InputError("the bank has no rows")
    rows = BankRows(
        problems,
        read(found.get("skill"), checks.skills),
        read(found.get("title"), _TEXT),
        read(found.get("difficulty"), _difficulty_check()),
        read(found.get("active"), _ACTIVE),
        read(found.get("revision"), _TEXT),
        {one.name: read(one.name, _value_check(one)) for one in given},
    )
    return rows.entries(lambda row: f"row {row} of the bank"), notes


def _unless_empty(convert: Callable[[Any], T]) -> Callable[[Any], T | None]:
    return lambda cell: None if cell is None or (type(cell) is str and not cell) else convert(cell)


def _difficulty_check() -> Check[float | None]:
    """The check for one column, which holds numbers, or else words such as easy and hard."""
    kinds: set[bool] = set()

    def convert(cell: Any) -> float:
        kinds.add(is_word := isinstance(cell, str))
        grade = DIFFICULTY_WORDS.get(cell.strip().lower()) if is_word else None
        if len(kinds) > 1:
            raise UnusableValueError(Fault.NOT_A_NUMBER, cell)
        return grade or numbers.number(FRAMES, None, cell)

    wanted = f"finite numbers throughout, or else the words {', '.join(DIFFICULTY_WORDS)}"
    return Check(_unless_empty(convert), wanted)


def _value_check(predictor: Predictor) -> Check[float | str | None]:
    check = checks.supplied(predictor)

    def convert(cell: Any) -> float | str:
        value = check.convert(cell)
        return predictor.levels[int(value)] if predictor.levels else value

    return Check(_unless_empty(convert), check.usually_wanted, check.wanted_after)


_TEXT = Check(lambda cell: checks.identifier.convert(str(to_cell(cell))), "valid Unicode")
_ACTIVE = Check(
    _unless_empty(lambda cell: outcomes.outcome(_FLAGS, None, cell) == 1),
    "True or False, or 1 or 0",
)
