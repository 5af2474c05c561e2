"""Edition 2's history: a mean and a variance for each student, problem and skill."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from streambma.inference.arrays import Floats, Ints
from streambma.students import effects, effects_kernel
from streambma.students.catalogue import Catalogue
from streambma.students.events import Attempts, split_skills
from streambma.students.history import (
    SKILL_OF,
    STUDENT,
    Derived,
    History,
    Uncertainty,
    student_prefix,
)
from streambma.students.intervals import LogOdds
from streambma.students.records import Layout, RecordBatch, name_keys, names_of

# In the order of `effects_kernel.run`.
TIME_TERMS = (
    "recency",
    "skill_recency",
    "problem_recency",
    "recent_answer",
    "recent_skill_answer",
    "recent_problem_answer",
)
TERMS = (
    "ability",
    "form",
    "skill_ability",
    "problem_ability",
    "ease",
    "log_attempts",
    "log_skill_wins",
    "log_skill_fails",
    "log_repeat_wins",
    "log_repeat_fails",
    "last_correct",
    "last_skill_correct",
    *TIME_TERMS,
)

# Capitals, so that no key is also one of edition 1's.
_OWN = b"S"  # after a student's prefix
_PROBLEM = b"P"
_SKILL = b"K"
_COURSE = b"C"

_MOST_LAID_OUT = 40_000  # attempts, which take about 10 MB
_FEW = 500  # attempts, which take about half a millisecond


@dataclass(frozen=True)
class Mastery:
    """A student's chance on a usual problem of a skill, from the effects that last."""

    skill_id: str | None
    answers: int
    mean: float
    student_lower: float
    student_upper: float


class _Places(NamedTuple):
    """Where the records of each attempt begin in a batch.

    Attempt i has those of its skills in `of_skills[edges[i] : edges[i + 1]]`.
    """

    starts: Ints
    of_skills: Ints
    edges: Ints

    def take(self, attempts: Ints) -> "_Places":
        counts = np.diff(self.edges)[attempts]
        edges = np.concatenate([[0], np.cumsum(counts)])
        rows = np.repeat(self.edges[attempts] - edges[:-1], counts) + np.arange(edges[-1])
        return _Places(self.starts[attempts], self.of_skills[rows], edges)


class StudentModel(History):
    terms = TERMS
    time_terms = TIME_TERMS
    shared_letters = (_PROBLEM, _SKILL, _COURSE, SKILL_OF)

    def skills(self) -> list[str]:
        """The skills that have been answered, in the order of their names."""
        return sorted(names_of(self._records.scan(_SKILL)))

    def answers_of(self, student: str) -> int:
        attempt = Attempts([student], [""], [""], np.empty((1, 0)))
        outputs = self._outputs(attempt, np.empty(0), problems_learn=False)
        return int(outputs[0, effects_kernel.STUDENT_ANSWERS])

    def mastery(self, student: str, skills: list[str], level: float) -> list[Mastery]:
        count = len(skills)
        attempts = Attempts([student] * count, [""] * count, skills, np.empty((count, 0)))
        outputs = self._outputs(attempts, np.empty(0), problems_learn=False)
        log_odds = LogOdds.of(
            outputs[:, effects_kernel.MASTERY], outputs[:, effects_kernel.MASTERY_VARIANCE]
        )
        chances = np.column_stack([log_odds.means, log_odds.interval(level)])
        answers = outputs[:, effects_kernel.SKILL_ANSWERS].tolist()
        return [
            Mastery(skill or None, int(number), *chance)
            for skill, number, chance in zip(skills, answers, chances.tolist(), strict=True)
        ]

    def proficiencies(self, students: Sequence[str], skills: Sequence[str]) -> Floats:
        """What each student's lasting effects add to the log odds on a skill, practice aside."""
        prefixes = name_keys(STUDENT, students)
        keys = {
            effects.STUDENT: [prefix + _OWN for prefix in prefixes],
            effects.ON_SKILL: list(map(bytes.__add__, prefixes, name_keys(_SKILL, skills))),
            effects.COURSE: [_COURSE],
        }
        layout = Layout.of([*keys.values()], [effects.BLANKS[kind] for kind in keys])
        batch = RecordBatch(self._records, layout)
        starts = dict(zip(keys, layout.starts, strict=True))
        priors = effects_kernel.prior_variances(batch.fields[starts[effects.COURSE][0] :])
        lasting = effects.IN_MASTERY & (effects.INPUT == effects.ONE)
        total = np.zeros(len(prefixes))
        for effect in np.flatnonzero(lasting & (effects.RECORD <= effects.ON_SKILL)):
            at = starts[effects.RECORD[effect]] + effects.COLUMN[effect]
            total += batch.fields[at + 1] / (1 / priors[effect] + batch.fields[at])
        return total

    def peek_all(self, catalogue: Catalogue, attempts: Attempts) -> Derived:
        """Peek at a whole catalogue, making keys for each set of skills and not each problem."""
        if not len(attempts):
            return self.peek(attempts)
        student = attempts.students[0]
        count = len(catalogue.cells)
        few = Attempts([student] * count, [""] * count, catalogue.cells, np.empty((count, 0)))
        batch, places = self._gather(few, is_peek=True)
        places = places.take(catalogue.cell_of)
        problems = self._records.scan(_PROBLEM)
        own = self._records.scan(student_prefix(student) + _PROBLEM)
        starts = batch.append(own.values(), effects.BLANKS[effects.ON_PROBLEM])
        places.starts[[catalogue.rows[key] for key in own], effects.ON_PROBLEM] = starts
        starts = batch.append(problems.values(), effects.BLANKS[effects.PROBLEM])
        places.starts[:, effects.PROBLEM] = starts[catalogue.sources]
        return _derived(_run_kernel(batch, places, attempts, np.empty(0), problems_learn=False))

    def _run(self, attempts: Attempts, answers: Floats, *, problems_learn: bool) -> Derived:
        outputs = self._outputs(attempts, answers, problems_learn=problems_learn)
        if problems_learn:
            self._note_skills(attempts, outputs[:, effects_kernel.PROBLEM_ANSWERS] == 0)
        return _derived(outputs)

    def _outputs(self, attempts: Attempts, answers: Floats, *, problems_learn: bool) -> Floats:
        if not len(attempts):
            return np.empty((0, effects_kernel.OUTPUTS))
        batch, places = self._gather(attempts, is_peek=not len(answers))
        outputs = _run_kernel(batch, places, attempts, answers, problems_learn=problems_learn)
        if len(answers):
            batch.write(len(effects.BLANKS) if problems_learn else effects.PROBLEM)
        return outputs

    def _gather(self, attempts: Attempts, *, is_peek: bool) -> tuple[RecordBatch, _Places]:
        if is_peek and not attempts.scopes and len(set(attempts.students)) == 1:
            layout, places = _for_any_student(tuple(attempts.problems), tuple(attempts.skills))
            layout = layout.prefixed(student_prefix(attempts.students[0]), effects.PROBLEM)
        else:
            students = attempts.scoped(name_keys(STUDENT, attempts.students))
            layout, places = _lay_out(students, attempts.problems, attempts.skills, attempts.scopes)
        return RecordBatch(self._records, layout), places


@cached(LRUCache(_MOST_LAID_OUT, lambda made: len(made[1].starts) + 10), lock=threading.Lock())
def _for_any_student(problems: tuple[str, ...], cells: tuple[str, ...]) -> tuple[Layout, _Places]:
    """A tutor asks about the same problems for student after student."""
    return _lay_out([b""] * len(problems), problems, cells, ())


def _lay_out(
    students: list[bytes], names: Sequence[str], cells: Sequence[str], scopes: Sequence[bytes]
) -> tuple[Layout, _Places]:
    """Each attempt has its student's prefix, its problem's name, its skills, and maybe a scope."""
    problems = name_keys(_PROBLEM, names)
    skills = list(map(_skill_keys, cells))
    keys = (
        [student + _OWN for student in students],
        [student + one for student, own in zip(students, skills, strict=True) for one in own],
        list(map(bytes.__add__, students, problems)),
        list(map(bytes.__add__, scopes, problems)) if scopes else problems,
        [scope + one for scope, own in zip(scopes, skills, strict=True) for one in own]
        if scopes
        else list(chain.from_iterable(skills)),
        [scope + _COURSE for scope in scopes] or [_COURSE],
    )
    layout = Layout.of(keys, effects.BLANKS)
    starts = np.zeros((len(students), len(keys)), np.int64)
    for kind in (effects.STUDENT, effects.ON_PROBLEM, effects.PROBLEM, effects.COURSE):
        starts[:, kind] = layout.starts[kind]
    of_skills = np.column_stack([layout.starts[effects.ON_SKILL], layout.starts[effects.SKILL]])
    edges = np.fromiter(accumulate(map(len, skills), initial=0), np.int64)
    return layout, _Places(starts, of_skills, edges)


@lru_cache(4_096)
def _skill_keys(cell: str) -> list[bytes]:
    return name_keys(_SKILL, split_skills(cell))


def _run_kernel(
    batch: RecordBatch,
    places: _Places,
    attempts: Attempts,
    answers: Floats,
    *,
    problems_learn: bool,
) -> Floats:
    times = attempts.known_times()
    if not len(answers):  # an attempt that is yet to come follows the course's last answer
        times[np.isnan(times)] = batch.fields[places.starts[0, effects.COURSE] + effects.TIME]
    if len(attempts) <= _FEW:
        return effects_kernel.run_few(batch.fields, places[:], times, answers, problems_learn)
    return effects_kernel.run(batch.fields, *places, times, answers, problems_learn)


def _derived(outputs: Floats) -> Derived:
    uncertainty = Uncertainty(
        outputs[:, effects_kernel.VARIANCE],
        outputs[:, effects_kernel.STUDENT_ANSWERS],
        outputs[:, effects_kernel.PROBLEM_ANSWERS],
    )
    return Derived(outputs[:, : len(TERMS)], uncertainty)
