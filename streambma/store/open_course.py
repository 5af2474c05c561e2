"""A course in memory, and the changes to its stored state that are yet to be written."""

import logging
import zlib
from functools import partial

from streambma.course.course import Course
from streambma.course.migration.estimators import Estimators
from streambma.course.migration.lineage import Lineage, Slot
from streambma.settings.sections import Settings
from streambma.store import keys
from streambma.store.answer_log import AnswerLog, Entry
from streambma.store.checkpoint import UnreadableCheckpointError
from streambma.store.estimator import StoredEstimator
from streambma.store.metadata import GarbageMarker
from streambma.store.rocks import Store
from streambma.store.views import StoreView
from streambma.students.events import Responses
from streambma.students.records import Changes, Overlay, prefixed
from streambma.students.repeats import MARK
from streambma.wire.work import Work

# Answers are logged if a micro-batch has no more than this for their course,
_FEW_ANSWERS = 16
# and the log would hold no more than its limit, which is a quarter of this or more.
_MOST_LOGGED = 512
_RECORD_BYTES = 260

log = logging.getLogger(__name__)


class OpenCourse:
    """The course as last committed, or a new one. `stored` is the lineage that the store gives."""

    def __init__(
        self,
        store: Store,
        partition: int,
        name: str,
        settings: Settings,
        lineage: Lineage,
        stored: Lineage | None = None,
    ) -> None:
        self._name = name
        self.key_prefix = keys.course_prefix(name, lineage.generation)
        self.stored_records = StoreView(store, partition, keys.RECORDS + self.key_prefix)
        self.records = Overlay(self.stored_records)
        self._stored_lineage = stored or lineage
        self._wanted = settings.specification
        self._new_estimator = partial(StoredEstimator, store, partition, self.key_prefix)
        self._stored: dict[int, StoredEstimator] = {}
        self.estimators = Estimators(lineage, self._wanted, self._open_slot)
        self._log = AnswerLog()
        self._log_prefix = keys.log_prefix(self.key_prefix)
        self._replay(self._log.load(store.scan(partition, self._log_prefix)))
        self._few = _FEW_ANSWERS if settings.chosen_edition.logs_answers else 0
        # Courses that grow in step must not all write their records in one micro-batch.
        self._log_limit = _MOST_LOGGED * (0.25 + 0.75 * zlib.crc32(name.encode()) / 2**32)
        self._unsaved: list[Entry] = []
        self.used_at = 0.0

    @property
    def course(self) -> Course:
        """The course as its active estimator has it."""
        return self.estimators.active

    @property
    def size(self) -> int:
        """About how many bytes it holds, besides its fits."""
        size = self.course.forecast_bytes + _RECORD_BYTES * len(self.records.changes) + 20_000
        shadow = self.estimators.shadow
        return size + shadow.forecast_bytes if shadow else size

    @property
    def fit_size(self) -> int:
        """About how many bytes its fits hold. A sample's table may be twice its rows' size."""
        size = 0
        for course in self.estimators.courses:
            if course.has_fit:
                stored = self._stored[course.number].checkpoint_bytes
                largest_sample = 8 * course.journal_width * course.options.sample_size
                size += min(2 * stored, max(stored, largest_sample)) + 40_000
        return size

    @property
    def _has_unforeseen_mark(self) -> bool:
        """Whether it has just begun to keep ids for good, which a replay of its log would not."""
        edition = self.course.predictors.edition
        return MARK in self.records.changes and not edition.remembers_every_id

    def note(self, learnt_before: int, work: Work) -> None:
        """Note answers that the course has just learnt, so that they can be logged."""
        attempts = work.attempts.translated(work.supplied, self.course.predictors.supplied)
        self._unsaved.append(Entry(learnt_before, Responses(attempts, *work.given[1:])))

    def take_changes(self) -> Changes:
        """The changes that store all that the course has learnt, in the way of fewer bytes."""
        answers = sum(len(entry.answers.correct) for entry in self._unsaved)
        is_due = self.course.has_new_checkpoint or self._log.answers + answers > self._log_limit
        # The log is replayed by the active estimator alone.
        is_changing = self.estimators.shadow or self.estimators.lineage != self._stored_lineage
        if is_due or is_changing or self._has_unforeseen_mark or answers > self._few:
            return self.flush()
        changes: Changes = {}
        for entry in self._unsaved:
            changes |= prefixed(self._log_prefix, self._log.append(entry))
        self._unsaved.clear()
        return changes

    def flush(self) -> Changes:
        """The changes that bring its records up to date, and empty its log."""
        self._unsaved.clear()
        changes = prefixed(keys.RECORDS + self.key_prefix, self.records.take())
        courses = {course.number: course for course in self.estimators.courses}
        for number in self._stored.keys() - courses:
            changes |= self._stored.pop(number).clear()
        for number, course in courses.items():
            changes |= self._stored[number].save(*course.take_changes())
        changes |= prefixed(self._log_prefix, self._log.clear())
        if (lineage := self.estimators.lineage) != self._stored_lineage:
            if (number := lineage.active.number) > self._stored_lineage.active.number:
                log.info("estimator %d takes over the course %r", number, self._name)
            changes |= lineage_changes(self._name, lineage)
            self._stored_lineage = lineage
        return changes

    def _open_slot(self, slot: Slot, inherits: bool) -> Course:
        stored = self._stored[slot.number] = self._new_estimator(slot.number)
        own = self._wanted.reshaped(slot.shape)
        course = Course(
            self._name, own.predictors, own.options, self.records, stored.read_checkpoint,
            number=slot.number, skipped=slot.skipped, inherits=inherits,
        )  # fmt: skip
        course.restore(stored.read_checkpoint(), stored.read_journal(course.journal_width))
        return course

    def _replay(self, entries: list[Entry]) -> None:
        """Learn the logged answers again, all at once, which gives the same state far sooner."""
        n = self.course.n
        for entry in entries:
            if entry.learnt_before != n:
                raise UnreadableCheckpointError(f"its answer log has a gap at {n:,} answers")
            n += len(entry.answers.correct)
        if entries:
            self.course.learn(*Responses.joined([entry.answers for entry in entries]))


def lineage_changes(name: str, lineage: Lineage) -> Changes:
    changes: Changes = {keys.LINEAGE + name.encode(): lineage.encode()}
    if lineage.has_idle_records:
        key_prefix = keys.course_prefix(name, lineage.generation)
        changes[keys.GARBAGE + key_prefix] = GarbageMarker().encode()
    return changes
