"""Tutors that choose each simulated student's next problem, and learn only from their choices."""

from collections.abc import Sequence

import numpy as np

from benchmarks.courses import PROBLEMS, SKILLS
from streambma.course.course import Course
from streambma.course.editions import NEWEST
from streambma.course.predictors import Predictors
from streambma.inference.options import Options
from streambma.students.events import USUAL_RANGE, Attempts, Request
from streambma.students.records import Overlay

_LOW, _HIGH = USUAL_RANGE
_MS_APART = 600


class AtRandom:
    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng([seed, 1])
        self.suited: list[bool] = []  # whether each chosen problem's true chance was in range
        self.possible: list[bool] = []  # whether that of any problem on offer was

    def __call__(self, student: str, skill: int, chances: Sequence[float]) -> int:
        """The true chances serve only to draw the answer, and to judge the choice."""
        problem = self._choose(student, skill)
        self._learn(student, skill, problem, self._random.random() < chances[problem])
        self.suited.append(_LOW <= chances[problem] <= _HIGH)
        self.possible.append(any(_LOW <= chance <= _HIGH for chance in chances))
        return problem

    def _choose(self, student: str, skill: int) -> int:
        return int(self._random.integers(PROBLEMS))

    def _learn(self, student: str, skill: int, problem: int, correct: bool) -> None:
        pass


class BySuccessRate(AtRandom):
    """The rate nearest the range's middle. An untried problem begins there, so each is tried."""

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self._tries = np.ones((SKILLS, PROBLEMS))
        self._wins = self._tries * (_LOW + _HIGH) / 2

    def _choose(self, student: str, skill: int) -> int:
        return int(np.abs(self._wins[skill] / self._tries[skill] - (_LOW + _HIGH) / 2).argmin())

    def _learn(self, student: str, skill: int, problem: int, correct: bool) -> None:
        self._tries[skill, problem] += 1
        self._wins[skill, problem] += correct


class ByRanking(AtRandom):
    """The first problem of the ranking, once the course is ready."""

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self._course = Course("tutored", Predictors.of(NEWEST), Options(), Overlay())

    def _choose(self, student: str, skill: int) -> int:
        offered = self._attempts(student, skill, self._random.permutation(PROBLEMS).tolist())
        ranking = self._course.view().rank(Request("", student, offered, USUAL_RANGE), limit=1)
        if ranking is None:
            return super()._choose(student, skill)
        return int(ranking.problems[0].problem_id.partition("-")[2])

    def _learn(self, student: str, skill: int, problem: int, correct: bool) -> None:
        self._course.learn(self._attempts(student, skill, [problem]), np.array([float(correct)]))

    def _attempts(self, student: str, skill: int, problems: Sequence[int]) -> Attempts:
        count = len(problems)
        names = [f"{skill}-{problem}" for problem in problems]
        times = np.full(count, 1.7e12 + _MS_APART * len(self.suited))
        return Attempts([student] * count, names, [str(skill)] * count, np.empty((count, 0)), times)
