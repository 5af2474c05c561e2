"""How well a course predicts while it moves to a later edition, and how far its results jump."""

from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path

import numpy as np

from benchmarks.log import read_log
from benchmarks.targets import Target
from streambma.course.course import Course
from streambma.course.editions import EDITIONS
from streambma.course.migration.estimators import CHECK_EVERY
from streambma.course.predictors import Predictors
from streambma.course.specification import Specification
from streambma.inference.arrays import Floats
from streambma.inference.options import Options
from streambma.students.events import Attempts
from streambma.students.student_model import StudentModel
from tests.course.migrating import Migrating

LOGS = ("assistments09-train", "statics-train", "dbe-kt22", "memphis-cloze", "assistments15")
BEFORE = 60_000
AFTER = 40_000
_MOVES = ((1, 2), (1, 3), (2, 3))
_COMPARED = 200  # students, by their next attempts after the takeover
# Editions 2 and 3 predict alike, but the shadow's coefficients are still young when it takes over.
_SAME_LOSS = 0.0025


def log_loss(chances: Floats, answers: Floats) -> float:
    """Of the answers that have a prediction."""
    return float(-np.nanmean(np.log(np.where(answers == 1, chances, 1 - chances))))


def jumps(old: Course, new: Course, attempts: Attempts) -> tuple[float, float]:
    """How far two estimators differ, on average, in these attempts' chances and in their mastery.

    The second is NaN unless both have a student model.
    """
    before, after = (course.predict(attempts) for course in (old, new))
    assert before is not None
    assert after is not None
    chance = float(np.abs(after - before)[:, 0].mean())
    if not (isinstance(old.history, StudentModel) and isinstance(new.history, StudentModel)):
        return chance, np.nan
    means = [
        [
            model.mastery(student, [skill], 0.9)[0].mean
            for student, skill in zip(attempts.students, attempts.skills, strict=True)
        ]
        for model in (old.history, new.history)
    ]
    return chance, float(np.abs(np.subtract(*means)).mean())


def follow(
    course: Migrating, attempts: Attempts, answers: Floats
) -> tuple[Floats, int, tuple[float, float]]:
    """Learn answers. Returns their forecasts, how many came before a takeover, and its `jumps`."""
    old = course.estimators.active
    chances = []
    waited = len(answers)
    jumped = (np.nan, np.nan)
    checks = range(CHECK_EVERY - old.n % CHECK_EVERY, len(answers), CHECK_EVERY)
    for rows in np.split(np.arange(len(answers)), checks):
        chances.append(course.learn(attempts.take(rows), answers[rows]).values[:, 0])
        if (new := course.estimators.active) is not old and rows[-1] + 1 < waited:
            waited = int(rows[-1]) + 1
            nexts = np.sort(np.unique(attempts.students[waited:], return_index=True)[1])
            jumped = jumps(old, new, attempts.take(waited + nexts[:_COMPARED]))
    return np.concatenate(chances), waited, jumped


def _loss(course: Migrating, attempts: Attempts, answers: Floats) -> float:
    return log_loss(course.learn(attempts, answers).values[:, 0], answers)


def migration(folder: Path, logs: Sequence[str] = LOGS) -> list[Target]:
    """A log of fewer than 100,000 answers is cut in the same proportion."""
    models = {key: Specification(Predictors.of(one), Options()) for key, one in EDITIONS.items()}
    print(
        "| log | editions | takes over after | migrating | staying | the later one throughout "
        "| begun anew | chances jump | mastery jumps |"
    )
    targets = []
    for name in logs:
        attempts, answers = read_log(folder / f"{name}.csv")
        end = min(len(answers), BEFORE + AFTER)
        cut = end * BEFORE // (BEFORE + AFTER)
        early, late = ((attempts.take(at), answers[at]) for at in np.split(np.arange(end), [cut]))
        taught = {number: Migrating(model) for number, model in models.items()}
        for course in taught.values():
            course.learn(*early)
        staying = {number: _loss(deepcopy(course), *late) for number, course in taught.items()}
        anew = {number: _loss(Migrating(models[number]), *late) for number in (2, 3)}
        for old, new in _MOVES:
            chances, waited, jumped = follow(deepcopy(taught[old]).change_to(models[new]), *late)
            losses = (log_loss(chances, late[1]), staying[old], staying[new], anew[new])
            cells = (*(f"{loss:.4f} |" for loss in losses), *(f"{one:.3f} |" for one in jumped))
            print(f"| {name} | {old} to {new} | {waited:,} |", *cells, flush=True)
            move = f"from edition {old} to {new} on {name}"
            slack = _SAME_LOSS if models[old].predictors.has_student_model else 0
            targets += [
                Target(f"answers until the takeover {move}", waited, most=end - cut - 1),
                Target(f"log loss over staying, {move}", losses[0] - losses[1], most=slack),
            ]
    return targets
