"""Check a bank's rows, and make one entry for each problem."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from streambma.errors import InputError
from streambma.inference.terms import MAX_MAGNITUDE
from streambma.ingest.convert.cells import ANSWERS
from streambma.ingest.convert.ids import join_skills
from streambma.ingest.convert.policy import EVENTS
from streambma.students.bank_entry import Entry
from streambma.students.events import split_skills

ACTIVE_WORDS = {**ANSWERS, "active": 1.0, "inactive": 0.0, "retired": 0.0}
_GRADES = ("very easy", "easy|low", "medium|moderate", "hard|difficult|high", "very hard")
DIFFICULTY_WORDS = {
    word: float(grade) for grade, words in enumerate(_GRADES, 1) for word in words.split("|")
}
_LONGEST_TEXT = 2_000  # a title or a revision
_DECIMAL = re.compile(r"\d+[.,]\d+")


@dataclass(frozen=True)
class BankRows:
    """A bank's converted cells, column by column, with None or empty text for an empty one."""

    problems: Sequence[str]
    skills: Sequence[str]
    titles: Sequence[str]
    difficulties: Sequence[float | None]
    active: Sequence[bool | None]
    revisions: Sequence[str]
    values: Mapping[str, Sequence[float | str | None]]

    def entries(self, place: Callable[[int], str], longest: int | None = None) -> dict[str, Entry]:
        """One entry for each problem, or an error that begins with the `place` of a bad row.

        A problem may have a row for each of its skills. Its other cells must agree, or be empty.
        `longest` is the service's limit on an id, and brings its limit on skills too.
        """
        rows_of: dict[str, list[int]] = {}
        for row, problem in enumerate(self.problems):
            rows_of.setdefault(problem, []).append(row)
        entries = {}
        try:
            for problem, rows in rows_of.items():
                entries[problem] = entry = self._entry(problem, rows)
                if fault := _fault(problem, entry, longest):
                    raise _BadRowError(rows[0], fault)
        except _BadRowError as error:
            row, fault = error.args
            raise InputError(f"{place(row)}: {fault}. Nothing is changed.") from None
        return entries

    def _entry(self, problem: str, rows: list[int]) -> Entry:
        def agreed(
            name: str, column: Sequence[Any], spelt: Callable[[Any], Any] | None = None
        ) -> Any:
            found = None
            for row in rows:
                if (cell := column[row]) is None or cell == "":
                    continue
                cell = spelt(cell) if spelt else cell
                if found is not None and cell != found:
                    fault = (
                        f"the problem {problem!r:.80} has the {name} {cell!r:.80}, but "
                        f"{found!r:.80} in an earlier row. Only its skills may differ between rows"
                    )
                    raise _BadRowError(row, fault)
                found = cell
            return found

        if not problem:
            raise _BadRowError(rows[0], "the problem's id is empty. Fill it in, or delete the row")
        values = {name: agreed(name, column) for name, column in self.values.items()}
        return Entry(
            join_skills(*(self.skills[row] for row in rows)),
            agreed("title", self.titles) or "",
            agreed("difficulty", self.difficulties),
            agreed("value of active", self.active) is not False,
            agreed("revision", self.revisions, _revision) or "",
            {name: value for name, value in values.items() if value is not None},
        )


class _BadRowError(Exception):
    """Its arguments are a row, and what is wrong with it."""


def _revision(text: str) -> str:
    """One spelling for a number, as saving a table again may turn 1 into 1.0 or 1,0."""
    return text.replace(",", ".").removesuffix(".0") if _DECIMAL.fullmatch(text) else text


def _fault(problem: str, entry: Entry, longest: int | None) -> str | None:
    for name, text in (("title", entry.title), ("revision", entry.revision)):
        if len(text) > _LONGEST_TEXT:
            return f"the {name} has {len(text):,} characters, and the limit is {_LONGEST_TEXT:,}"
    for name, value in (("difficulty", entry.difficulty), *entry.values.items()):
        if isinstance(value, float) and not abs(value) <= MAX_MAGNITUDE:
            return f"{name} is {value:g}, but must be within ±{MAX_MAGNITUDE:g}"
    if longest is None:
        return None
    if len(skills := split_skills(entry.skills)) > EVENTS.most_skills:
        return f"the problem has {len(skills):,} skills, and the limit is {EVENTS.most_skills}"
    if len(name := max(problem, *skills, key=len)) > longest:
        return (
            f"the id {name!r:.40} has {len(name):,} characters, and limits.identifier_length is "
            f"{longest}"
        )
    return None
