"""Take the answers out of a batch of events, under the user's own field names."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from confluent_kafka import Message

from streambma.inference.arrays import Flags, Ints
from streambma.ingest.convert.policy import for_events
from streambma.ingest.events import values
from streambma.ingest.events.batch_column import BatchColumn
from streambma.ingest.events.extraction import Extractor, Table
from streambma.ingest.filters import Allowed, Where
from streambma.settings.responses import HEADER, KEY, TIMESTAMP, FieldSettings
from streambma.settings.sections import Settings
from streambma.students.events import DEFAULT_COURSE
from streambma.wire.answers import NO_TIME, Answer, Answers
from streambma.wire.avro import kinds
from streambma.wire.avro.framing import Writers
from streambma.wire.avro.registry import Registry
from streambma.wire.avro.schemas import Schema, is_own_response, response_schemas
from streambma.wire.avro.spans import KIND
from streambma.wire.rejection import RejectedError

# The first columns. Then come the record's timestamp, the supplied predictors and the conditions.
ROLES = ("course", "student", "problem", "event_id", "skill", "correct", "time")
_FIRST_SUPPLIED = len(ROLES) + 1
_OWN = FieldSettings()

log = logging.getLogger(__name__)


class Reading(NamedTuple):
    """What became of a batch of messages: each is an answer, or is skipped, or is refused.

    Rows are places in the batch. `skipped` has the rows that each path of `responses.where` was the
    first to turn away, and under None those of tombstones.
    """

    answers: Answers
    skipped: dict[str | None, Ints]
    refused: dict[int, RejectedError]
    table: Table

    def outcomes(self) -> list[Answer | RejectedError | None]:
        """Each message's answer or refusal, or None if it was skipped."""
        found: dict[int, Answer | RejectedError] = dict(self.refused)
        found |= {row: self.answers[at] for at, row in enumerate(self.answers.rows.tolist())}
        return [found.get(row) for row in range(self.table.cells.shape[-1])]


class ResponseReader:
    def __init__(self, settings: Settings, registry: Registry | None) -> None:
        self._settings = settings
        self._given = given = settings.responses
        self._limit = settings.limits.identifier_length
        self._needs_history = bool(settings.chosen_predictors.history)
        self._where = Where(given.where)
        self._policy = for_events(
            given.time_unit, guesses_seconds=settings.chosen_edition.infers_times
        )
        self._supplied = [
            (
                values.supplied_check(one, has_bank=settings.chosen_edition.has_bank),
                bool(one.levels),
            )
            for one in settings.predictors.supplied.values()
        ]
        self._met: set[Schema] = set()
        self.writers = Writers(response_schemas(given), registry)
        self._extractor = Extractor(given, self.writers, self.paths)

    def paths(self, schema: Schema | None) -> list[str | None]:
        """The path of each column in the messages of this schema, or None if it is not read.

        Our own record keeps our names, so that `streambma produce` works beside any mapping.
        """
        own = schema if schema and is_own_response(schema) else None
        fields = _OWN if own else self._given.fields
        has_record_time = self._given.record_time
        if has_record_time is None:
            has_record_time = self._settings.chosen_edition.infers_times and not own
        return [
            *(getattr(fields, role) for role in ROLES),
            TIMESTAMP if has_record_time else None,
            *(
                given.field if given.field and not own else f"{fields.predictors}.{name}"
                for name, given in self._settings.predictors.supplied.items()
            ),
            *(path if not own or _bears_on(own, path) else None for path in self._where.allowed),
        ]

    def read(self, messages: Sequence[Message]) -> Reading:
        """Take the answers out of a batch of messages.

        Raises RegistryUnavailableError if a schema cannot be fetched now, so that the caller can
        retry.
        """
        table = self._extractor.extract(messages, self._settings.limits.message_bytes)
        refused = dict(table.faults)
        is_left = np.ones(len(messages), np.bool_)
        skipped = self._select(messages, table, is_left, refused) if self._where else {}
        refused = {row: fault for row, fault in refused.items() if is_left[row]}
        is_left[list(refused)] = False
        self._warn_of_lacking_fields(table, is_left)
        rows = np.flatnonzero(is_left)
        faults: dict[int, RejectedError] = {}
        cells = table.cells[: _FIRST_SUPPLIED + len(self._supplied)]
        cells = cells if len(rows) == len(messages) else cells.take(rows, axis=-1)
        answers = self._check(
            rows, [BatchColumn(table.data, one, table.kinds, faults) for one in cells]
        )
        if faults:
            refused |= {int(rows[at]): fault for at, fault in faults.items()}
            answers = answers.take(np.delete(np.arange(len(rows)), list(faults)))
        return Reading(answers, skipped, refused, table)

    def _select(
        self,
        messages: Sequence[Message],
        table: Table,
        is_left: Flags,
        refused: dict[int, RejectedError],
    ) -> dict[str | None, Ints]:
        """Skip tombstones, and the events that `responses.where` turns away.

        One condition that surely fails is enough, whatever else is wrong with an event.
        """
        tombstones = [row for row in table.faults if messages[row].value() is None]
        skipped: dict[str | None, Ints] = {None: np.array(tombstones, np.int64)}
        is_left[tombstones] = False
        conditions = table.cells[_FIRST_SUPPLIED + len(self._supplied) :]
        for (path, allowed), cells in zip(self._where.allowed.items(), conditions, strict=True):
            column = BatchColumn(table.data, cells, table.kinds, refused)
            rows = np.flatnonzero(is_left & (column.forms != kinds.UNKNOWN))
            is_kept = column.flags(partial(_is_allowed, allowed), placeholder=True, rows=rows)
            skipped[path] = rows[~is_kept]
            is_left[skipped[path]] = False
        return skipped

    def _check(self, rows: Ints, columns: list[BatchColumn]) -> Answers:
        course, student, problem, event_id, skill, correct, time, record_time, *supplied = columns
        identifier = partial(values.identifier, limit=self._limit)
        codes, names = course.checked(identifier, "")
        students = student.texts(identifier, self._limit)
        problems = problem.texts(identifier, self._limit)
        event_ids = event_id.texts(identifier, self._limit)
        skills = skill.texts(partial(values.skills, limit=self._limit), self._limit)
        # A misspelt mapping must not pour every course into the default one.
        if "course" in self._given.fields.model_fields_set:
            course.require(course.forms == kinds.ABSENT)
        if self._needs_history:
            student.require(students.starts == students.ends)
            problem.require(problems.starts == problems.ends)
        answer = partial(values.answer, pass_mark=self._given.pass_mark)
        are_right = correct.flags(answer, placeholder=False)
        times = time.times(self._policy)
        times = np.where(times == NO_TIME, record_time.times(self._policy), times)
        numbers = np.empty((len(rows), len(supplied)))
        for at, (check, are_levels) in enumerate(self._supplied):
            numbers[:, at] = supplied[at].numbers(check, are_levels=are_levels)
        places: dict[str, int] = {}
        merged = [places.setdefault(name or DEFAULT_COURSE, len(places)) for name in names]
        return Answers(
            rows, list(places), np.array(merged, np.int64)[codes], students, problems, skills,
            event_ids, are_right, times, numbers,
        )  # fmt: skip

    def _warn_of_lacking_fields(self, table: Table, is_left: Flags) -> None:
        """Warn, once for each schema of answers, of mapped fields that it does not have."""
        fields = self._given.fields
        for schema, rows in table.schemas:
            if schema in self._met or not len(rows := rows[is_left[rows]]):
                continue
            self._met.add(schema)
            forms = table.kinds.forms[table.cells[:, KIND, rows[0]]]
            for role, form in zip(ROLES, forms, strict=False):
                if form == kinds.ABSENT and role in fields.model_fields_set:
                    path = getattr(fields, role)
                    log.warning(
                        "responses.fields.%s is %r, which %r lacks", role, path, schema.name
                    )


def _is_allowed(allowed: Allowed, value: Any, path: str) -> bool:
    return value in allowed


def _bears_on(own: Schema, path: str) -> bool:
    """Whether a condition on this path applies to our own `StudentResponse` records.

    A condition that is meant for the user's records must not turn all of ours away.
    """
    names = [field["name"] for field in own.parsed["fields"]]
    return path.startswith((KEY, HEADER)) or path.split(".")[0].split("[")[0] in names
