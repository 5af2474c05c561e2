"""The inputs and terms that come from counts and times."""

import math

from streambma.inference.arrays import Floats, Ints
from streambma.inference.kernels.jit import ordered
from streambma.students import effects as e
from streambma.students.effects import KernelTable
from streambma.students.kernel import outputs as o

_MINUTE_MS = 60_000.0
_LOG_2 = math.log(2.0)
_AMPLE_PRACTICE = 6.0  # answers, beyond which each further one adds much less


@ordered
def _recency(record: Floats, time: float) -> float:
    """Times may be out of order, so the gap has no sign. It is NaN if either time is unknown."""
    gap = abs(time - record[e.TIME])
    return 0.0 if math.isnan(gap) else 1.0 / math.sqrt(1.0 + gap / _MINUTE_MS)


@ordered
def days_away(record: Floats, time: float) -> float:
    """0 if either time is unknown, or if the record's answer is the later one."""
    gap = time - record[e.TIME]
    return gap / e.DAY_MS if gap > 0 else 0.0


@ordered
def read_counts(
    table: KernelTable,
    student: Floats,
    on_problem: Floats,
    time: float,
    inputs: Floats,
    out: Floats,
) -> None:
    """The inputs and terms that do not depend on the skill."""
    inputs[e.ONE] = 1.0
    inputs[e.REPEATS] = math.log1p(on_problem[e.ATTEMPTS])
    inputs[e.PROBLEM_RECENCY] = _recency(on_problem, time)
    inputs[e.LAST_SURPRISE] = student[table.places.surprises]
    inputs[e.SECOND_LAST_SURPRISE] = student[table.places.surprises + 1]
    inputs[e.THIRD_LAST_SURPRISE] = student[table.places.surprises + 2]
    out[o.LOG_ATTEMPTS] = math.log1p(student[e.ATTEMPTS])
    inputs[e.EXPERIENCE] = out[o.LOG_ATTEMPTS] / 2.0 - 2.0
    out[o.LOG_REPEAT_WINS] = math.log1p(on_problem[e.WINS])
    out[o.LOG_REPEAT_FAILS] = math.log1p(on_problem[e.ATTEMPTS] - on_problem[e.WINS])
    out[o.LAST_CORRECT] = student[e.LAST]
    out[o.RECENCY] = _recency(student, time)
    out[o.PROBLEM_RECENCY] = inputs[e.PROBLEM_RECENCY]
    out[o.RECENT_ANSWER] = out[o.RECENCY] * (2.0 * student[e.LAST] - 1.0)
    out[o.RECENT_PROBLEM_ANSWER] = out[o.PROBLEM_RECENCY] * (2.0 * on_problem[e.LAST] - 1.0)
    out[o.STUDENT_ANSWERS] = student[e.ATTEMPTS]


@ordered
def add_skill_counts(
    table: KernelTable,
    student: Floats,
    on_skill: Floats,
    share: float,
    time: float,
    inputs: Floats,
    out: Floats,
) -> None:
    """One skill's share of the inputs and terms that are averaged over an attempt's skills."""
    attempts = on_skill[e.ATTEMPTS]
    inputs[e.PRACTICE] += share * (math.log1p(attempts) - 1.0)
    if attempts:
        since = student[e.ATTEMPTS] - on_skill[table.places.attempts_then]
        inputs[e.SKILL_NEARNESS] += share / math.sqrt(1.0 + since)
    else:
        inputs[e.NEW_SKILL] += share
    inputs[e.LAST_SKILL_SURPRISE] += share * on_skill[table.places.skill_surprises]
    inputs[e.SECOND_LAST_SKILL_SURPRISE] += share * on_skill[table.places.skill_surprises + 1]
    recency = _recency(on_skill, time)
    wins = math.log1p(on_skill[e.WINS])
    fails = math.log1p(attempts - on_skill[e.WINS])
    inputs[e.SKILL_ODDS] += share * (wins - fails)
    out[o.LOG_SKILL_WINS] += share * wins
    out[o.LOG_SKILL_FAILS] += share * fails
    out[o.LAST_SKILL_CORRECT] += share * on_skill[e.LAST]
    out[o.SKILL_RECENCY] += share * recency
    out[o.RECENT_SKILL_ANSWER] += share * recency * (2.0 * on_skill[e.LAST] - 1.0)
    out[o.SKILL_ANSWERS] += share * attempts


@ordered
def read_absence(
    table: KernelTable, fields: Floats, on_problem: int, skills: Ints, time: float, inputs: Floats
) -> None:
    """The inputs that tell of forgetting."""
    days = days_away(fields[on_problem:], time)
    for at, span in enumerate(e.SPANS):
        inputs[e.AWAY_FROM_PROBLEM + at] = days / (days + span)
    for skill in range(len(skills)):
        on_skill = fields[skills[skill, 0] :]
        days = days_away(on_skill, time)
        attempts = on_skill[e.ATTEMPTS]
        if not attempts:
            continue
        if not math.isnan(time):
            inputs[e.LONG_PRACTICE] += math.log1p(attempts / _AMPLE_PRACTICE) / len(skills)
        for at, span in enumerate(e.SPANS):
            inputs[e.AWAY_FROM_SKILL + at] += days / (days + span) / len(skills)
            faded = _faded(on_skill, table.places.faded + at, days / span)
            inputs[e.FADED + at] -= math.log1p(-faded / (_AMPLE_PRACTICE + attempts)) / len(skills)


@ordered
def fade(table: KernelTable, on_skill: Floats, time: float) -> None:
    days = days_away(on_skill, time)
    for at, span in enumerate(e.SPANS):
        field = table.places.faded + at
        on_skill[field] = _faded(on_skill, field, days / span)


@ordered
def _faded(on_skill: Floats, field: int, half_lives: float) -> float:
    """How many of the student's answers on the skill have faded, after so many more half-lives."""
    kept = on_skill[e.ATTEMPTS] - on_skill[field]
    return float(on_skill[field] + kept * (1.0 - math.exp(-_LOG_2 * half_lives)))
