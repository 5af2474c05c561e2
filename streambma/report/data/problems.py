"""The chances that the page shows for chosen problems."""

import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from streambma.course.predictors import Predictors
from streambma.report.data.reading import Record

SHOWN = 8


@dataclass(frozen=True)
class Chance:
    label: str
    detail: str
    mean: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Chances:
    caption: str
    rows: Sequence[Chance]
    of_student: bool  # whether the intervals are student intervals


def has_student_interval(prediction: Record) -> bool:
    return prediction.get("student_lower") is not None


def chance_of(prediction: Record) -> tuple[float, float, float]:
    """The mean of a Prediction or a RankedProblem, and the student interval if it has one."""
    kind = "student_" if has_student_interval(prediction) else ""
    return prediction["mean"], prediction[f"{kind}lower"], prediction[f"{kind}upper"]


def row_of(ranked: Record, *details: str) -> Chance:
    """The row of a RankedProblem. One that has a title goes by it, and has its id as a detail."""
    problem, title = ranked["problem_id"], ranked.get("title")
    detail = ", ".join(filter(None, (problem if title else "", *details)))
    return Chance(title or problem, detail, *chance_of(ranked))


def can_rank(predictors: Predictors) -> bool:
    """A supplied predictor belongs to an answer, so a problem's name alone gives no chance."""
    return not predictors.supplied


def new_student() -> str:
    """Problems are ranked for a student with no history, so that the chances are nobody's own."""
    return uuid.uuid4().hex


def latest_predictions(newest_first: Iterable[Record], problems: Sequence[str]) -> list[Record]:
    """The last Prediction record of each of these problems, or else of the last few problems.

    Answers that name no problem each count as one.
    """
    found: dict[object, Record] = {}
    wanted = set(problems)
    for prediction in newest_first:
        if not wanted or prediction["problem_id"] in wanted:
            found.setdefault(prediction["problem_id"] or prediction["sequence"], prediction)
            if len(found) == (len(wanted) or SHOWN):
                break
    return list(found.values())


def from_ranking(ranking: Record) -> Chances:
    rows = [
        row_of(one, f"skill {one['skill_id']}" if one["skill_id"] else "")
        for one in ranking["problems"]
    ]
    basis = f"the posterior after {ranking['n']:,} answers" if ranking["n"] else "the student model"
    return Chances(
        f"A new student's chance of a right answer, from {basis}.",
        sorted(rows, key=lambda row: (-row.mean, row.label)),
        any(map(has_student_interval, ranking["problems"])),
    )


def from_predictions(predictions: Sequence[Record]) -> Chances:
    rows = []
    for one in predictions:
        if one["mean"] is not None:
            answer = f"answer {one['sequence']:,}"
            outcome = "right" if one["correct"] else "wrong"
            detail = f"{answer} was {outcome}" if one["problem_id"] else f"was {outcome}"
            rows.append(Chance(one["problem_id"] or answer, detail, *chance_of(one)))
    return Chances(
        "The chance given to each of these recent answers before it was learnt.",
        rows,
        any(map(has_student_interval, predictions)),
    )
