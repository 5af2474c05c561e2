"""A course's results as pandas data frames."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, TypeAlias

from streambma.course.predictions import Predictions
from streambma.course.ranking import Ranked, Ranking
from streambma.inference.arrays import Floats, Ints
from streambma.students.student_model import Mastery

DataFrame: TypeAlias = Any  # pandas is optional, and has no types of its own

# Stated, so that a column keeps its type when it is empty or has only missing values.
_TYPES = {
    "float": ("mean", "lower", "upper", "student_lower", "student_upper", "chance_in_range"),
    "int64": ("answers", "problem_answers", "student_answers", "n"),
    "bool": ("within_range",),
}


def import_pandas() -> Any:
    try:
        import pandas
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            "KnowledgeTracer gives its results as pandas data frames: pip install pandas",
            name="pandas",
        ) from error
    return pandas


def predictions_frame(values: Floats, ns: Ints, index: Any) -> DataFrame:
    return import_pandas().DataFrame(values, index, list(Predictions.COLUMNS)).assign(n=ns)


def ranking_frame(ranking: Ranking, n: int, *, has_counts: bool) -> DataFrame:
    """A ranking as a data frame. Only a course with the student model has counts of answers."""
    frame = _frame(Ranked, ranking.problems).assign(student_answers=ranking.student_answers, n=n)
    if not has_counts:
        frame = frame.drop(columns=["problem_answers", "student_answers"])
    return _typed(frame)


def mastery_frame(skills: Sequence[Mastery]) -> DataFrame:
    return _typed(_frame(Mastery, skills))


def _frame(kind: type[Ranked | Mastery], rows: Sequence[Ranked | Mastery]) -> DataFrame:
    columns = [field.name for field in fields(kind)]
    return import_pandas().DataFrame(list(map(vars, rows)), columns=columns)


def _typed(frame: DataFrame) -> DataFrame:
    return frame.astype(
        {name: kind for kind, names in _TYPES.items() for name in names if name in frame}
    )
