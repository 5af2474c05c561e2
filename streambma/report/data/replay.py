"""What a live course's records tell of it, where the service's own state is out of reach."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streambma.course.editions import EDITIONS, FIRST, SECOND
from streambma.course.predictors import Predictors
from streambma.inference.arrays import Floats
from streambma.report.data.ranges import Ranges, ranges_of
from streambma.report.data.reading import Record
from streambma.students.bank import Bank
from streambma.students.bank_entry import Entry
from streambma.students.events import Attempts
from streambma.students.history import History
from streambma.students.records import Overlay


def predictors_of(
    terms: Sequence[str],
    predictions: Sequence[Record],
    configured: Predictors,
    stated: int | None = None,
) -> Predictors:
    """The service's predictors. The reader's own settings need not name its edition.

    `stated` is the edition that the posterior names. The first two name none, and are told apart.
    """
    supplied = {predictor.name for predictor in configured.supplied}
    derived = [term for term in terms if term not in supplied]
    if stated in EDITIONS:
        edition = EDITIONS[stated]
    elif predictions and predictions[0]["mean"] is not None:
        edition = FIRST if predictions[0].get("student_lower") is None else SECOND
    else:
        edition = max(
            (FIRST, SECOND) if configured.edition is FIRST else (SECOND, FIRST),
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
    titles: dict[str, str]


def replay(
    newest_first: Sequence[Record], predictors: Predictors, ranked: Sequence[Record] = ()
) -> Replay:
    """Learn the answers in these Prediction records again, as the course's edition does.

    `ranked` are the course's RankedProblem records of those problems, which tell of its bank.
    """
    records = newest_first[::-1]
    attempts = Attempts(
        students=[record["student_id"] or "" for record in records],
        problems=[record["problem_id"] or "" for record in records],
        skills=[record["skill_id"] or "" for record in records],
        supplied=np.empty((len(records), 0)),
        times=np.array([record["timestamp"] for record in records], np.float64),
    )
    answers = np.array([record["correct"] for record in records], np.float64)
    held = Overlay()
    Bank(held).set(_retagged(records, ranked))
    history = predictors.edition.history(held)
    seen = ranges_of(history.terms, history.advance(attempts, answers).terms)
    ranges = {term: seen[term] for term in predictors.history if term in seen}
    titles = {one["problem_id"]: one["title"] for one in ranked if one.get("title")}
    return Replay(history, attempts, answers, ranges, titles)


def _retagged(predictions: Sequence[Record], ranked: Sequence[Record]) -> dict[str, Entry]:
    """An entry for each problem that is ranked under other skills than its first answer's."""
    firsts = {one["problem_id"]: one["skill_id"] for one in reversed(predictions)}
    return {
        one["problem_id"]: Entry(one["skill_id"])
        for one in ranked
        if one["skill_id"] not in (None, firsts[one["problem_id"]])
    }
