"""Learn a file's answers while keeping what only the report needs."""

import math
import time
from collections.abc import Iterator, Sequence

import numpy as np

from streambma.course.course import Course
from streambma.course.predictions import Predictions
from streambma.course.predictors import Predictors
from streambma.inference.arrays import Floats
from streambma.report.data import problems
from streambma.report.data.classroom import Classroom, classroom_of
from streambma.report.data.problems import Chances
from streambma.report.data.ranges import Ranges, ranges_of, ranges_of_course
from streambma.report.data.reading import Record
from streambma.report.data.updates import Timing
from streambma.students.bank import Bank
from streambma.students.events import Attempts, Request
from streambma.students.student_model import StudentModel


class Recording:
    """Stands in for a course's `learn`, and keeps what the service would leave on its topics."""

    def __init__(self, course: Course) -> None:
        self._course = course
        self.timings: list[Timing] = []
        self._batches: list[tuple[int, Sequence[str], Floats, Predictions]] = []

    def learn(self, attempts: Attempts, answers: Floats, event_ids: Sequence[str]) -> Predictions:
        before = self._course.n
        started = time.perf_counter()
        made = self._course.learn(attempts, answers, event_ids)
        seconds = time.perf_counter() - started
        self.timings.append(Timing(self._course.n, len(made.positions), seconds))
        self._batches.append((before, attempts.problems, answers, made))
        return made

    def chances(self, predictors: Predictors, chosen: Sequence[str]) -> Chances:
        latest = problems.latest_predictions(self._newest_first(), chosen)
        names = [one["problem_id"] for one in latest if one["problem_id"]]
        if history := self._course.history:  # a bank's problems need not have been answered
            names = list(chosen) or names or history.problems()[: problems.SHOWN]
        if names and problems.can_rank(predictors) and self._course.view().is_ready:
            student = problems.new_student()
            count = len(names)
            candidates = Attempts([student] * count, names, [""] * count, np.empty((count, 0)))
            ranking = self._course.rank(Request("report", student, candidates, (0.0, 1.0)))
            titles = self._titles(names)
            ranked = ranking.problems if ranking else []
            rows = [vars(one) | {"title": titles.get(one.problem_id)} for one in ranked]
            return problems.from_ranking({"n": self._course.view().forecast_n, "problems": rows})
        return problems.from_predictions(latest)

    def ranges(self, attempts: Attempts) -> Ranges:
        """The columns' ranges. Those of supplied numbers are exact, whatever the method keeps."""
        supplied = self._course.predictors.supplied
        names = [predictor.name for predictor in supplied]
        return {**ranges_of_course(self._course), **ranges_of(names, attempts.supplied)}

    def classroom(self, attempts: Attempts, answers: Floats, student: str) -> Classroom | None:
        """`attempts` and `answers` are all that `learn` was given, repeats included."""
        model = self._course.history
        if not (isinstance(model, StudentModel) and self._course.n):
            return None
        learnt = []
        first = 0
        for _, _, given, made in self._batches:
            learnt.append(first + made.positions)
            first += len(given)
        rows = np.concatenate(learnt)
        level = self._course.options.level
        titles = self._titles(list(set(attempts.problems)))
        return classroom_of(model, attempts.take(rows), answers[rows], student, level, titles)

    def _titles(self, names: Sequence[str]) -> dict[str, str]:
        return Bank(self._course.records).titles(names)

    def _newest_first(self) -> Iterator[Record]:
        for before, names, answers, made in reversed(self._batches):
            for at, position in reversed(list(enumerate(made.positions.tolist()))):
                values = [None if math.isnan(one) else one for one in made.values[at].tolist()]
                yield {
                    "problem_id": names[position],
                    "sequence": before + at + 1,
                    "correct": answers[position] == 1,
                    **dict(zip(Predictions.COLUMNS, values, strict=True)),
                }
