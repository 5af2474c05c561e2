"""Turn the body of a call for a ranking into a request, as checked as one from the topic."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from streambma.course.view import CourseView
from streambma.ingest.events import values
from streambma.ingest.events.values import instant
from streambma.reader.http.bodies import Candidate, RankingRequest, RecentAnswer
from streambma.reader.http.replies import RefusedError
from streambma.reader.http.routing import checked
from streambma.reader.replica import PartitionModel
from streambma.settings.sections import LimitSettings, Settings
from streambma.students.bank import Bank
from streambma.students.events import Attempts, Request, Responses
from streambma.wire.answers import as_times
from streambma.wire.rejection import RejectedError

_MOST_NAMED = 5


def ranking_body(given: Any, limits: LimitSettings) -> RankingRequest:
    """The candidates are counted before any is checked."""
    candidates = given.get("candidates") if isinstance(given, dict) else None
    if isinstance(candidates, list) and (count := len(candidates)) > limits.candidates:
        text = f"there are {count:,} candidates, and limits.candidates is {limits.candidates:,}"
        raise RefusedError(413, text, "candidates")
    body = checked(RankingRequest, given)
    if body.candidates is not None and body.skill_id:
        raise RefusedError(422, "with candidates, give each its own skill_id", "skill_id")
    if (body.limit or 0) > limits.candidates:
        text = f"limit is above limits.candidates, which is {limits.candidates:,}"
        raise RefusedError(413, text, "limit")
    if body.wanted_lower > body.wanted_upper:
        raise RefusedError(422, "wanted_lower is above wanted_upper", "wanted_lower")
    return body


def request_of(course: str, body: RankingRequest, model: PartitionModel) -> Request:
    """Without candidates, one stands for them all."""
    _require_same("course_id", body.course_id, course)
    listed = [Candidate(problem_id="?")] if body.candidates is None else body.candidates
    if shared := body.predictors:
        listed = [one | {"predictors": shared | one.get("predictors", {})} for one in listed]
    record = vars(body) | {"request_id": body.request_id or "?", "candidates": listed}
    with about(None):
        return replace(model.requests.request(record)[1], request_id=body.request_id or "")


def completed(candidates: Attempts, view: CourseView, model: PartitionModel) -> Attempts:
    """The candidates with the bank's values or the fills, laid out for the course's estimator."""
    supplied = model.specification.predictors.supplied
    if supplied:
        fills = model.settings.predictors.fills()
        candidates = Bank(view.records).completed(candidates, supplied, fills)
        with about(None):
            if error := values.lacking(candidates, supplied):
                raise error
    return candidates.translated(supplied, view.predictors.supplied)


def recent_of(
    course: str, student: str, answers: list[RecentAnswer], settings: Settings
) -> Responses:
    length = settings.limits.identifier_length
    problems = []
    skills = []
    times = []
    for at, answer in enumerate(answers):
        _require_same(f"recent[{at}].course_id", answer.course_id, course)
        _require_same(f"recent[{at}].student_id", answer.student_id, student)
        with about(field := f"recent[{at}].problem_id"):
            problems.append(values.identifier(answer.problem_id, field, length))
            if not problems[-1] and settings.chosen_predictors.history:
                raise values.missing(field)
        with about(field := f"recent[{at}].skill_id"):
            skills.append(values.skills(answer.skill_id, field, length))
        with about(field := f"recent[{at}].timestamp"):
            times.append(instant(answer.timestamp, field))
    count = len(answers)
    known_times = as_times(np.array(times, np.int64))
    return Responses(
        Attempts([student] * count, problems, skills, np.empty((count, 0)), known_times),
        np.array([answer.correct for answer in answers], np.float64),
        [answer.event_id or "" for answer in answers],
    )


def time_of(timestamp: int | str | None) -> float:
    """Milliseconds since 1970, or NaN without a time. It is checked as a ranking's is."""
    with about("timestamp"):
        return float(as_times(np.array([instant(timestamp, "timestamp")], np.int64))[0])


def unused_predictors(body: RankingRequest, settings: Settings) -> str | None:
    """A note that names them. With a `fill`, a misspelt one would otherwise pass in silence."""
    own = (one["predictors"] for one in body.candidates or () if "predictors" in one)
    known = settings.predictors.supplied
    if not (unused := sorted({*body.predictors, *chain.from_iterable(own)} - known.keys())):
        return None
    named = ", ".join(f"{name!r:.80}" for name in unused[:_MOST_NAMED])
    more = f" and {len(unused) - _MOST_NAMED:,} more" if len(unused) > _MOST_NAMED else ""
    supplied = ", ".join(map(repr, known)) or "none"
    return f"ignored under predictors: {named}{more} (the supplied predictors are {supplied})"


@contextmanager
def about(field: str | None) -> Iterator[None]:
    """Without a field, the check's first word names it, or else it is about the candidates."""
    try:
        yield
    except RejectedError as error:
        first = str(error).partition(" ")[0]
        named = first if first.partition(".")[0] in RankingRequest.model_fields else "candidates"
        raise RefusedError(422, str(error), field or named) from None


def _require_same(field: str, given: str | None, expected: str) -> None:
    if given and given != expected:
        raise RefusedError(422, f"{field} must be that of the ranking, or left out", field)
