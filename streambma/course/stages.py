"""The three stages by which courses learn: drop repeats, derive the predictors, and predict.

The first two run over the answers of many courses at once, as one read of the records and one call
of a kernel cost about the same for one answer as for a hundred. The third runs course by course.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from itertools import pairwise
from typing import NamedTuple, Protocol, Self

import numpy as np

from streambma.course.predictions import Predictions, Rows
from streambma.course.predictors import Predictors
from streambma.course.view import CourseView
from streambma.inference.arrays import Ints
from streambma.students.events import Responses
from streambma.students.history import Derived
from streambma.students.records import Records, scopes_for
from streambma.students.repeats import first_arrivals


class Learning(Protocol):
    """What the stages need of a `Course`."""

    predictors: Predictors

    @property
    def n(self) -> int: ...

    def view(self, records: Records | None = None) -> CourseView: ...

    def predict_and_keep(self, rows: Rows, run: slice, helper: Executor | None) -> None: ...


class Fresh(NamedTuple):
    """The answers of a cohort that are no repeats, one course's after another's.

    For each answer, `owners` has its course's place in the cohort, and `positions` its own place
    among the answers that were given for that course.
    """

    responses: Responses
    owners: Ints
    positions: Ints

    def take(self, places: Ints) -> Self:
        attempts, correct, _ = self.responses
        responses = Responses(attempts.take(places), correct[places])
        return type(self)(responses, self.owners[places], self.positions[places])


def drop_repeats(
    cohort: Sequence[Learning],
    given: Sequence[Responses],
    records: Records,
    *,
    for_good: bool = False,
) -> Fresh:
    """The first stage: leave out the answers whose event ids are known, and note the other ids.

    A cohort is one course, or several of the same shape. `records` holds those of them all, each
    course's under the scope that `scopes_for` gives it. With `for_good`, the ids are kept for good
    even if the courses' own edition would not.
    """
    scopes = scopes_for(len(cohort))
    counts = [len(own.correct) for own in given]
    owners = np.repeat(np.arange(len(cohort)), counts)
    scope_of_each = list(map(scopes.__getitem__, owners.tolist())) if any(scopes) else ()
    positions = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
    every = Fresh(Responses.joined(given, scope_of_each), owners, positions)
    learnt = np.array([course.n for course in cohort])
    for_good |= cohort[0].predictors.edition.remembers_every_id
    is_fresh = first_arrivals(records, every.responses, owners, learnt, scopes, for_good=for_good)
    return every if is_fresh.all() else every.take(np.flatnonzero(is_fresh))


def derive(cohort: Sequence[Learning], fresh: Fresh, records: Records) -> Derived | None:
    """The second stage: derive each answer's predictors from earlier ones, and then record it."""
    history = cohort[0].view(records).history
    return history.advance(fresh.responses.attempts, fresh.responses.correct) if history else None


class PredictStage:
    """The third stage: each course predicts its answers, and then adds them to its journal."""

    def __init__(self, cohort: Sequence[Learning], fresh: Fresh, derived: Derived | None) -> None:
        self._cohort = cohort
        self._positions = fresh.positions
        self._derived = derived
        self._view = cohort[0].view()
        attempts, correct, _ = fresh.responses
        self._rows = Rows.unpredicted(
            attempts, self._view.rows(attempts, derived), correct, derived
        )
        self._edges = np.searchsorted(fresh.owners, np.arange(len(cohort) + 1)).tolist()
        # A run is of one course, and has supplied values that are all known, or all incomplete.
        turns = (np.flatnonzero(np.diff(self._rows.is_complete)) + 1).tolist()
        self._runs: list[list[slice]] = [[] for _ in cohort]
        for start, stop in pairwise(sorted({*self._edges, *turns})):
            self._runs[fresh.owners[start]].append(slice(start, stop))

    def run(self, place: int, helper: Executor | None = None) -> None:
        """Let the course at this place in the cohort predict. Two courses may do so at once."""
        for run in self._runs[place]:
            self._cohort[place].predict_and_keep(self._rows, run, helper)

    def results(self) -> list[Predictions]:
        """Each course's predictions, once it has run."""
        values = self._view.for_students(self._rows.values, self._derived)
        return [
            Predictions(self._positions[start:stop], values[start:stop], self._rows.ns[start:stop])
            for start, stop in pairwise(self._edges)
        ]


def predict(
    course: Learning, fresh: Fresh, derived: Derived | None, helper: Executor | None
) -> Predictions:
    """The whole third stage, for a cohort of one course."""
    stage = PredictStage([course], fresh, derived)
    stage.run(0, helper)
    return stage.results()[0]
