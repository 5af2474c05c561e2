"""The share of right answers by a student's first, second, … try on a skill."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streambma.inference.arrays import Floats, Ints
from streambma.report.data.shares import wilson

MOST_TRIES = 20
FEWEST_STUDENTS = 5


@dataclass(frozen=True)
class Try:
    number: int
    students: int
    answers: int
    share_right: float
    lower: float
    upper: float


def try_numbers(students: Ints, skills: Sequence[str]) -> Ints:
    """For each answer: 1 if it is the student's first on the skill, 2 if the second, and so on."""
    seen: Counter[tuple[int, str]] = Counter()
    numbers = []
    for pair in zip(students.tolist(), skills, strict=True):
        seen[pair] += 1
        numbers.append(seen[pair])
    return np.array(numbers, np.int64)


def learning_curve(tries: Ints, students: Ints, answers: Floats, level: float) -> list[Try]:
    """It ends where too few students are left, and is empty rather than a single point."""
    curve = []
    for number in range(1, MOST_TRIES + 1):
        at = tries == number
        _, counts = np.unique(students[at], return_counts=True)
        if len(counts) < FEWEST_STUDENTS:
            break
        share = float(answers[at].mean())
        # A student's answers on several skills are alike, so the interval counts students, by
        # Kish's effective sample size. On one skill that is the number of answers.
        effective = float(counts.sum() ** 2 / (counts**2).sum())
        ends = wilson(share, effective, level)
        curve.append(Try(number, len(counts), int(counts.sum()), share, *ends))
    return curve if len(curve) > 1 else []
