"""One course as a reader holds it: its records, its logged answers, and its forecast."""

from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np

from streambma.course.course import Course
from streambma.course.migration.lineage import Lineage
from streambma.course.specification import Specification
from streambma.inference.arrays import Stored
from streambma.inference.posterior.forecast import Forecast
from streambma.reader.records import RECORD_BYTES, CachedRecords
from streambma.store import keys
from streambma.store.answer_log import Entry
from streambma.store.checkpoint import UnreadableCheckpointError
from streambma.store.estimator import StoredEstimator
from streambma.store.rocks import Store
from streambma.students.events import Responses
from streambma.students.records import Overlay
from streambma.students.repeats import first_arrivals

_RECORDS_PER_ANSWER = 6
_FIXED_BYTES = 20_000


class ServedCourse:
    """It learns nothing but the answer log, which the changelog holds ahead of the records.

    The forecast follows from the checkpoint alone, and `workers` compute it. Hold the replica's
    lock for every method.
    """

    def __init__(
        self,
        store: Store,
        partition: int,
        name: str,
        specification: Specification,
        lineage: Lineage,
        workers: Executor,
    ) -> None:
        key_prefix = keys.course_prefix(name, lineage.generation)
        self.name = name
        self.lineage = lineage
        self._store = store
        self._partition = partition
        self._workers = workers
        self._specification = specification.reshaped(lineage.active.shape)
        self._estimator = StoredEstimator(store, partition, key_prefix, lineage.active.number)
        self._records_prefix = keys.RECORDS + key_prefix
        self._log_prefix = keys.log_prefix(key_prefix)
        self._head_key = keys.estimator_prefix(key_prefix, lineage.active.number) + keys.HEAD
        self.cache = CachedRecords(store, partition, self._records_prefix)
        inherits = lineage.active.edition == lineage.heir
        # It has no forecast: see `forecast`.
        self.view = replace(self._blank_course().view(), inherits=inherits)
        self._next_entry = b""  # of the log; empty while none is applied
        self._logged_answers = 0
        self._forecast: Future[Forecast | None] | None = None
        self._was_called = False  # since the forecast was begun
        self.is_current = False  # whether `catch_up` has followed the last change

    @property
    def size(self) -> int:
        """About how many bytes it holds."""
        draws = 8 * self.view.design.width * self._specification.options.draws
        logged = RECORD_BYTES * _RECORDS_PER_ANSWER * self._logged_answers
        return _FIXED_BYTES + draws + logged + self.cache.size

    def fits(self, lineage: Lineage) -> bool:
        """Whether the course is still served by the same estimator, over the same records."""
        return _identity(lineage) == _identity(self.lineage)

    def forecast(self) -> "Future[Forecast | None]":
        """That of the present checkpoint. It may be under way."""
        forecast = self._forecast or self._begin_forecast()
        self._was_called = True
        return forecast

    def note(self, key: bytes, value: bytes | None) -> None:
        """The store now holds this value, under one of the course's keys."""
        self.is_current = False
        if key.startswith(self._records_prefix):
            self.cache.note(key[len(self._records_prefix) :], value)
            self._forget_log()
        elif key.startswith(self._log_prefix):
            if key[len(self._log_prefix) :] < self._next_entry:
                self._forget_log()
        elif key == self._head_key:
            self._forecast = None

    def renew_forecast(self) -> None:
        """Begin a forecast that has been outdated, unless no call has used the last one."""
        if self._forecast is None and self._was_called:
            self._begin_forecast()

    def catch_up(self, n: int) -> None:
        """Apply the log's new entries, which must bring the course to this N."""
        if not self._next_entry:
            self.view = replace(self.view, records=Overlay(self.cache))
        self.view = replace(self.view, n=n)
        found = list(self._store.scan(self._partition, self._log_prefix, self._next_entry))
        if found:
            self._apply([Entry.decode(value) for _, value in found], n)
            self._next_entry = found[-1][0] + b"\0"
        self.is_current = True

    def _apply(self, entries: list[Entry], n: int) -> None:
        answers = Responses.joined([entry.answers for entry in entries])
        count = len(answers.correct)
        if entries[0].learnt_before + count != n:
            raise UnreadableCheckpointError(f"its answer log does not end at {n:,} answers")
        if any(answers.event_ids):
            owners = np.zeros(count, np.int64)
            before = np.array([n - count])
            first_arrivals(self.view.records, answers.event_ids, owners, before, [b""])
        if history := self.view.history:
            history.advance(answers.attempts, answers.correct)
        self._logged_answers += count

    def _forget_log(self) -> None:
        self._next_entry = b""
        self._logged_answers = 0

    def _begin_forecast(self) -> "Future[Forecast | None]":
        checkpoint = self._estimator.read_checkpoint()
        self._forecast = self._workers.submit(self._forecast_from, checkpoint)
        self._was_called = False
        return self._forecast

    def _forecast_from(self, checkpoint: Stored | None) -> Forecast | None:
        course = self._blank_course()
        course.restore(checkpoint, np.empty((0, course.journal_width)))
        return course.forecast

    def _blank_course(self) -> Course:
        own = self._specification
        return Course(self.name, own.predictors, own.options, Overlay())


def _identity(lineage: Lineage) -> tuple[object, ...]:
    return lineage.generation, lineage.active.number, lineage.active.shape, lineage.heir
