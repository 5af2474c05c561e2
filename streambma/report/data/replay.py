"""What a live course's records tell of it, where the service's own state is out of reach."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streambma.course.editions import EDITIONS, FIRST, SECOND
from streambma.course.predictors import Predictors
from streambma.inference.arrays import Floats
from streambma.report.data.ranges import Ranges, ranges_of
from streambma.report.data.reading import Record
from streambma.students.events import Attempts
from streambma.students.history import History
from streambma.students.records import Overlay


def predictors_of(
    terms: Sequence[str], predictions: Sequence[Record], configured: Predictors
) -> Predictors:
    """The service's predictors. The reader's own settings need not name its edition."""
    supplied = {predictor.name for predictor in configured.supplied}
    derived = [term for term in terms if term not in supplied]
    if predictions and predictions[0]["mean"] is not None:
        edition = FIRST if predictions[0].get("student_lower") is None else SECOND
    else:
        edition = max(
            (configured.edition, *EDITIONS.values()),
            key=lambda one: len(set(derived) & set(one.history.terms)),
        )
    history = tuple(term for term in derived if term in edition.history.terms)
    return Predictors(history, configured.supplied, edition)


class Replay(NamedTuple):
    """A new history that has learnt some answers, and the ranges that its terms had in them."""

    history: History
    attempts: Attempts
    answers: Floats
    ranges: Ranges


def replay(newest_first: Sequence[Record], predictors: Predictors) -> Replay:
    """Learn the answers in these Prediction records again, as the course's edition does."""
    records = newest_first[::-1]
    attempts = Attempts(
        students=[record["student_id"] or "" for record in records],
        problems=[record["problem_id"] or "" for record in records],
        skills=[record["skill_id"] or "" for record in records],
        supplied=np.empty((len(records), 0)),
        times=np.array([record["timestamp"] for record in records], np.float64),
    )
    answers = np.array([record["correct"] for record in records], np.float64)
    history = predictors.edition.history(Overlay())
    seen = ranges_of(history.terms, history.advance(attempts, answers).terms)
    ranges = {term: seen[term] for term in predictors.history if term in seen}
    return Replay(history, attempts, answers, ranges)
