"""Encode what courses give out: predictions, rankings and posteriors."""

from collections.abc import Sequence
from io import BytesIO
from typing import Any, NamedTuple, cast

import numpy as np
from fastavro import schemaless_reader

from streambma.course.describe import NOT_READY, READY
from streambma.course.predictions import Predictions
from streambma.course.ranking import Ranking
from streambma.course.view import CourseView
from streambma.settings.sections import Settings
from streambma.students.bank import Bank
from streambma.students.events import Request
from streambma.wire.answers import NO_TIME
from streambma.wire.avro import columns
from streambma.wire.avro.framing import Encoder
from streambma.wire.avro.registry import Registry
from streambma.wire.rejection import RejectedError
from streambma.wire.work import MAX_RECORD_BYTES, Work

KeyValue = tuple[bytes, bytes]


class Learnt(NamedTuple):
    """A work record without its repeats, its predictions, and its course's N before it."""

    work: Work
    made: Predictions
    learnt_before: int


def with_titles(course: CourseView, problems: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Ranked problems, each with its `title` if the edition has a bank. It reads the records."""
    if not course.predictors.edition.has_bank:
        return problems
    bank = Bank(course.records)
    titles = bank.titles([one["problem_id"] for one in problems]) if bank.exists() else {}
    return [one | {"title": titles.get(one["problem_id"])} for one in problems]


class OutputEncoder:
    def __init__(self, settings: Settings, registry: Registry | None) -> None:
        self._level = settings.model.level
        self._predictions = Encoder.for_topic("predictions", settings, registry)
        fields = {field["name"] for field in self._predictions.schema.parsed["fields"]}
        self._has_student_interval = "student_lower" in fields
        self._replies_to_refused = settings.chosen_edition.replies_to_refused_requests
        self._rankings = Encoder.for_topic("rankings", settings, registry)
        self._posteriors = Encoder.for_topic("posteriors", settings, registry)

    def predictions(self, parts: Sequence[Learnt]) -> list[KeyValue]:
        """The fields are those of the edition's prediction.avsc, in its order."""
        if not parts:
            return []
        works = [part.work for part in parts]
        counts = [len(work.answers) for work in works]
        partitions, offsets, _, times = np.concatenate([work.sources for work in works]).T
        values = np.concatenate([part.made.values for part in parts])
        ns = np.concatenate([part.made.ns for part in parts])
        firsts = np.array([part.learnt_before + 1 for part in parts]) - np.cumsum(counts) + counts
        timed = times != NO_TIME
        chances = [columns.optional(columns.doubles(v), ~np.isnan(v)) for v in values.T]
        numbers = [
            columns.optional(columns.longs(times * timed), timed),
            columns.booleans(np.concatenate([work.answers for work in works]) == 1),
            columns.longs(np.isnan(values[:, 0]).astype(np.int64)),
            *chances[:3],
            columns.doubles(np.full(len(ns), self._level)),
            *map(columns.longs, (ns, np.repeat(firsts, counts) + np.arange(len(ns)))),
            *map(columns.longs, (partitions, offsets)),
            *(chances[3:] if self._has_student_interval else ()),
        ]
        starts: list[bytes] = []
        keys: list[bytes] = []
        names: tuple[list[str], ...] = ([], [], [], [])
        for work, count in zip(works, counts, strict=True):
            attempts = work.attempts
            starts += [self._predictions.header + columns.string(work.course)] * count
            keys += [(student or work.course).encode() for student in attempts.students]
            own = (attempts.students, attempts.problems, attempts.skills, work.event_ids)
            for column, texts in zip(names, own, strict=True):
                column += texts
        fields = zip(
            starts, *map(columns.optional_strings, names), columns.rows(numbers), strict=True
        )
        return list(zip(keys, map(b"".join, fields), strict=True))

    def ranking_record(
        self, course: CourseView, request: Request, ranking: Ranking | None
    ) -> dict[str, Any]:
        record = self._reply(course.name, request)
        if ranking is not None:
            record["status"] = READY
            record["n"] = course.forecast.n if course.forecast else 0
            record["problems"] = list(map(vars, ranking.problems))
            record["student_answers"] = ranking.student_answers
        elif not course.n:
            record["error"] = f"the course {course.name!r} has had no answers"
            if course.predictors.edition.has_bank:
                record["error"] += ", and has no bank: `streambma course bank` gives it one"
        return record

    def ranking(self, course: CourseView, request: Request, ranking: Ranking | None) -> KeyValue:
        """Fields that the edition's schema lacks are left out."""
        record = self.ranking_record(course, request, ranking)
        record["problems"] = with_titles(course, record["problems"])
        value = self._rankings.encode(record)
        for field in ("title", "skill_id"):  # the router has seen to it that the rest fits
            if len(value) > MAX_RECORD_BYTES:
                record["problems"] = [problem | {field: None} for problem in record["problems"]]
                value = self._rankings.encode(record)
        return request.request_id.encode(), value

    def refusal(self, course: str, request: Request, error: RejectedError) -> list[KeyValue]:
        """The reply to a request that cannot be used, if it has an id and the edition gives one."""
        if not (request.request_id and self._replies_to_refused):
            return []
        record = self._reply(course, request) | {"error": str(error)[:1000]}
        return [(request.request_id.encode(), self._rankings.encode(record))]

    def _reply(self, course: str, request: Request) -> dict[str, Any]:
        return {
            "request_id": request.request_id,
            "course_id": course,
            "student_id": request.student or None,
            "status": NOT_READY,
            "n": 0,
            "level": self._level,
            "wanted_lower": request.wanted[0],
            "wanted_upper": request.wanted[1],
            "problems": [],
        }

    def posterior(self, record: dict[str, Any]) -> bytes:
        """If it is too large for a record, the last of the leading models are left out."""
        value = self._posteriors.encode(record)
        models = record["models"]
        while len(value) > MAX_RECORD_BYTES and models:
            models = models[: len(models) // 2]
            note = f"only {len(models)} leading models fit in this record"
            value = self._posteriors.encode(
                record | {"models": models, "warnings": [*record["warnings"], note]}
            )
        return value

    def read_posterior(self, value: bytes) -> dict[str, Any]:
        """One that this encoder wrote."""
        body = BytesIO(value[len(self._posteriors.header) :])
        return cast(dict[str, Any], schemaless_reader(body, self._posteriors.schema.parsed))
