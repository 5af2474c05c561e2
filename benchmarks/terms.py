"""How much last term's content helps with a new class's first answers."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.log import read_log
from benchmarks.migration import LOGS
from benchmarks.targets import Target
from streambma.course.editions import NEWEST
from streambma.course.predictors import Predictors
from streambma.course.quality import Quality
from streambma.course.snapshot import MemoryCourse
from streambma.inference.arrays import Floats
from streambma.inference.options import Options
from streambma.library.course_file import SavedCourse
from streambma.students.events import Attempts

FIRST_ANSWERS = 2_000
LAST_TERM = 50_000  # answers, at most
_NEW_CLASS = 30  # students, or as many more as it takes to give the first answers

Log = tuple[Attempts, Floats]


def two_terms(log: Log, seed: int, most: int = LAST_TERM) -> tuple[Log, Log]:
    """Deal whole students out to last term's class and a new one, and cut the new one's answers."""
    attempts, answers = log
    _, students, counts = np.unique(attempts.students, return_inverse=True, return_counts=True)
    order = np.random.default_rng(seed).permutation(len(counts))
    size = max(_NEW_CLASS, int(np.searchsorted(np.cumsum(counts[order]), FIRST_ANSWERS)) + 1)
    earlier = order[size:][np.cumsum(counts[order[size:]]) <= most]
    old = np.flatnonzero(np.isin(students, earlier))
    new = np.flatnonzero(np.isin(students, order[:size]))[:FIRST_ANSWERS]
    return (attempts.take(old), answers[old]), (attempts.take(new), answers[new])


def scores(last_term: Log, new_class: Log) -> Floats:
    """The new class's AUC and log loss: a row from a cold start, and a row from the content."""
    cold, last = (MemoryCourse("course", Predictors.of(NEWEST), Options()) for _ in range(2))
    last.course.learn(*last_term)
    rows = []
    for held in (cold, SavedCourse.of(last).content().active()):
        quality = Quality()
        quality.update(held.course.learn(*new_class).values[:, 0], new_class[1])
        rows.append((quality.get().auc, quality.get().log_loss))
    return np.array(rows, np.float64)


def terms(folder: Path, logs: Sequence[str] = LOGS, seeds: int = 3) -> list[Target]:
    print(
        "| log | AUC from a cold start | from content | log loss from a cold start | from content |"
    )
    gains = []
    for name in logs:
        log = read_log(folder / f"{name}.csv")
        found = np.mean([scores(*two_terms(log, seed)) for seed in range(seeds)], axis=0)
        print(f"| {name} |", *(f"{score:.3f} |" for score in found.T.ravel()), flush=True)
        gains.append(found[1, 0] - found[0, 0])
    return [Target("mean AUC gained from last term's content", float(np.mean(gains)), least=0.04)]
