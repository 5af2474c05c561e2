"""The history of edition 2 and later: a mean and a variance for each student, problem and skill."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from types import MappingProxyType
from typing import ClassVar

import numpy as np

from streambma.inference.arrays import Floats
from streambma.inference.posterior.forecast import damping
from streambma.students import effects
from streambma.students.bank import BANK
from streambma.students.catalogue import Catalogue
from streambma.students.effect_tables import SECOND_TABLE, THIRD_TABLE
from streambma.students.effects import EffectTable
from streambma.students.events import Attempts
from streambma.students.history import (
    SKILL_OF,
    STUDENT,
    Derived,
    History,
    OwnForecast,
    Uncertainty,
    student_prefix,
)
from streambma.students.intervals import LogOdds
from streambma.students.kernel import outputs as columns
from streambma.students.kernel.counts import is_doubted
from streambma.students.kernel.run import run, run_few
from streambma.students.layout import Placed, for_any_student, lay_out
from streambma.students.records import RecordBatch, name_keys, names_of
from streambma.students.usual import UsualProblems

# In the order of the kernel's outputs.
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

_FEW = 500  # attempts, which take about half a millisecond
_NO_ANSWERS = np.empty(0)


@dataclass(frozen=True)
class Mastery:
    """A student's chance on an unseen problem of a skill's usual difficulty."""

    skill_id: str | None
    answers: int
    mean: float
    student_lower: float
    student_upper: float


def _shared_letters(table: EffectTable) -> tuple[bytes, ...]:
    return (*table.letters[effects.PROBLEM :], SKILL_OF)


class StudentModel(History):
    """The model with edition 2's table of effects."""

    table: ClassVar[EffectTable] = SECOND_TABLE
    terms = TERMS
    time_terms = TIME_TERMS
    shared_letters = _shared_letters(table)

    def skills(self) -> list[str]:
        """The skills that have been answered or are in the bank, in the order of their names."""
        bank = self._listing()
        answered = names_of(self._records.scan(self.table.letters[effects.SKILL]))
        return sorted({*answered, *bank.skill_names}) or ([""] if bank.skills else [])

    def answers_of(self, student: str) -> int:
        attempt = Attempts([student], [""], [""], np.empty((1, 0)))
        outputs = self._outputs(attempt, np.empty(0), problems_learn=False)
        return int(outputs[0, columns.STUDENT_ANSWERS])

    def mastery(
        self, student: str, skills: list[str], level: float, time: float = math.nan
    ) -> list[Mastery]:
        """As of a time in milliseconds, or else as of the course's clock."""
        count = len(skills)
        if not count:
            return []
        times = np.full(count, time, np.float64)
        attempts = Attempts([student] * count, [""] * count, skills, np.empty((count, 0)), times)
        batch, places = self._gather(attempts, is_peek=True)
        course = batch.fields[places.starts[0, effects.COURSE] :]
        problems = self._records.scan(self.table.letters[effects.PROBLEM]).values()
        usual = UsualProblems(self.table, course, self.catalogue(), problems, skills)
        starts = places.starts.copy()
        kinds = {effects.PROBLEM: usual.records(), effects.ON_PROBLEM: usual.records_of_student()}
        for kind, records in kinds.items():
            starts[:, kind] = batch.append(records, self.table.blanks[kind])
        outputs = self._run_kernel(batch, places._replace(starts=starts), attempts)
        variances = outputs[:, columns.VARIANCE]
        answers = outputs[:, columns.SKILL_ANSWERS]
        centres = outputs[:, : effects.PARTS].sum(axis=1) / damping(variances)
        log_odds = LogOdds.of(centres, variances + usual.hidden_variances(answers))
        chances = np.column_stack([log_odds.means, log_odds.interval(level)])
        return [
            Mastery(skill or None, int(number), *chance)
            for skill, number, chance in zip(
                skills, answers.tolist(), chances.tolist(), strict=True
            )
        ]

    def default_time(self, student: str) -> float:
        """The time of a ranking or mastery that is asked without one. NaN if no answer had one."""
        key = student_prefix(student) + self.table.letters[effects.STUDENT]
        own, course = self._read(effects.STUDENT, [key]).ravel(), self._course()
        return float((own if is_doubted(course, own) else course)[effects.TIME])

    def proficiencies(self, students: Sequence[str], skills: Sequence[str]) -> Floats:
        """What each student's lasting effects add to the log odds on a skill, practice aside."""
        letters = self.table.letters
        prefixes = name_keys(STUDENT, students)
        on_skills = name_keys(letters[effects.ON_SKILL], skills)
        own = self._read(effects.STUDENT, [one + letters[effects.STUDENT] for one in prefixes])
        on_skill = self._read(effects.ON_SKILL, list(map(bytes.__add__, prefixes, on_skills)))
        priors = self.table.priors(self._course())
        ability, _ = self.table.moments(self.table.level(effects.STUDENT), own, priors)
        talent, _ = self.table.moments(self.table.level(effects.ON_SKILL), on_skill, priors)
        return ability + talent

    def revise(self, problems: Sequence[str]) -> None:
        """Be as unsure of these problems as of new ones. Their estimates stay for now."""
        table = self.table
        keys = name_keys(table.letters[effects.PROBLEM], problems)
        is_answered = list(map(bool, self._records.read(keys)))
        keys, names = list(compress(keys, is_answered)), list(compress(problems, is_answered))
        blanks = [""] * len(names)
        ratings = self.with_bank(Attempts(blanks, names, blanks, np.empty((len(names), 0)))).ratings
        records = self._read(effects.PROBLEM, keys)
        course = self._course()
        priors = table.priors(course)
        for effect in table.of_kind(effects.PROBLEM):
            means, variances = table.moments(effect, records, priors)
            if effect == table.level(effects.PROBLEM) and ratings is not None:
                # The rating will count in full again, so the problem's own effect gives that up.
                means -= table.rating_effect(course) * ratings * (1 - variances / priors[effect])
            table.set_moments(effect, records, priors, means, priors[effect])
        self._records.write(dict(zip(keys, map(np.ndarray.tobytes, records), strict=True)))

    def peek_all(self, catalogue: Catalogue, attempts: Attempts) -> Derived:
        """Peek at a whole catalogue, making keys for each set of skills and not each problem."""
        if not len(attempts):
            return self.peek(attempts)
        student = attempts.students[0]
        count = len(catalogue.cells)
        few = Attempts([student] * count, [""] * count, catalogue.cells, np.empty((count, 0)))
        batch, places = self._gather(few, is_peek=True)
        places = places.take(catalogue.cell_of)
        letters, blanks = self.table.letters, self.table.blanks
        answered = self._records.scan(student_prefix(student) + letters[effects.ON_PROBLEM])
        own = {catalogue.rows[key]: one for key, one in answered.items() if key in catalogue.rows}
        unseen = blanks[effects.ON_PROBLEM]
        starts = batch.append([*own.values(), unseen], unseen)
        places.starts[:, effects.ON_PROBLEM] = starts[-1]
        places.starts[list(own), effects.ON_PROBLEM] = starts[:-1]
        problems = self._records.scan(letters[effects.PROBLEM]).values()
        starts = batch.append([*problems, blanks[effects.PROBLEM]], blanks[effects.PROBLEM])
        places.starts[:, effects.PROBLEM] = starts[catalogue.sources]
        return self._derived(self._run_kernel(batch, places, attempts))

    def _run(self, attempts: Attempts, answers: Floats, *, problems_learn: bool) -> Derived:
        outputs = self._outputs(attempts, answers, problems_learn=problems_learn)
        if problems_learn:
            self._note_skills(attempts, outputs[:, columns.PROBLEM_ANSWERS] == 0)
        return self._derived(outputs)

    def _outputs(self, attempts: Attempts, answers: Floats, *, problems_learn: bool) -> Floats:
        if not len(attempts):
            return np.empty((0, columns.OUTPUTS))
        batch, places = self._gather(attempts, is_peek=not len(answers))
        outputs = self._run_kernel(batch, places, attempts, answers, problems_learn=problems_learn)
        if len(answers):
            batch.write(len(effects.KINDS) if problems_learn else effects.PROBLEM)
        return outputs

    def _gather(self, attempts: Attempts, *, is_peek: bool) -> tuple[RecordBatch, Placed]:
        problems, skills, scopes = attempts.problems, attempts.skills, attempts.scopes
        if is_peek and not scopes and len(set(attempts.students)) == 1:
            layout, places = for_any_student(self.table, tuple(problems), tuple(skills))
            layout = layout.prefixed(student_prefix(attempts.students[0]), effects.PROBLEM)
        else:
            students = attempts.scoped(name_keys(STUDENT, attempts.students))
            layout, places = lay_out(self.table, students, problems, skills, scopes)
        return RecordBatch(self._records, layout), places

    def _run_kernel(
        self,
        batch: RecordBatch,
        places: Placed,
        attempts: Attempts,
        answers: Floats = _NO_ANSWERS,
        *,
        problems_learn: bool = False,
    ) -> Floats:
        kernel = run_few if len(attempts) <= _FEW else run
        ratings = np.zeros(len(attempts)) if attempts.ratings is None else attempts.ratings.copy()
        given = (attempts.known_times(), ratings, answers)
        return kernel(self.table.for_kernel, batch.fields, places[:], *given, problems_learn)

    def _derived(self, outputs: Floats) -> Derived:
        variances = outputs[:, columns.VARIANCE]
        own = None
        if self.speaks_first:
            of_course = outputs[:, columns.COURSE_VARIANCE].copy()
            own = OwnForecast(outputs[:, : effects.PARTS].sum(axis=1), of_course)
            variances = variances - of_course
        uncertainty = Uncertainty(
            variances,
            outputs[:, columns.STUDENT_ANSWERS],
            outputs[:, columns.PROBLEM_ANSWERS],
        )
        return Derived(outputs[:, : len(TERMS)], uncertainty, own)

    def _read(self, kind: int, keys: list[bytes]) -> Floats:
        blank = self.table.blanks[kind]
        return self.table.fields(kind, [one or blank for one in self._records.read(keys)])

    def _course(self) -> Floats:
        return self._read(effects.COURSE, [self.table.letters[effects.COURSE]]).ravel()


class ForgettingModel(StudentModel):
    """The model with edition 3's table, which adds forgetting and authors' ratings."""

    table = THIRD_TABLE
    speaks_first = True
    # The parts add up to a forecast's logit, to which the other terms should add little.
    priors = MappingProxyType(
        {term: (float(at < effects.PARTS), 0.25) for at, term in enumerate(TERMS)}
    )
    has_bank = True
    shared_letters = (*_shared_letters(table), BANK)
