"""The courses in a reader's copy of the changelog, as calls see them."""

import math
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from cachetools import LRUCache

from streambma.course.describe import posterior_record
from streambma.course.migration.lineage import Lineage
from streambma.course.specification import Shape
from streambma.ingest.events.requests import RequestReader
from streambma.kafka.changelog import ChangelogFollower
from streambma.reader.course import ServedCourse
from streambma.report.data.ranges import Ranges, ranges_of_course
from streambma.settings.sections import Settings
from streambma.store import keys
from streambma.store.manifest import Manifest
from streambma.store.metadata import CourseSummary, read_lineage, read_summaries, read_summary
from streambma.store.open_course import OpenCourse
from streambma.store.rocks import Store
from streambma.wire.outputs import OutputEncoder
from streambma.wire.work import partition_of

_BY_NAME = (keys.SUMMARY, keys.LEARNT, keys.LINEAGE)
_BY_HOME = (keys.RECORDS, keys.CHECKPOINTS)
_POSTERIOR_BYTES = 8 << 20


class UnavailableError(Exception):
    """The reader cannot answer just now."""


class MidTransactionError(UnavailableError):
    """The store holds part of a transaction that was too large to wait in memory."""


class UnknownCourseError(Exception):
    def __init__(self, name: str, *, takes_bank: bool = False) -> None:
        text = f"the course {name!r} has had no answers, or has been deleted"
        hint = ". To rank before the first answer, give it a bank with `streambma course bank`"
        super().__init__(text + hint * takes_bank)


class PartitionModel:
    """The settings in the shape that a partition's manifest gives, and what follows from them."""

    def __init__(self, settings: Settings, manifest: Manifest | None) -> None:
        self.manifest = manifest
        self.settings = settings.reshaped(manifest.shape) if manifest else settings
        self.specification = self.settings.specification
        self.requests = RequestReader(self.settings)
        self.encoder = OutputEncoder(self.settings, None)


class Replica:
    """One thread writes, and calls read between its writes.

    A call's short read holds `_lock`. A long read holds `_unchanged` instead, so that it keeps the
    writer waiting, but no other call.
    """

    def __init__(self, store: Store, settings: Settings, workers: Executor, room: int) -> None:
        """`room` is the bytes that open courses may take."""
        self.current_at = -math.inf  # it shows all that was committed before this Unix time
        self.waiting_for: str | None = "starting"
        self._store = store
        self._settings = settings
        self._workers = workers
        self._room = room
        self._lock = threading.Lock()
        self._unchanged = threading.Lock()
        self._partition_count = 0
        self._mid_transaction: set[int] = set()
        self._models: dict[int, PartitionModel] = {}
        self._open: dict[str, ServedCourse] = {}  # the most recently called last
        self._grown = 0  # bytes since the last eviction
        # Encoded, by course and whether it is settled, until the learner publishes another.
        self._posteriors: LRUCache[tuple[str, bool], tuple[bytes, Ranges]] = LRUCache(
            _POSTERIOR_BYTES, lambda kept: len(kept[0])
        )
        self._latest: dict[str, object] = {}  # a token for each posterior that is being made

    @property
    def age(self) -> float:
        return max(time.time() - self.current_at, 0.0)

    @property
    def open_courses(self) -> int:
        return len(self._open)

    def unavailable(self) -> str | None:
        """Why no call can be answered, if that is so."""
        if self.waiting_for:
            return f"this reader is {self.waiting_for}"
        if (age := self.age) > (most := self._settings.http.max_age_s):
            return (
                f"this reader was last known to be current {age:.0f} s ago, and http.max_age_s is "
                f"{most:g}: check that it can reach Kafka"
            )
        return None

    def reset(self, reason: str, partition_count: int = 0) -> None:
        """Stop answering, and forget all that was read from the store."""
        with self._unchanged, self._lock:
            self.waiting_for = reason
            self.current_at = -math.inf
            self._partition_count = partition_count
            self._forget_all()

    def write(self, follower: ChangelogFollower) -> None:
        """Have the follower write to the store, and keep the open courses in step with it."""
        with self._unchanged, self._lock:
            changed: set[ServedCourse] = set()
            for number, changes in follower.write().items():
                changed |= self._note(number, changes)
            self._mid_transaction = {n for n, copy in follower.copies.items() if not copy.is_whole}
            if len(follower.copies) == self._partition_count:
                self.current_at = min(copy.current_at for copy in follower.copies.values())
            for course in changed if not self._mid_transaction else ():
                with self._closing_on_error(course.name):
                    course.renew_forecast()

    def shapes(self) -> list[Shape]:
        """All those in which a course may be served."""
        with self._lock:
            manifests = [self._model(number).manifest for number in range(self._partition_count)]
        return [shape for manifest in filter(None, manifests) for shape in manifest.shapes]

    def model(self, name: str) -> PartitionModel:
        with self._lock:
            return self._model(self._partition_of(name))

    @contextmanager
    def course(self, name: str) -> Iterator[ServedCourse]:
        """The changelog waits until it is given back, so keep it briefly."""
        with self._lock:
            number = self._partition_of(name)
            course = self._open.pop(name, None)
            size = course.size if course else 0
            if course is None or not course.is_current:
                course = self._refreshed(number, name, course)
            course.apply_log()
            self._open[name] = course
            try:
                yield course
            finally:
                self._grown += max(course.size - size, 0)
                if self._grown > self._room // 16:
                    self._evict()

    def sizes(self) -> dict[str, int]:
        """The N of each course. It is a long read."""
        with self._unchanged:
            self._require_whole(*range(self._partition_count))
            found = [read_summaries(self._store, n) for n in range(self._partition_count)]
        return {name: summary.n for own in found for name, summary in own.items()}

    def posterior(self, name: str, *, settled: bool = False) -> tuple[dict[str, Any], Ranges]:
        """Made from the stored course, as the learner makes it. It is a long read.

        It is settled if that is asked for, or if the learner's last one was. A settled one comes
        with the ranges of its columns.
        """
        with self._unchanged:
            with self._lock:
                number = self._partition_of(name)
                model = self._model(number)
                summary, lineage = self._find(number, name)
                settled = settled or summary.settled_under is not None
                kept = self._posteriors.get((name, settled))
                self._latest = {name: (token := object())}
            if kept is not None:
                return model.encoder.read_posterior(kept[0]), kept[1]
            course = OpenCourse(self._store, number, name, model.settings, lineage).course
        value = model.encoder.posterior(posterior_record(course, settled=settled))
        ranges = ranges_of_course(course) if settled else {}
        with self._lock:
            if self._latest.get(name) is token:
                self._posteriors[name, settled] = value, ranges
        return model.encoder.read_posterior(value), ranges

    def _partition_of(self, name: str) -> int:
        self._require_whole()
        self._require_whole(number := partition_of(name, self._partition_count))
        return number

    def _require_whole(self, *numbers: int) -> None:
        if self.waiting_for:
            raise UnavailableError(self.unavailable())
        if not self._mid_transaction.isdisjoint(numbers):
            raise MidTransactionError("this reader is catching up with the changelog")

    def _model(self, number: int) -> PartitionModel:
        if number not in self._models:
            (stored,) = self._store.read(number, [keys.MANIFEST])
            manifest = Manifest.decode(stored) if stored else None
            self._models[number] = PartitionModel(self._settings, manifest)
        return self._models[number]

    def _find(self, number: int, name: str) -> tuple[CourseSummary, Lineage]:
        model = self._model(number)
        manifest = model.manifest
        if manifest is None or (summary := read_summary(self._store, number, name)) is None:
            raise UnknownCourseError(name, takes_bank=model.settings.chosen_edition.has_bank)
        return summary, read_lineage(self._store, number, name, manifest)

    def _refreshed(self, number: int, name: str, course: ServedCourse | None) -> ServedCourse:
        summary, lineage = self._find(number, name)
        if course is None or not course.fits(lineage):
            specification = self._model(number).specification
            course = ServedCourse(self._store, number, name, specification, lineage, self._workers)
        course.refresh(summary.n)
        return course

    def _note(self, number: int, changes: Mapping[bytes, bytes | None]) -> set[ServedCourse]:
        """Returns the open courses that have changed."""
        model = self._models.get(number)
        manifest = changes.get(keys.MANIFEST)
        if model and manifest and Manifest.decode(manifest) != model.manifest:
            self._forget_all()
        changed = set()
        for key, value in changes.items() if self._models else ():
            if (letter := key[:1]) in _BY_HOME:
                name = keys.course_at(key[1:])
            elif letter in _BY_NAME:
                name = key[1:].decode(errors="replace")
            else:
                continue
            if letter == keys.SUMMARY:
                self._forget_posteriors(name)
            if course := self._open.get(name):
                course.note(key, value)
                changed.add(course)
        return changed

    def _forget_posteriors(self, name: str) -> None:
        self._latest.pop(name, None)
        for settled in (False, True):
            self._posteriors.pop((name, settled), None)

    def _forget_all(self) -> None:
        self._models.clear()
        self._open.clear()
        self._posteriors.clear()
        self._latest.clear()

    @contextmanager
    def _closing_on_error(self, name: str) -> Iterator[None]:
        """The next call for the course meets the same error, and reports it."""
        try:
            yield
        except Exception:
            self._open.pop(name, None)

    def _evict(self) -> None:
        """Of the least recently called courses, first drop the cached records, then the rest."""
        self._grown = 0
        excess = sum(course.size for course in self._open.values()) - self._room
        *others, _ = self._open.values()
        for course in others:
            if excess > 0:
                excess -= course.cache.size
                course.cache.clear()
        for course in others:
            if excess > 0:
                excess -= self._open.pop(course.name).size
