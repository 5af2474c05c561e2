"""What each route answers.

Records are read on the server's thread, as handing a short call to another takes longer than the
call. What may take long goes to a worker.
"""

import asyncio
import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from itertools import product
from typing import Any, TypeVar

from streambma.course.loose_terms import has_wide_interval, loose_term_warnings
from streambma.course.predictors import Predictors
from streambma.course.view import CourseView
from streambma.ingest.events import values
from streambma.reader.http import requests
from streambma.reader.http.bodies import DEFAULT_LIMIT, CoursesQuery, RankingRequest
from streambma.reader.http.replies import RefusedError
from streambma.reader.replica import Replica
from streambma.report.html import live
from streambma.settings.sections import LimitSettings
from streambma.students.events import Attempts
from streambma.students.history import Derived
from streambma.students.student_model import StudentModel
from streambma.wire.outputs import with_titles

Record = dict[str, Any]
_Result = TypeVar("_Result")

_MOST_IN_A_SHORT_CALL = 500  # candidates
_OF_THE_STUDENT_MODEL = ("student_lower", "student_upper", "chance_in_range", "problem_answers")
_NEEDS = (
    "the student model, which needs edition 2 or later with history predictors. A course that is "
    "migrating gets it at the takeover"
)


class Answers:
    def __init__(
        self, replica: Replica, limits: LimitSettings, workers: Executor, posteriors: Executor
    ) -> None:
        self._replica = replica
        self._limits = limits
        self._workers = workers
        self._posteriors = posteriors

    async def ranking(self, name: str, given: object) -> Record:
        """`given` is the call's JSON, which is yet to be checked."""
        body = requests.ranking_body(given, self._limits)
        model = self._replica.model(name)
        settings = model.settings
        request = requests.request_of(name, body, model)
        student = request.student
        recent = requests.recent_of(name, student, body.recent, settings) if body.recent else None
        with self._replica.course(name) as course:
            forecast = course.forecast()
            view = course.view_after(recent) if recent else course.view
            candidates, derived = _look_up(view, request.candidates, body)
            candidates = requests.completed(candidates, view, model)
            student_answers = _answers_of(student, view, derived)
        if not forecast.done():  # other calls may wait for it too
            await asyncio.shield(asyncio.wrap_future(forecast))
        view = replace(view, forecast=forecast.result())
        limit = body.limit or (DEFAULT_LIMIT if body.candidates is None else None)

        def rank() -> Record:
            ranking = view.order(candidates, derived, request.wanted, limit)
            return model.encoder.ranking_record(view, request, ranking)

        is_short = len(candidates) <= _MOST_IN_A_SHORT_CALL
        record = rank() if is_short else await _on(self._workers, rank)
        if view.predictors.edition.has_bank:
            with self._replica.course(name) as course:
                record["problems"] = with_titles(course.view, record["problems"])
        notes = [requests.unused_predictors(body, settings)]
        if view.forecast and has_wide_interval(record["problems"]):
            notes += loose_term_warnings(view.forecast, view.predictors, view.level)
        if not view.predictors.has_student_model:
            notes.append(f"a student's own interval and chance_in_range come from {_NEEDS}")
            for problem, field in product(record["problems"], _OF_THE_STUDENT_MODEL):
                del problem[field]
        if any(notes):
            record["note"] = "; ".join(filter(None, notes))
        return record | {"student_answers": student_answers, "error": None}

    def mastery(self, name: str, student: str, timestamp: int | str | None = None) -> Record:
        time = requests.time_of(timestamp)
        with self._replica.course(name) as course:
            view = course.view
            if not isinstance(model := view.history, StudentModel):
                raise RefusedError(409, f"mastery comes from {_NEEDS}")
            with requests.about("student"):
                values.identifier(student, "student", self._limits.identifier_length)
            return {
                "course_id": name,
                "student_id": student,
                "student_answers": model.answers_of(student),
                "level": view.level,
                "skills": list(map(vars, model.mastery(student, model.skills(), view.level, time))),
            }

    async def posterior(self, name: str) -> Record:
        return await _on(self._posteriors, lambda: self._replica.posterior(name)[0])

    async def courses(self, query: CoursesQuery) -> tuple[list[tuple[str, int]], str | None]:
        """A page of names and Ns, and the name that the next page follows."""
        sizes = await _on(self._workers, self._replica.sizes)
        later = sorted(pair for pair in sizes.items() if pair[0] > query.after)
        page = later[: query.limit]
        return page, page[-1][0] if len(later) > len(page) else None

    async def courses_page(self, after: str) -> str:
        age = self._replica.age
        return live.courses_page(*await self.courses(CoursesQuery(after=after)), age)

    async def course_page(self, name: str) -> str:
        """Only a settled posterior has the correlations, and the curves over time."""
        age = self._replica.age
        predictors = self._predictors(name)

        def page() -> str:
            posterior, ranges = self._replica.posterior(name, settled=True)
            return live.course_page(posterior, ranges, predictors, age)

        return await _on(self._posteriors, page)

    async def student_page(self, name: str, student: str) -> str:
        age = self._replica.age
        mastery = self.mastery(name, student) if self._predictors(name).has_student_model else None
        ranking: Record | str
        try:
            ranking = await self.ranking(name, {"student_id": student})
        except RefusedError as refusal:
            ranking = str(refusal)
        with self._replica.course(name) as course:
            model = course.view.history
            time = model.default_time(student) if isinstance(model, StudentModel) else math.nan
        return live.student_page(name, student, mastery, ranking, time, age)

    def _predictors(self, name: str) -> Predictors:
        with self._replica.course(name) as course:
            return course.view.predictors


def _look_up(
    view: CourseView, listed: Attempts, body: RankingRequest
) -> tuple[Attempts, Derived | None]:
    """The candidates, and all that a ranking needs of the records."""
    if body.candidates is not None:
        return view.peek(listed)
    if not view.predictors.history:
        raise RefusedError(422, "without history predictors, list them", "candidates")
    return view.peek_known(listed, body.skill_id)


def _answers_of(student: str, view: CourseView, derived: Derived | None) -> int | None:
    if derived and derived.uncertainty and len(derived.terms):
        return int(derived.uncertainty.student_answers[0])
    return history.answers_of(student) if (history := view.history) else None


async def _on(threads: Executor, work: Callable[[], _Result]) -> _Result:
    return await asyncio.wrap_future(threads.submit(work))
