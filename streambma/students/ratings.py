"""Edition 1's history: running rates and Elo ratings. See docs/how-it-works/method.md."""

import math

import numpy as np

from streambma.inference.arrays import Floats, Ints
from streambma.inference.kernels.jit import ordered
from streambma.students.events import Attempts
from streambma.students.history import SKILL_OF, STUDENT, Derived, History
from streambma.students.records import Layout, RecordBatch, name_keys, pack

# In the order of `_derive`.
TERMS = (
    "correct_rate",
    "skill_correct_rate",
    "problem_correct_rate",
    "student_skill_rate",
    "log_attempts",
    "log_problem_attempts",
    "log_skill_wins",
    "log_skill_fails",
    "log_repeat_wins",
    "log_repeat_fails",
    "last_correct",
    "last_skill_correct",
    "recent_rate",
    "recent_skill_rate",
    "streak",
    "ability",
    "skill_ability",
    "difficulty",
)

# Fields of a record. Each kind of record stores only as many leading fields as it uses.
ATTEMPTS, WINS, RATING, LAST, RECENT, STREAK = range(6)
# For the student, the student on the skill, the student on the problem, the problem and the skill.
BLANKS = tuple(pack((0.0, 0.0, 0.0, 0.5, 0.65, 0.0)[:width]) for width in (6, 5, 2, 3, 3))
_STUDENTS_OWN = 3  # the first kinds
_PROBLEM = b"p"
_SKILL = b"k"


class Ratings(History):
    terms = TERMS
    shared_letters = (_PROBLEM, _SKILL, SKILL_OF)

    def answers_of(self, student: str) -> int:
        batch = RecordBatch(self._records, Layout.of([name_keys(STUDENT, [student])], BLANKS[:1]))
        return int(batch.fields[ATTEMPTS])

    def _run(self, attempts: Attempts, answers: Floats, *, problems_learn: bool) -> Derived:
        students = attempts.scoped(name_keys(STUDENT, attempts.students))
        problems = name_keys(_PROBLEM, attempts.problems)
        skills = name_keys(_SKILL, attempts.skills)
        on_skills = list(map(bytes.__add__, students, skills))
        on_problems = list(map(bytes.__add__, students, problems))
        keys = (students, on_skills, on_problems, *map(attempts.scoped, (problems, skills)))
        layout = Layout.of(keys, BLANKS)
        batch = RecordBatch(self._records, layout)
        problem_answers = batch.fields[layout.starts[3] + ATTEMPTS]
        values = _derive(batch.fields, np.array(layout.starts), answers, problems_learn)
        if len(answers):
            batch.write(len(keys) if problems_learn else _STUDENTS_OWN)
        if problems_learn:
            self._note_skills(attempts, problem_answers == 0)
        return Derived(values)


@ordered
def _count(record: Floats, correct: float) -> None:
    record[ATTEMPTS] += 1.0
    record[WINS] += correct


@ordered
def _rate(record: Floats, correct: float, step: float) -> None:
    record[RATING] += step / (1.0 + 0.05 * record[ATTEMPTS])
    _count(record, correct)


@ordered
def _derive(fields: Floats, starts: Ints, answers: Floats, problems_learn: bool) -> Floats:
    """The predictors of each attempt, from the records as they stand before its answer.

    Column i of `starts` locates attempt i's five records. With no answers, no record changes.
    """
    values = np.empty((starts.shape[1], len(TERMS)))
    for i in range(starts.shape[1]):
        student = fields[starts[0, i] :]
        on_skill = fields[starts[1, i] :]
        on_problem = fields[starts[2, i] :]
        problem = fields[starts[3, i] :]
        skill = fields[starts[4, i] :]
        row = values[i]
        row[0] = rate = (student[WINS] + 2.6) / (student[ATTEMPTS] + 4.0)
        row[1] = skill_rate = (skill[WINS] + 1.3) / (skill[ATTEMPTS] + 2.0)
        row[2] = (problem[WINS] + 4.0 * skill_rate) / (problem[ATTEMPTS] + 4.0)
        row[3] = (on_skill[WINS] + 2.0 * rate) / (on_skill[ATTEMPTS] + 2.0)
        row[4] = math.log1p(student[ATTEMPTS])
        row[5] = math.log1p(problem[ATTEMPTS])
        row[6] = math.log1p(on_skill[WINS])
        row[7] = math.log1p(on_skill[ATTEMPTS] - on_skill[WINS])
        row[8] = math.log1p(on_problem[WINS])
        row[9] = math.log1p(on_problem[ATTEMPTS] - on_problem[WINS])
        row[10] = student[LAST]
        row[11] = on_skill[LAST]
        row[12] = student[RECENT]
        row[13] = on_skill[RECENT]
        row[14] = math.log1p(student[STREAK])
        row[15] = student[RATING]
        row[16] = on_skill[RATING]
        row[17] = problem[RATING] + skill[RATING]
        if not len(answers):
            continue

        correct = answers[i]
        surprise = correct - 1.0 / (1.0 + math.exp(row[17] - row[15] - row[16]))
        student[RATING] += 0.01 * surprise
        student[RECENT] += 0.1 * (correct - student[RECENT])
        student[STREAK] = (student[STREAK] + 1.0) * correct
        on_skill[RECENT] += 0.3 * (correct - on_skill[RECENT])
        student[LAST] = on_skill[LAST] = correct
        _rate(student, correct, 0.4 * surprise)
        _rate(on_skill, correct, 0.5 * surprise)
        _count(on_problem, correct)
        if problems_learn:
            _rate(problem, correct, -0.6 * surprise)
            _rate(skill, correct, -0.3 * surprise)
    return values
