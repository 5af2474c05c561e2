"""Measure the student model against the truth, and exit with 1 if a target is missed.

    STREAMBMA_DATA=FOLDER python -m benchmarks.accuracy [PART ...]

`--help` lists the parts. docs/how-it-works/accuracy.md has the results.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product
from pathlib import Path

import numpy as np
from scipy.special import logit, ndtr, ndtri

from benchmarks import launch
from benchmarks.courses import KINDS, Log, simulate_course
from benchmarks.log import LOGS, read_log
from benchmarks.migration import migration
from benchmarks.steadiness import steadiness
from benchmarks.targets import Target, run_parts
from benchmarks.terms import terms
from benchmarks.tutors import AtRandom, ByRanking, BySuccessRate
from benchmarks.widths import widths
from streambma.course.course import Course
from streambma.course.editions import EDITIONS, NEWEST, SECOND, Edition
from streambma.course.predictors import Predictors
from streambma.inference.arrays import Floats
from streambma.inference.options import Options
from streambma.students.events import USUAL_RANGE, Attempts
from streambma.students.records import MemoryRecords
from streambma.students.student_model import StudentModel

SPANS = {"early": slice(5_000, 20_000), "late": slice(80_000, 100_000)}
DAYS_AWAY = (0.1, 3, 10, 20, np.inf)  # the edges of the bands
# An AUC's standard error on these held-out answers is 0.002 or more.
_SAME_AUC = 0.0005
_LEVEL = 0.9
_OTHER_RANGES = ((0.4, 0.6), (0.5, 0.9), (0.8, 1.0))
_WELL_FILLED = 0.02  # a tenth's share of the answers
_MASTERY_EVERY = 50


@dataclass(frozen=True)
class Scores:
    """`score` is Gneiting and Raftery's interval score: the width, plus a penalty for a miss."""

    coverage: float
    width: float
    score: float

    @classmethod
    def of(cls, intervals: Floats, truths: Floats) -> "Scores":
        lowers, uppers = intervals.T
        misses = np.maximum(lowers - truths, 0) + np.maximum(truths - uppers, 0)
        widths = uppers - lowers
        scores = widths + 2 / (1 - _LEVEL) * misses
        return cls(float(np.mean(misses == 0)), float(widths.mean()), float(scores.mean()))

    def __str__(self) -> str:
        return f"{self.coverage:.0%}, {self.width:.2f}, {self.score:.2f}"


def new_course(edition: Edition = NEWEST) -> Course:
    return Course("simulated", Predictors.of(edition), Options(level=_LEVEL), MemoryRecords())


def forecasts(log: Log, edition: Edition = NEWEST) -> tuple[Floats, Floats]:
    """Each answer's `Predictions.values`, and the interval for mastery before every fiftieth."""
    course = new_course(edition)
    assert isinstance(course.history, StudentModel)
    values = []
    masteries = []
    for first in range(0, len(log.answers), _MASTERY_EVERY):
        part = log.attempts.take(np.arange(first, first + _MASTERY_EVERY))
        time = part.known_times()[0]
        (mastery,) = course.history.mastery(part.students[0], [part.skills[0]], _LEVEL, time)
        masteries.append((mastery.student_lower, mastery.student_upper))
        values.append(course.learn(part, log.answers[first : first + _MASTERY_EVERY]).values)
    return np.vstack(values), np.array(masteries)


def range_errors(
    intervals: Floats, truths: Floats, ranges: Sequence[tuple[float, float]] = (USUAL_RANGE,)
) -> list[float]:
    """For each well-filled tenth of `chance_in_range`, how far it is above the true share."""
    lowers, uppers = logit(intervals).T
    centres = (lowers + uppers) / 2
    spreads = (uppers - centres) / ndtri((1 + _LEVEL) / 2)
    errors = []
    for low, high in ranges:
        claimed = ndtr((logit(high) - centres) / spreads) - ndtr((logit(low) - centres) / spreads)
        excess = claimed - ((low <= truths) & (truths <= high))
        tenths = ((claimed * 10).astype(int) == tenth for tenth in range(10))
        errors += [excess[tenth].mean() for tenth in tenths if tenth.mean() >= _WELL_FILLED]
    return errors


def intervals(seeds: Sequence[int] = (11, 12, 13)) -> list[Target]:
    """Coverage, width and interval score in each kind of course, over the seeds together."""
    print("| kind | edition | span | student | newcomers | lower, upper | ranges | mastery |")
    students: dict[Edition, list[Scores]] = {SECOND: [], NEWEST: []}
    masteries = []
    errors = []
    simulated = lru_cache(len(seeds))(simulate_course)
    for name, edition in product(KINDS, students):
        logs = [simulated(KINDS[name], SPANS["late"].stop, seed) for seed in seeds]
        runs = [(log, *forecasts(log, edition)) for log in logs]
        for span, rows in SPANS.items():
            truths = np.concatenate([log.chances[rows] for log in logs])
            values = np.vstack([made[rows] for _, made, _ in runs])
            is_new = np.concatenate([_earlier_answers(log.attempts)[rows] < 5 for log in logs])
            sampled = slice(rows.start // _MASTERY_EVERY, rows.stop // _MASTERY_EVERY)
            mastery = Scores.of(
                np.vstack([ends[sampled] for *_, ends in runs]),
                np.concatenate([log.masteries[rows][::_MASTERY_EVERY] for log in logs]),
            )
            student = Scores.of(values[:, 3:], truths)
            newcomers = Scores.of(values[is_new, 3:], truths[is_new])
            coefficients = Scores.of(values[:, 1:3], truths)
            off = range_errors(values[:, 3:], truths)
            other = range_errors(values[:, 3:], truths, _OTHER_RANGES)
            print(
                f"| {name} | {edition.number} | {span} | {student} | {newcomers} | {coefficients} "
                f"| {min(off):+.2f} to {max(off):+.2f}; {min(other):+.2f} to {max(other):+.2f} "
                f"| {mastery} |",
                flush=True,
            )
            students[edition].append(student)
            if edition is NEWEST:
                masteries.append(mastery.coverage)
                errors += off
    coverages = [one.coverage for one in students[NEWEST]]
    worsening = [new.score - old.score for old, new in zip(*students.values(), strict=True)]
    return [
        Target("lowest coverage", min(coverages), least=0.85),
        Target("highest coverage", max(coverages), most=0.98),
        Target("interval score above edition 2's", max(worsening), most=0.005),
        Target("chance_in_range too high by", max(errors), most=0.1),
        Target("lowest coverage of mastery", min(masteries), least=0.85),
    ]


def by_days_away(log: Log, edition: Edition = NEWEST) -> Floats:
    """For each band of days away, the sums of the truths, the forecasts and 1, once mature."""
    means = new_course(edition).learn(log.attempts, log.answers).values[:, 0]
    rows = np.column_stack([log.chances, means, np.ones(len(means))])[SPANS["early"].stop :]
    days = log.days_away[SPANS["early"].stop :]
    return np.array([rows[(a < days) & (days <= b)].sum(axis=0) for a, b in pairwise(DAYS_AWAY)])


def forgetting(seeds: Sequence[int] = (11, 12, 13)) -> list[Target]:
    print("| edition | truth and forecast, in each band of days away |")
    logs = [simulate_course(KINDS["forgetting"], SPANS["late"].stop, seed) for seed in seeds]
    for edition in (SECOND, NEWEST):
        sums = np.sum([by_days_away(log, edition) for log in logs], axis=0)
        bands = sums[:, :2] / sums[:, 2:]
        print(f"| {edition.number} |", *(f"{true:.3f}, {said:.3f} |" for true, said in bands))
    return [Target("forecast less truth", np.abs(np.diff(bands)).max(), most=0.03)]


def _earlier_answers(attempts: Attempts) -> Floats:
    counts: dict[str, int] = {}
    earlier = []
    for student in attempts.students:
        earlier.append(counts.get(student, 0))
        counts[student] = earlier[-1] + 1
    return np.array(earlier, np.float64)


def choosing(
    kinds: Sequence[str] = tuple(KINDS)[:-2], rows: slice = SPANS["early"]
) -> list[Target]:
    """How often the true chance on the problem that each tutor chooses is in the wanted range."""
    print("| kind | ranking | success rate | at random | at best |")
    gains = []
    for name in kinds:
        tutors = [tutor(seed=11) for tutor in (ByRanking, BySuccessRate, AtRandom)]
        for tutor in tutors:
            simulate_course(KINDS[name], rows.stop, 11, tutor)
        shares = [np.mean(tutor.suited[rows]) for tutor in tutors]
        at_best = np.mean(tutors[0].possible[rows])
        print(f"| {name} |", *(f"{share:.0%} |" for share in (*shares, at_best)), flush=True)
        gains.append(float(shares[0] - shares[2]))
    return [Target("least gain over choosing at random", min(gains), least=0.0)]


def split(folder: Path, name: str) -> list[tuple[Attempts, Floats]]:
    """The published split, or else every fifth student held out, starting with the first."""
    if (folder / f"{name}-train.csv").exists():
        return [read_log(folder / f"{name}-{part}.csv") for part in ("train", "test")]
    attempts, answers = read_log(folder / f"{name}.csv")
    held_out = set(list(dict.fromkeys(attempts.students))[::5])
    is_held = np.array([student in held_out for student in attempts.students])
    return [(attempts.take(np.flatnonzero(rows)), answers[rows]) for rows in (~is_held, is_held)]


def holdout(folder: Path, logs: Sequence[str] = LOGS) -> list[Target]:
    print("| log | edition | AUC | log loss | calibration error |")
    targets = []
    for name in logs:
        train, test = split(folder, name)
        aucs = {}
        for number, edition in EDITIONS.items():
            course = new_course(edition)
            course.learn(*train)
            found = course.score(course.estimator.posterior().forecast, *test)
            scores = (found.auc, found.log_loss, found.calibration_error)
            print(f"| {name} | {number} |", *(f"{score:.4f} |" for score in scores), flush=True)
            aucs[edition] = found.auc or 0.0
        gain = aucs[NEWEST] - aucs[SECOND]
        targets.append(Target(f"AUC on {name} above edition 2's", gain, least=-_SAME_AUC))
    return targets


if __name__ == "__main__":
    run_parts(
        __doc__,
        {
            "intervals": intervals,
            "forgetting": forgetting,
            "choosing": choosing,
            "ratings": launch.ratings,
            "supplied": launch.supplied,
        },
        with_data={
            "holdout": holdout,
            "young": launch.young,
            "terms": terms,
            "steadiness": steadiness,
            "widths": widths,
            "migration": migration,
        },
    )
