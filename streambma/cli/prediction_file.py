"""Write each answer's forecast as a line of CSV."""

import csv
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from streambma.course.predictions import Predictions
from streambma.errors import InputError
from streambma.ingest.tables.dataset import Dataset

HEADER = ("row", "student_id", "problem_id", "skill_id", "correct", "n", *Predictions.COLUMNS)
# A spreadsheet would run such a cell as a formula. A negative whole number is harmless.
_FORMULA = re.compile(r"[=+@\t\r]|-(?!\d+\Z)")


@contextmanager
def prediction_file(path: Path | None) -> Iterator[Callable[[Dataset, Predictions], None]]:
    """Gives a function that adds the lines of some answers. Without a path, it does nothing."""
    if path is None:
        yield lambda data, made: None
        return
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(HEADER)
            yield lambda data, made: writer.writerows(_lines(data, made))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place") from None


def _lines(data: Dataset, made: Predictions) -> Iterator[tuple[object, ...]]:
    learnt = data.take(made.positions)
    attempts = learnt.attempts
    return zip(
        (learnt.rows + 1).tolist(),
        *(
            map(_as_text, names)
            for names in (attempts.students, attempts.problems, attempts.skills)
        ),
        map(int, learnt.answers.tolist()),
        made.ns.tolist(),
        *(["" if math.isnan(x) else x for x in column] for column in made.values.T.tolist()),
        strict=True,
    )


def _as_text(name: str) -> str:
    return f"'{name}" if _FORMULA.match(name) else name
