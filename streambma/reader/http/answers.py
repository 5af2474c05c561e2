"""What each route answers, from the committed state of a course that this member runs."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from streambma.course.predictors import Predictors
from streambma.course.view import CourseView
from streambma.ingest.events import values
from streambma.ingest.events.requests import RequestReader
from streambma.ingest.events.times import instant
from streambma.learner.committed import CommittedCourses
from streambma.reader.http.bodies import DEFAULT_LIMIT, Candidate, RankingRequest, RecentAnswer
from streambma.reader.http.refusal import RefusedError
from streambma.report.html import live
from streambma.settings.sections import Settings
from streambma.students.events import Attempts, Request, Responses
from streambma.students.history import Derived, student_prefix
from streambma.students.student_model import StudentModel
from streambma.wire.answers import as_times
from streambma.wire.outputs import OutputEncoder
from streambma.wire.rejection import Reason, RejectedError

Record = dict[str, Any]
_OF_THE_STUDENT_MODEL = ("student_lower", "student_upper", "chance_in_range", "problem_answers")
_NEEDS = (
    "the student model, which needs edition 2 with history predictors. A course that is migrating "
    "gets it at the takeover"
)


class Answers:
    def __init__(
        self, committed: CommittedCourses, settings: Settings, encoder: OutputEncoder
    ) -> None:
        self._committed = committed
        self._limits = settings.limits
        self._predictors = settings.chosen_predictors
        self._reader = RequestReader(settings)
        self._encoder = encoder

    def ranking(self, course: str, body: RankingRequest) -> Record:
        request = self._request(course, body)
        recent = self._recent(course, request.student, body.recent) if body.recent else None
        with ExitStack() as lock:
            view, records = lock.enter_context(self._committed.view(course))
            recent = recent and view.unlearnt(recent)
            if body.candidates is None:
                view = replace(view, records=records.copy(student_prefix(request.student)))
                lock.close()  # so many would hold up the commits
            candidates, derived, student_answers = self._look_up(view, request, recent, body)
        limit = body.limit or (DEFAULT_LIMIT if body.candidates is None else None)
        ranking = view.order(candidates, derived, request.wanted, limit)
        record = self._encoder.ranking_record(view, request, ranking)
        if not _has_model(view.predictors):
            record["note"] = f"a student's own interval and chance_in_range come from {_NEEDS}"
            for problem, field in product(record["problems"], _OF_THE_STUDENT_MODEL):
                del problem[field]
        return record | {"student_answers": student_answers, "error": None}

    def mastery(self, course: str, student: str) -> Record:
        with self._committed.view(course) as (view, _):
            if not isinstance(model := view.history, StudentModel):
                raise RefusedError(409, f"mastery comes from {_NEEDS}")
            with _about("student"):
                values.identifier(student, "student", self._limits.identifier_length)
            return {
                "course_id": course,
                "student_id": student,
                "student_answers": model.answers_of(student),
                "level": view.level,
                "skills": list(map(vars, model.mastery(student, model.skills(), view.level))),
            }

    def posterior(self, course: str) -> Record:
        return self._committed.posteriors(course)[-1]

    def page(self, course: str, student: str) -> str:
        with self._committed.view(course) as (view, _):
            predictors = view.predictors
        if not student:
            return live.course_page(self._committed.posteriors(course), predictors)
        mastery = self.mastery(course, student) if _has_model(predictors) else None
        ranking: Record | str
        try:
            ranking = self.ranking(course, RankingRequest(student_id=student))
        except RefusedError as refusal:
            ranking = str(refusal)
        return live.student_page(course, student, mastery, ranking)

    def _look_up(
        self, view: CourseView, request: Request, recent: Responses | None, body: RankingRequest
    ) -> tuple[Attempts, Derived | None, int | None]:
        """All that a ranking needs of the records. The last is the student's number of answers."""
        view = view.after(recent) if recent else view
        given = request.candidates.translated(self._predictors.supplied, view.predictors.supplied)
        if body.candidates is not None:
            candidates, derived = view.peek(given)
        elif view.predictors.history:
            candidates, derived = view.peek_known(given, body.skill_id)
        else:
            raise RefusedError(422, "without history predictors, list them", "candidates")
        if derived and derived.doubt and len(candidates):
            return candidates, derived, int(derived.doubt.student_answers[0])
        history = view.history
        return candidates, derived, history.answers_of(request.student) if history else None

    def _request(self, course: str, body: RankingRequest) -> Request:
        """It is checked as one from the topic is. Without candidates, one stands for them all."""
        _require_same("course_id", body.course_id, course)
        candidates = body.candidates
        if candidates is None:
            candidates = [Candidate(problem_id="?")]
        elif body.skill_id:
            raise RefusedError(422, "with candidates, give each its own skill_id", "skill_id")
        if (body.limit or 0) > self._limits.candidates:
            text = f"limit is above limits.candidates, which is {self._limits.candidates:,}"
            raise RefusedError(413, text, "limit")
        if body.wanted_lower > body.wanted_upper:
            raise RefusedError(422, "wanted_lower is above wanted_upper", "wanted_lower")
        if shared := body.predictors:
            candidates = [
                one | {"predictors": shared | one.get("predictors", {})} for one in candidates
            ]
        record = vars(body) | {"request_id": body.request_id or "?", "candidates": candidates}
        with _about(None, too_large=413 if len(candidates) > self._limits.candidates else 422):
            return replace(self._reader.request(record)[1], request_id=body.request_id or "")

    def _recent(self, course: str, student: str, answers: list[RecentAnswer]) -> Responses:
        length = self._limits.identifier_length
        problems = []
        skills = []
        times = []
        for at, answer in enumerate(answers):
            _require_same(f"recent[{at}].course_id", answer.course_id, course)
            _require_same(f"recent[{at}].student_id", answer.student_id, student)
            with _about(field := f"recent[{at}].problem_id"):
                problems.append(values.identifier(answer.problem_id, field, length))
                if not problems[-1] and self._predictors.history:
                    raise values.missing(field)
            with _about(field := f"recent[{at}].skill_id"):
                skills.append(values.skills(answer.skill_id, field, length))
            with _about(field := f"recent[{at}].timestamp"):
                times.append(instant(answer.timestamp, field))
        count = len(answers)
        known_times = as_times(np.array(times, np.int64))
        return Responses(
            Attempts([student] * count, problems, skills, np.empty((count, 0)), known_times),
            np.array([answer.correct for answer in answers], np.float64),
            [answer.event_id or "" for answer in answers],
        )


def _has_model(predictors: Predictors) -> bool:
    return bool(predictors.history) and predictors.edition.history is StudentModel


def _require_same(field: str, given: str | None, expected: str) -> None:
    if given and given != expected:
        raise RefusedError(422, f"{field} must be that of the ranking, or left out", field)


@contextmanager
def _about(field: str | None, too_large: int = 422) -> Iterator[None]:
    """Without a field, the check's first word names it, or else it is about the candidates."""
    try:
        yield
    except RejectedError as error:
        status = too_large if error.reason is Reason.TOO_LARGE else 422
        first = str(error).partition(" ")[0]
        named = first if first.partition(".")[0] in RankingRequest.model_fields else "candidates"
        raise RefusedError(status, str(error), field or named) from None
