"""A course in memory that learns what the service says it has learnt, in the same order."""

import math

import numpy as np

from streambma.course.bank import set_bank
from streambma.course.course import Course
from streambma.course.predictions import Predictions
from streambma.students.events import Attempts
from streambma.students.records import Overlay


class Replay:
    """`banks` has the N and the entries of each change to the course's bank, in their order."""

    def __init__(self, name, specification, answers, banks=()):
        self.course = Course(name, specification.predictors, specification.options, Overlay())
        self._answers = answers
        self._banks = list(banks)
        self._made = []

    def states_at(self, n):
        """Yield the course at this N, and again after each bank that was given at this N."""
        while self._banks and self._banks[0][0] < n:
            self._set_next_bank()
        self._learn_until(n)
        yield self.course
        while self._banks and self._banks[0][0] == n:
            self._set_next_bank()
            yield self.course

    def gap(self, posterior):
        """The greatest difference of the service's predictions and settled PIPs from its own.

        The answers must be the service's predictions.
        """
        *_, course = self.states_at(len(self._answers))
        theirs = [[one.get(column) for column in Predictions.COLUMNS] for one in self._answers]
        theirs, own = np.array(theirs, np.float64), np.vstack(self._made)
        if (np.isnan(theirs) != np.isnan(own)).any():
            return math.inf
        pips = course.estimator.posterior().pips
        gaps = [abs(pip - posterior["pips"][term]) for term, pip in pips.items()]
        return max(*gaps, float(np.nan_to_num(abs(theirs - own)).max()))

    def _set_next_bank(self):
        n, entries = self._banks.pop(0)
        self._learn_until(n)
        set_bank([self.course], entries)

    def _learn_until(self, n):
        if answers := self._answers[self.course.n : n]:
            self._made.append(learn(self.course, answers).values)


def learn(course, answers):
    """It is given no event id, so it counts each answer that the service has counted."""

    def column(field):
        return [answer[field] for answer in answers]

    names = map(column, ("student_id", "problem_id", "skill_id"))
    times = np.array(
        [round(1_000 * at.timestamp()) if at else np.nan for at in column("timestamp")], float
    )
    attempts = Attempts(*names, np.empty((len(answers), 0)), times)
    return course.learn(attempts, np.array(column("correct"), np.float64))


def by_course(predictions):
    """Each course's predictions, in the order in which their answers were learnt."""
    found = {}
    for prediction in sorted(predictions, key=lambda one: one["sequence"]):
        found.setdefault(prediction["course_id"], []).append(prediction)
    return found
