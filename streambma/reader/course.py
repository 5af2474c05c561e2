"""One course as a reader holds it: its records, its logged answers, and its forecast."""

from collections.abc import Hashable
from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np

from streambma.course.course import Course
from streambma.course.migration.lineage import Lineage
from streambma.course.specification import Specification
from streambma.course.view import CourseView
from streambma.inference.arrays import Stored
from streambma.inference.posterior.forecast import Forecast
from streambma.reader.records import RECORD_BYTES, CachedRecords
from streambma.store import keys
from streambma.store.answer_log import Entry
from streambma.store.checkpoint import UnreadableCheckpointError
from streambma.store.estimator import StoredEstimator
from streambma.store.rocks import Store
from streambma.store.views import StoreView
from streambma.students.events import Responses
from streambma.students.records import Changes, Overlay

_ID_BYTES = 140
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
        self._stored = StoreView(store, partition, self._records_prefix)
        self.cache = CachedRecords(self._stored)
        # What the log's entries have changed, their event ids, and the key after the last.
        self._logged: Changes = {}
        self._logged_ids: set[Hashable] = set()
        self._next_entry = b""
        self._arrived: dict[bytes, bytes] = {}  # entries that are yet to be applied
        # It has no forecast: see `forecast`.
        self.view = replace(
            self._blank_course().view(Overlay(self.cache, self._logged)),
            inherits=lineage.active.edition == lineage.heir,
        )
        self._forecast: Future[Forecast | None] | None = None
        self._was_called = False  # since the forecast was begun
        self.is_current = False  # whether only log entries have come since `refresh`

    @property
    def size(self) -> int:
        """About how many bytes it holds."""
        draws = 8 * self.view.design.width * self._specification.options.draws
        logged = RECORD_BYTES * len(self._logged) + _ID_BYTES * len(self._logged_ids)
        logged += RECORD_BYTES * len(self._arrived)
        return _FIXED_BYTES + draws + logged + self.cache.size

    def fits(self, lineage: Lineage) -> bool:
        """Whether the course is still served by the same estimator, over the same records."""
        return _identity(lineage) == _identity(self.lineage)

    def forecast(self) -> "Future[Forecast | None]":
        """That of the present checkpoint. It may be under way."""
        forecast = self._forecast or self._begin_forecast()
        self._was_called = True
        return forecast

    def view_after(self, recent: Responses) -> CourseView:
        """The view once those of these answers are learnt whose ids are new."""
        identities = self.view.identities(recent)
        places = [at for at, one in enumerate(identities) if one not in self._logged_ids]
        attempts = recent.attempts.take(np.array(places, np.int64))
        others = Responses(attempts, recent.correct[places], [recent.event_ids[i] for i in places])
        return self.view.after(self.view.without_repeats(others))

    def note(self, key: bytes, value: bytes | None) -> None:
        """The store now holds this value, under one of the course's keys."""
        if key.startswith(self._log_prefix):
            entry = key[len(self._log_prefix) :]
            if value is not None and entry >= self._next_entry and entry not in self._arrived:
                self._arrived[entry] = value
            else:
                self._forget_log()
        elif key.startswith(self._records_prefix):
            self.cache.note(key[len(self._records_prefix) :], value)
            self._forget_log()
        elif value is None or key[:1] not in (keys.LEARNT, keys.SUMMARY):
            self.is_current = False
            if key == self._head_key:
                self._forecast = None

    def renew_forecast(self) -> None:
        """Begin a forecast that has been outdated, unless no call has used the last one."""
        if self._forecast is None and self._was_called:
            self._begin_forecast()

    def refresh(self, n: int) -> None:
        """Read the log's further entries from the store. They must bring the course to this N."""
        self._arrived = dict(self._store.scan(self._partition, self._log_prefix, self._next_entry))
        self.view = replace(self.view, n=n)
        self.apply_log()
        if self.view.n != n:
            raise UnreadableCheckpointError(f"its answer log does not end at {n:,} answers")
        self.is_current = True

    def apply_log(self) -> None:
        """Learn the entries that have arrived, all at once."""
        if not self._arrived:
            return
        numbers = sorted(self._arrived)
        entries = [Entry.decode(self._arrived.pop(number)) for number in numbers]
        answers = Responses.joined([entry.answers for entry in entries])
        self._next_entry = numbers[-1] + b"\0"
        self.view = replace(self.view, n=entries[0].learnt_before + len(answers.correct))
        self._logged_ids.update(filter(None, self.view.identities(answers)))
        # Past the cache, which would only fill with the records that these answers replace.
        if history := replace(self.view, records=Overlay(self._stored, self._logged)).history:
            history.advance(answers.attempts, answers.correct)

    def _forget_log(self) -> None:
        self._logged.clear()
        self._logged_ids.clear()
        self._arrived.clear()
        self.is_current = False
        self._next_entry = b""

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
