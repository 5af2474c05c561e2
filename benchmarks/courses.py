"""Simulated courses whose students' true chances are known, as in docs/how-it-works/accuracy.md."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from streambma.inference.arrays import Floats
from streambma.students.events import Attempts

SKILLS = 25
PROBLEMS = 24  # in each skill
_PRESENT = 100  # students at any one time
_FULL_STRENGTH = 2.0  # in log odds
_DAY_MS = 86_400_000
# Where students forget, each run on a skill is one sitting. These are mean gaps in ms.
_IN_A_SITTING = 30_000
_BETWEEN_SITTINGS = 300_000

# Given a student, a skill and the true chance on each of its problems, it chooses one.
Tutor = Callable[[str, int, list[float]], int]


@dataclass(frozen=True)
class Kind:
    """Spreads are standard deviations in log odds."""

    student_spread: float = 0.8
    skill_spread: float = 0.6
    problem_spread: float = 0.9
    gain: float = 0.3  # for each unit of log(1 + answers on the skill)
    drift: float = 0.0  # the step of a random walk in ability, for each answer
    guess: float = 0.0
    slope_spread: float = 0.0  # of the log of a problem's slope
    leap: float = 0.0  # by which a skill is suddenly mastered
    choices: int = 1  # the problem is the one of so many whose true chance is nearest 70%
    boost: float = 0.0  # the share of the way to full strength that an answer takes a skill
    half_life: float = math.inf  # of that strength, in days
    stay: int = 150  # a student's mean number of answers


KINDS = {
    "usual": Kind(),
    "alike": Kind(student_spread=0.2, skill_spread=0.15),
    "far apart": Kind(student_spread=1.5, skill_spread=1.0),
    "drifting": Kind(drift=0.08),
    "guessing": Kind(guess=0.2, slope_spread=0.35),
    "sudden mastery": Kind(gain=0.0, leap=2.0),
    "chosen to suit": Kind(choices=3),
    "forgetting": Kind(gain=0.0, boost=0.15, half_life=10.0, stay=400),
}


@dataclass
class _Student:
    name: str
    stay: int
    ability: float
    talents: list[float]
    skill: int = 0
    run: int = 0
    practice: list[int] = field(default_factory=lambda: [0] * SKILLS)
    strengths: list[float] = field(default_factory=lambda: [0.0] * SKILLS)
    last_times: list[float] = field(default_factory=lambda: [math.nan] * SKILLS)


@dataclass(frozen=True)
class Log:
    """`masteries` are true chances on a problem of the skill's mean ease and slope.

    `days_away` are those since the student's last answer on the skill, where students forget.
    """

    attempts: Attempts
    answers: Floats
    chances: Floats
    masteries: Floats
    days_away: Floats
    ease: dict[str, float]  # of each problem


def simulate_course(kind: Kind, count: int, seed: int, tutor: Tutor | None = None) -> Log:
    """Students come and go, and practise a skill a few problems at a time."""
    random = np.random.default_rng(seed)
    ease = random.normal(0.3, kind.problem_spread, (SKILLS, PROBLEMS))
    ease = (ease + random.normal(0, 0.3, (SKILLS, 1))).tolist()
    slopes = random.lognormal(0, kind.slope_spread, (SKILLS, PROBLEMS)).tolist()
    names = (f"student-{number}" for number in range(count + _PRESENT))

    def newcomer() -> _Student:
        return _Student(
            next(names),
            stay=random.geometric(1 / kind.stay),
            ability=random.normal(0, kind.student_spread),
            talents=random.normal(-kind.leap / 3, kind.skill_spread, SKILLS).tolist(),
        )

    def chance(student: _Student, problem: int | None) -> float:
        skill = student.skill
        gained = kind.gain * math.log1p(student.practice[skill]) + student.strengths[skill]
        level = student.ability + student.talents[skill] + gained
        if problem is None:
            log_odds = fmean(slopes[skill]) * level + fmean(ease[skill])
        else:
            log_odds = slopes[skill][problem] * level + ease[skill][problem]
        return kind.guess + (1 - kind.guess) / (1 + math.exp(-log_odds))

    present = [newcomer() for _ in range(_PRESENT)]
    mastered: set[tuple[str, int]] = set()
    rows = []
    forgets = kind.half_life < math.inf
    now = 1.7e12
    clock = []
    seat = 0
    for drawn in random.integers(_PRESENT, size=count).tolist():
        seat = seat if forgets and present[seat].run else drawn
        student = present[seat]
        if forgets:
            now += random.exponential(_IN_A_SITTING if student.run else _BETWEEN_SITTINGS)
        if not student.run:
            student.skill = int(random.integers(SKILLS))
            student.run = int(random.integers(3, 9))
        skill = student.skill
        clock.append((now, _forget(kind, student, now)))
        offered = random.integers(PROBLEMS, size=kind.choices).tolist()
        problem = min(offered, key=lambda one, by=student: abs(chance(by, one) - 0.7))
        if tutor:
            problem = tutor(student.name, skill, [chance(student, one) for one in range(PROBLEMS)])
        truth = (chance(student, problem), chance(student, None))
        rows.append((student.name, f"{skill}-{problem}", f"skill-{skill}", *truth))
        student.practice[skill] += 1
        student.strengths[skill] += kind.boost * (_FULL_STRENGTH - student.strengths[skill])
        student.ability += kind.drift * random.normal()
        if random.random() < 0.12 and (student.name, skill) not in mastered:
            mastered.add((student.name, skill))
            student.talents[skill] += kind.leap
        student.run -= 1
        student.stay -= 1
        if not student.stay:
            present[seat] = newcomer()
    students, problems, skills, chances, masteries = map(list, zip(*rows, strict=True))
    times, days_away = np.array(clock).T
    times = (times if forgets else times + np.cumsum(random.exponential(600, count))).round()
    answers = (random.random(count) < chances).astype(np.float64)
    attempts = Attempts(students, problems, skills, np.empty((count, 0)), times)
    eases = {f"{s}-{p}": ease[s][p] for s in range(SKILLS) for p in range(PROBLEMS)}
    return Log(attempts, answers, np.array(chances), np.array(masteries), days_away, eases)


def _forget(kind: Kind, student: _Student, now: float) -> float:
    """Let the strength of the present skill fade. Returns the days away, or NaN for a new skill."""
    skill = student.skill
    days = (now - student.last_times[skill]) / _DAY_MS
    student.last_times[skill] = now
    if days > 0:
        student.strengths[skill] *= 0.5 ** (days / kind.half_life)
    return days
