"""Take ranking requests out of decoded records."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from streambma.ingest.events import values
from streambma.settings.sections import Settings
from streambma.students.events import DEFAULT_COURSE, USUAL_RANGE, Attempts, Request
from streambma.wire.answers import as_times
from streambma.wire.rejection import Reason, RejectedError

Record = dict[str, Any]
# An id may itself be refused as too long, and its sender still waits under it.
_LONGEST_ECHOED_ID = 10_000


class RequestReader:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._needs_student = bool(settings.chosen_predictors.history)
        self._checks = {
            name: values.supplied_check(given, has_bank=settings.chosen_edition.has_bank)
            for name, given in settings.predictors.supplied.items()
        }

    def request(self, record: Record) -> tuple[str, Request]:
        """Check a ranking request's record, and return its course and the request."""
        limits = self._settings.limits
        length = limits.identifier_length
        request_id, course, student = (
            values.identifier(record.get(field), field, length)
            for field in ("request_id", "course_id", "student_id")
        )
        candidates = record.get("candidates")
        if not request_id:
            raise values.missing("request_id")
        if not student and self._needs_student:
            raise values.missing("student_id")
        if not isinstance(candidates, list) or not all(isinstance(c, dict) for c in candidates):
            raise values.missing("candidates")
        if len(candidates) > limits.candidates:
            raise RejectedError(
                Reason.TOO_LARGE,
                f"there are {len(candidates):,} candidates, and limits.candidates is "
                f"{limits.candidates:,}",
            )
        low = values.number(record.get("wanted_lower", USUAL_RANGE[0]), "wanted_lower", None)
        high = values.number(record.get("wanted_upper", USUAL_RANGE[1]), "wanted_upper", None)
        if not 0 <= low <= high <= 1:
            raise RejectedError(Reason.BAD_VALUE, f"{low} to {high} is not a range within 0 to 1")
        problems = _column(candidates, "problem_id", values.identifier, length)
        skills = _column(candidates, "skill_id", values.skills, length)
        if not all(problems):
            raise values.missing("a candidate's problem_id")
        rows = list(map(self._supplied, candidates)) if self._checks else []
        supplied = np.array(rows, np.float64).reshape(len(candidates), len(self._checks))
        time = values.instant(record.get("timestamp"), "timestamp")
        times = as_times(np.full(len(candidates), time))
        attempts = Attempts([student] * len(candidates), problems, skills, supplied, times)
        return course or DEFAULT_COURSE, Request(request_id, student, attempts, (low, high))

    def echo(self, record: Record) -> tuple[str, Request]:
        """As much of an unusable request as its reply can repeat."""

        def name(field: str, limit: int = self._settings.limits.identifier_length) -> str:
            try:
                return values.identifier(record.get(field), field, limit)
            except RejectedError:
                return ""

        def end(field: str, default: float) -> float:
            value = record.get(field)
            return value if type(value) is float and math.isfinite(value) else default

        wanted = (end("wanted_lower", USUAL_RANGE[0]), end("wanted_upper", USUAL_RANGE[1]))
        nothing = Attempts([], [], [], np.empty((0, 0)))
        request_id = name("request_id", _LONGEST_ECHOED_ID)
        request = Request(request_id, name("student_id"), nothing, wanted)
        return name("course_id") or DEFAULT_COURSE, request

    def _supplied(self, candidate: Record) -> list[float]:
        return [
            check(_find(candidate.get("predictors"), name), f"predictors.{name}")
            for name, check in self._checks.items()
        ]


def _column(
    candidates: list[Record], field: str, check: Callable[[Any, str, int], str], length: int
) -> list[str]:
    """Convert one field of every candidate. Short text, the usual case, skips the check."""
    return [
        ""
        if (value := candidate.get(field)) is None
        else value
        if type(value) is str and len(value) <= length
        else check(value, f"a candidate's {field}", length)
        for candidate in candidates
    ]


def _find(record: Any, path: str) -> Any:
    """Follow a dotted path. A map's key may itself hold dots."""
    while isinstance(record, dict):
        if path in record:
            return record[path]
        head, _, path = path.partition(".")
        record = record.get(head)
    return None
