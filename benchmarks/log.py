"""The answers on which everything is measured: a real log if there is one, else simulated."""

import csv
import os
import random
import uuid
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from streambma.course.editions import FIRST, Edition
from streambma.course.simulate import simulate
from streambma.inference.arrays import Floats
from streambma.students.events import Attempts
from streambma.students.records import Overlay

LOGS = ("assistments09", "statics", "dbe-kt22", "memphis-cloze", "assistments15")
LENGTH = 220_070
_FIRST_TIME = 1_700_000_000_000


def source() -> str:
    return "assistments09-train.csv" if os.environ.get("STREAMBMA_DATA") else "simulated students"


def read_log(path: Path) -> tuple[Attempts, Floats]:
    with path.open(newline="") as file:
        header, *rows = csv.reader(file)
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    names = (columns["student_id"], columns["problem_id"], columns["skill_id"])
    times = np.array(columns["timestamp"], np.float64) if "timestamp" in columns else None
    attempts = Attempts(*names, np.empty((len(rows), 0)), times)
    return attempts, np.array(columns["correct"], np.float64)


def whole_log(folder: Path, name: str) -> tuple[Attempts, Floats]:
    """One of `LOGS`, or its training part if it comes split."""
    part = folder / f"{name}-train.csv"
    return read_log(part if part.exists() else folder / f"{name}.csv")


def history_rows(attempts: Attempts, answers: Floats, edition: Edition = FIRST) -> Floats:
    """The intercept and the 18 history predictors."""
    values = edition.history(Overlay()).advance(attempts, answers).terms
    return np.column_stack([np.ones(len(values)), values])


@cache
def the_log() -> tuple[Attempts, Floats]:
    if folder := os.environ.get("STREAMBMA_DATA"):
        return read_log(Path(folder) / "logs" / source())
    return simulate(LENGTH, students=2_500)


def events(
    count: int, courses: int = 1, students: int | None = None, seed: int = 0
) -> Iterator[dict[str, Any]]:
    """The log, over and over with new students. Courses take turns, each from its own place in it.

    Each has a random event id, and a time as if a thousand came each second.
    With `students`, the answers are dealt out to that many.
    """
    attempts, answers = the_log()
    ids = random.Random(seed)
    for i in range(count):
        turn, course = divmod(i, courses)
        lap, row = divmod(turn + 997 * course, LENGTH)
        student = f"{course}-{lap}-{attempts.students[row]}" if students is None else i % students
        yield {
            "course_id": f"course-{course}",
            "student_id": str(student),
            "problem_id": attempts.problems[row],
            "skill_id": attempts.skills[row],
            "correct": bool(answers[row]),
            "event_id": str(uuid.UUID(int=ids.getrandbits(128), version=4)),
            "timestamp": _FIRST_TIME + i,
        }
