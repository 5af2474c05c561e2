"""How wide the student's interval is on real logs, and a check of it that needs no truth.

Two answers of one student, forecast from the same state, err together by as much as is unknown
about the student. So the mean product of their residuals should be the covariance that the model
implies. That is found from how far the first answer's two outcomes move the effects apart.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from benchmarks.log import LOGS, whole_log
from benchmarks.targets import Target
from streambma.course.course import Course
from streambma.course.editions import NEWEST, SECOND, Edition
from streambma.course.predictors import Predictors
from streambma.inference.arrays import Floats, Ints
from streambma.inference.options import Options
from streambma.students import effects
from streambma.students.events import Attempts
from streambma.students.records import Overlay, Records
from streambma.students.student_model import StudentModel

_BLOCK = 500  # answers, in which each student gives at most one pair


class Widths(NamedTuple):
    """The median ends of the interval around a forecast of 70%, and the two covariances."""

    lower: float
    upper: float
    observed: float
    standard_error: float
    implied: float


def measure(attempts: Attempts, answers: Floats, edition: Edition = NEWEST) -> Widths:
    """Over the later half of a log."""
    course = Course("widths", Predictors.of(edition), Options(), Overlay())
    model = course.history
    assert isinstance(model, StudentModel)
    half = len(answers) // 2
    course.learn(attempts.take(np.arange(half)), answers[:half])
    ends, products, implied = [], [], []
    for start in range(half, len(answers), _BLOCK):
        rows = np.arange(start, min(start + _BLOCK, len(answers)))
        firsts, seconds = _pairs(attempts, rows)
        first, second = attempts.take(firsts), attempts.take(seconds)
        one, two = _chances(model, first), _chances(model, second)
        products.append((answers[firsts] - one) * (answers[seconds] - two))
        wrong, right = (_moved(type(model), course.records, first, y) for y in (0.0, 1.0))
        implied.append(one * (1 - one) * (_chances(right, second) - _chances(wrong, second)))
        values = course.learn(attempts.take(rows), answers[rows]).values
        ends.append(values[np.abs(values[:, 0] - 0.7) < 0.02, 3:])
    observed = np.concatenate(products)
    error = observed.std() / np.sqrt(len(observed))
    lower, upper = np.median(np.vstack(ends), axis=0)
    return Widths(lower, upper, observed.mean(), error, np.concatenate(implied).mean())


def widths(folder: Path) -> list[Target]:
    print("| log | edition | interval around 70% | observed covariance | implied |")
    for name in LOGS:
        for edition in (SECOND, NEWEST):
            found = measure(*whole_log(folder, name), edition)
            print(
                f"| {name} | {edition.number} | {found.lower:.0%} to {found.upper:.0%} "
                f"| {found.observed:.4f} ± {found.standard_error:.4f} | {found.implied:.4f} |",
                flush=True,
            )
    return []


def _pairs(attempts: Attempts, rows: Ints) -> Ints:
    """The first two of these rows of each student who has two."""
    own: dict[str, list[int]] = {}
    for row in rows.tolist():
        own.setdefault(attempts.students[row], []).append(row)
    return np.array([some[:2] for some in own.values() if len(some) > 1], np.int64).reshape(-1, 2).T


def _chances(model: StudentModel, attempts: Attempts) -> Floats:
    return np.asarray(expit(model.peek(attempts).terms[:, : effects.PARTS].sum(axis=1)))


def _moved(
    kind: type[StudentModel], records: Records, attempts: Attempts, answer: float
) -> StudentModel:
    """The model once the students' effects have learnt this answer, but no count or surprise."""
    after = Overlay(records)
    kind(after).advance(attempts, np.full(len(attempts), answer), problems_learn=False)
    table = kind.table
    changed = {key: value for key, value in after.changes.items() if value}
    for (key, new), old in zip(changed.items(), records.read(list(changed)), strict=True):
        of = table.letters.index(key.partition(b"\xff")[2][:1])
        span = slice(8 * (effects.TIME + 1), 8 * (table.column[table.of_kind(of)[-1]] + 2))
        record = bytearray(old or table.blanks[of])
        record[span] = new[span]
        changed[key] = bytes(record)
    return kind(Overlay(records, dict(changed)))
