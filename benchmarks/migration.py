"""How well a course predicts while it moves from edition 1 to edition 2."""

from pathlib import Path

import numpy as np

from benchmarks.log import read_log
from benchmarks.targets import Target
from streambma.course.editions import FIRST, SECOND
from streambma.course.predictors import Predictors
from streambma.course.specification import Specification
from streambma.inference.arrays import Floats
from streambma.inference.options import Options
from tests.course.migrating import Migrating

LOGS = ("assistments09-train", "statics-train", "dbe-kt22", "memphis-cloze", "assistments15")
BEFORE = 60_000
AFTER = 40_000


def log_loss(chances: Floats, answers: Floats) -> float:
    """Of the answers that have a prediction."""
    return float(-np.nanmean(np.log(np.where(answers == 1, chances, 1 - chances))))


def migration(folder: Path) -> list[Target]:
    """A log of fewer than 100,000 answers is cut in the same proportion."""
    first, newest = (Specification(Predictors.of(one), Options()) for one in (FIRST, SECOND))
    print("| log | takes over after | migrating | edition 1 | edition 2 throughout | begun anew |")
    targets = []
    for name in LOGS:
        attempts, answers = read_log(folder / f"{name}.csv")
        end = min(len(answers), BEFORE + AFTER)
        cut = end * BEFORE // (BEFORE + AFTER)
        early, late = ((attempts.take(at), answers[at]) for at in np.split(np.arange(end), [cut]))
        courses = [Migrating(one) for one in (first, first, newest, newest)]
        for course in courses[:3]:
            course.learn(*early)
        courses[0].change_to(newest)
        made = [course.learn(*late).values for course in courses]
        losses = [log_loss(values[:, 0], late[1]) for values in made]
        waited = int(np.isnan(made[0][:, 3]).sum())
        print(f"| {name} | {waited:,} |", *(f"{loss:.4f} |" for loss in losses), flush=True)
        targets.append(Target(f"answers until the takeover on {name}", waited, most=end - cut - 1))
        targets.append(
            Target(f"log loss over edition 1's on {name}", losses[0] - losses[1], most=0)
        )
    return targets
