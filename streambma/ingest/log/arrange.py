"""Turn the rows of a log into its answers: each once, with all its skills, and in order."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streambma.inference.arrays import Flags, Floats, Ints
from streambma.ingest.log.copies import originals, skills_with_copies
from streambma.ingest.log.order import steps_back, time_order
from streambma.students.events import SKILL_SEPARATOR, Attempts

# Copies always agree in their answer, and a student's separate answers far less often.
_AGREEMENT_OF_COPIES = 0.95


@dataclass(frozen=True)
class Clues:
    """What tells when each row's answer was given. A missing id is empty, and a time NaN."""

    times: Floats
    event_ids: Sequence[str]
    order_ids: Sequence[str]
    courses: Sequence[str]
    # Where the skill stands for the problem, the copies of an answer differ in both.
    has_problems: bool = True


@dataclass(frozen=True)
class Wording:
    """How the notes name a row, the columns, and what the user can do."""

    place: Callable[[int], str]
    time_column: str
    order_column: str
    keep_order: str
    name_ids: str


@dataclass(frozen=True)
class Arranged:
    """The answers of a log in the order in which to learn them, with notes on what was changed.

    `positions` has each answer's first row, and `attempts` is in the same order.
    """

    positions: Ints
    attempts: Attempts
    notes: list[str]


def arrange(
    attempts: Attempts, answers: Floats, clues: Clues, wording: Wording, *, keep_order: bool
) -> Arranged:
    """Merge the rows that copy one answer, and sort the answers by time unless `keep_order`.

    Rows that need no change come back as they are, without a note.
    """
    students = _numbered(zip(clues.courses, attempts.students, strict=True))
    rows = np.arange(len(attempts))
    firsts, doubtful = _find_copies(students, attempts, answers, clues)

    notes = []
    if len(copies := rows[firsts != rows]):
        skills = skills_with_copies(attempts.skills, firsts)
        problems = attempts.problems if clues.has_problems else skills
        attempts = replace(attempts, skills=skills, problems=problems)
        notes.append(
            f"merged {len(copies):,} of {len(rows):,} rows into the answers that they copy, the "
            f"first at {wording.place(copies[0])}: rows that differ only in their skill are one "
            "answer"
        )
    if len(doubtful):
        notes.append(
            f"{len(doubtful):,} of {len(rows):,} rows repeat a student's answer to a problem under "
            f"another skill, the first at {wording.place(doubtful[0])}. They are learnt as further "
            "answers. If they are copies, predictions will look better than they are: name a "
            f"column that an answer's rows share with {wording.name_ids}, or write its skills in "
            "one row, as a~~b"
        )
    positions = rows[firsts == rows]
    if not keep_order:
        positions = _in_order(positions, students, clues, wording, notes)
    return Arranged(positions, attempts.take(positions) if notes else attempts, notes)


def _find_copies(
    students: Ints, attempts: Attempts, answers: Floats, clues: Clues
) -> tuple[Ints, Ints]:
    """The first row of each row's answer, and the rows that may be copies though none can tell."""
    rows = np.arange(len(answers))
    skills = attempts.skills
    problems = attempts.problems if clues.has_problems else [""] * len(rows)
    if not any(clues.order_ids) and _depends_on(skills, problems):
        return rows, rows[:0]
    pairs = _numbered(zip(students.tolist(), problems, strict=True)).tolist()
    results = list(zip(pairs, answers.tolist(), strict=True))
    times = _known(clues.times)
    stamps = [
        event_id or ((order_id, time) if order_id or time is not None else None)
        for event_id, order_id, time in zip(clues.event_ids, clues.order_ids, times, strict=True)
    ]
    # An order id may also be a problem's place in a quiz, which a second try would share.
    names_answers = all(clues.order_ids) and _depends_on(pairs, clues.order_ids)
    repeats = any(clues.event_ids) or not (names_answers and clues.has_problems)
    firsts = originals(_stamped(results, stamps), skills, repeats=repeats)
    if not clues.has_problems:
        # A mere date would join all that a student got right on one day.
        together = originals(_stamped(pairs, stamps), skills)
        agree = (answers == answers[together])[together != rows]
        return firsts if agree.sum() >= _AGREEMENT_OF_COPIES * len(agree) else rows, rows[:0]

    has_one_skill = [bool(skill) and SKILL_SEPARATOR not in skill for skill in skills]
    is_alone = ((np.bincount(firsts, minlength=len(rows)) == 1) & has_one_skill).tolist()
    # Ids that differ do not clear rows that have the same time.
    without_ids = (
        (result, time) if alone and (time is not None or not stamp) else None
        for result, time, stamp, alone in zip(results, times, stamps, is_alone, strict=True)
    )
    return firsts, rows[originals(without_ids, skills) != rows]


def _stamped(keys: Sequence[Hashable], stamps: Sequence[Hashable]) -> Iterable[Hashable | None]:
    return ((key, stamp) if stamp else None for key, stamp in zip(keys, stamps, strict=True))


def _known(times: Floats) -> list[float | None]:
    """The times, with None for gaps. A log whose times are all 0, as some are, has none."""
    if not np.nan_to_num(times).any():
        return [None] * len(times)
    return [None if math.isnan(time) else time for time in times.tolist()]


def _in_order(
    positions: Ints, students: Ints, clues: Clues, wording: Wording, notes: list[str]
) -> Ints:
    """Sort by time the answers of each course in which some student goes back in time."""
    times = clues.times
    ranks = _ranks(clues.order_ids)
    column = wording.time_column
    if len(np.unique(times)) == 1 and any(clues.order_ids):
        places = set(zip(students[positions].tolist(), ranks[positions].tolist(), strict=True))
        if len(places) == len(positions):
            times = ranks
            column = wording.order_column

    # An event that was sent again brings its old time along, and is not learnt.
    checked = np.where(_is_resent(clues, positions), np.nan, times[positions])
    late = positions[steps_back(students[positions], checked)]
    if not len(late):
        return positions
    courses = _numbered(clues.courses)
    ordered = positions.copy()
    for course in np.unique(courses[late]):
        slots = courses[positions] == course
        rows = positions[slots]
        ordered[slots] = rows[time_order(students[rows], times[rows], ranks[rows])]
    notes.append(
        f"sorted the answers by {column!r}, as {len(late):,} of {len(positions):,} are out of "
        f"their student's order, the first at {wording.place(late[0])}. To learn them as they "
        f"stand, pass {wording.keep_order}"
    )
    return ordered


def _is_resent(clues: Clues, positions: Ints) -> Flags:
    if not any(clues.event_ids):
        return np.zeros(len(positions), np.bool_)
    events = _numbered((clues.courses[i], clues.event_ids[i] or i) for i in positions.tolist())
    return np.asarray(np.diff(np.maximum.accumulate(events), prepend=-1) == 0)


def _ranks(order_ids: Sequence[str]) -> Floats:
    """Each id's place among the others, if all are whole numbers. A float could not hold them."""
    distinct = set(order_ids) - {""}
    if not distinct or not all(name.isdecimal() and len(name) < 40 for name in distinct):
        return np.full(len(order_ids), np.nan)
    place = {name: float(at) for at, name in enumerate(sorted(distinct, key=int))}
    return np.array([place.get(name, np.nan) for name in order_ids])


def _depends_on(values: Sequence[Hashable], keys: Sequence[Hashable]) -> bool:
    """Whether rows with one key always have one value."""
    return len(set(zip(keys, values, strict=True))) == len(set(keys))


def _numbered(keys: Iterable[Hashable]) -> Ints:
    """Number the distinct keys from 0, in the order of their first appearance."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
