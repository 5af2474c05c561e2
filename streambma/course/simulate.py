"""Simulated students, for the demo and for tests."""

from string import ascii_uppercase

import numpy as np

from streambma.inference.arrays import Floats
from streambma.students.bank_entry import Entry
from streambma.students.events import Attempts

SKILLS = ("fractions", "decimals", "ratios", "equations", "angles", "area", "graphs", "powers")
_PROBLEMS_PER_SKILL = 15
_START_MS = 1_767_603_600_000  # 2026-01-05 09:00 UTC
_MS_TO_ANSWER = 40_000


def simulate(count: int, seed: int = 0, students: int = 200) -> tuple[Attempts, Floats]:
    """Students differ in ability and in talent for each skill, and improve with practice.

    Each works on one skill for a while, on problems of differing difficulty.
    """
    random = np.random.default_rng(seed)
    talent = random.normal(0, 0.9, (students, 1)) + random.normal(0, 0.5, (students, len(SKILLS)))
    difficulty = random.normal(0, 0.8, (len(SKILLS), _PROBLEMS_PER_SKILL))
    practice = np.zeros(talent.shape)
    current = random.integers(len(SKILLS), size=students)
    who = random.integers(students, size=count)
    what = random.integers(_PROBLEMS_PER_SKILL, size=count)
    skills = np.empty(count, np.int64)
    gains = np.empty(count)
    for i, (student, moves_on) in enumerate(zip(who, random.random(count) < 0.1, strict=True)):
        skills[i] = skill = current[student] = (current[student] + moves_on) % len(SKILLS)
        gains[i] = practice[student, skill]
        practice[student, skill] += 1
    log_odds = talent[who, skills] + 0.4 * np.log1p(gains) - difficulty[skills, what]
    answers = (random.logistic(size=count) < log_odds).astype(np.float64)
    gaps = random.exponential(_MS_TO_ANSWER / students, count)
    attempts = Attempts(
        [f"student-{student:03}" for student in who],
        [_problem(SKILLS[skill], number) for skill, number in zip(skills, what, strict=True)],
        [SKILLS[skill] for skill in skills],
        np.empty((count, 0)),
        _START_MS + np.cumsum(gaps).round(),
    )
    return attempts, answers


def simulated_bank() -> dict[str, Entry]:
    """The problems that `simulate` sets, each with its skill and a title."""
    return {
        _problem(skill, number): Entry(skill, f"{skill.capitalize()} {letter}")
        for skill in SKILLS
        for number, letter in enumerate(ascii_uppercase[:_PROBLEMS_PER_SKILL])
    }


def _problem(skill: str, number: int) -> str:
    return f"{skill}-{number + 1:02}"
