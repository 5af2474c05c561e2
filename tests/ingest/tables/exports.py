"""One invented log, and the means to save it in other forms and take its answers back."""

import numpy as np
import pandas as pd

from streambma.course.editions import EDITIONS
from streambma.ingest.filters import Where
from streambma.ingest.tables.dataset import take_dataset
from streambma.ingest.tables.formats.read import read_table
from streambma.ingest.tables.roles import Columns


def invented(count=60, seed=0):
    """Problems 0, 3 and 6 have two skills. Ids are numbers, as most platforms' are."""
    random = np.random.default_rng(seed)
    problems = random.integers(8, size=count)
    seconds = np.cumsum(random.integers(1, 9000, count))
    return pd.DataFrame(
        {
            "student_id": random.integers(100, 104, count),
            "problem_id": problems,
            "skill_id": [f"{p % 4}~~9" if p % 3 == 0 else str(p % 4) for p in problems],
            "correct": random.integers(2, size=count),
            "timestamp": pd.Timestamp("2025-03-12") + pd.to_timedelta(seconds, unit="s"),
        }
    )


def row_per_skill(frame):
    return frame.assign(skill_id=frame.skill_id.str.split("~~")).explode("skill_id")


def milliseconds(frame):
    return frame.timestamp.astype("datetime64[ms]").astype("int64")


def taken(folder, frame, edition=2, course=None, where=(), sep=",", **columns):
    frame.to_csv(folder / "export.csv", index=False, sep=sep)
    columns = Columns(edition=EDITIONS[edition], where=Where(dict(where)), **columns)
    return take_dataset(read_table(folder / "export.csv"), columns, course)


def answers_in(data):
    attempts = data.attempts
    return list(
        zip(attempts.students, attempts.problems, attempts.skills, data.answers, strict=True)
    )


def answers_of(frame):
    ids = frame[["student_id", "problem_id", "skill_id"]].astype(str)
    return list(ids.assign(correct=frame.correct).itertuples(index=False, name=None))


def said(data):
    return "\n".join(data.warnings)
