"""Courses as last committed, for readers on other threads.

A reader holds the store's lock, under which a commit changes the store and the views together.
"""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from weakref import ref

from cachetools import LRUCache

from streambma.course.view import CourseView
from streambma.learner.posteriors import posterior_record
from streambma.learner.state.output import BatchOutput
from streambma.learner.state.partition import Partition, State
from streambma.learner.state.partitions import Partitions
from streambma.settings.sections import Settings
from streambma.store.committed import CommittedRecords
from streambma.store.open_course import OpenCourse
from streambma.store.rocks import Store
from streambma.wire.outputs import OutputEncoder
from streambma.wire.work import partition_of

_LOCK_TIMEOUT_S = 2.0
_USUAL_COMMIT_S = 0.03
# For courses that are read while the loop has left them on disk, for the records that students
# share, and for encoded posteriors.
_COLD_BYTES = 36 << 20
_SHARED_BYTES = 36 << 20
_POSTERIOR_BYTES = 18 << 20


class UnavailableError(Exception):
    """The answer will be known again in a moment."""


class UnknownCourseError(Exception):
    def __init__(self, name: str) -> None:
        super().__init__(f"the course {name!r} has had no answers, or has been deleted")


class _Caches(LRUCache[str, tuple["ref[CommittedRecords]", int]]):
    """It bounds the caches of all courses together, by clearing the least recently used."""

    def __init__(self) -> None:
        super().__init__(_SHARED_BYTES, lambda entry: min(entry[1] + 200, _SHARED_BYTES))

    def popitem(self) -> tuple[str, tuple["ref[CommittedRecords]", int]]:
        name, entry = super().popitem()
        if records := entry[0]():
            records.clear_cache()
        return name, entry


class CommittedCourses:
    def __init__(
        self,
        store: Store,
        partitions: Partitions,
        partition_count: int,
        settings: Settings,
        encoder: OutputEncoder,
    ) -> None:
        self._store = store
        self._partitions = partitions
        self.partition_count = partition_count
        self._settings = settings
        self._encoder = encoder
        self._epoch = partitions.epoch
        self._cold: LRUCache[str, OpenCourse] = LRUCache(
            _COLD_BYTES, lambda opened: min(opened.size + opened.learner_size, _COLD_BYTES)
        )
        self._caches = _Caches()
        # By course and whether it is settled. A settled one removes the quick one before it.
        self._posteriors: LRUCache[tuple[str, bool], bytes] = LRUCache(_POSTERIOR_BYTES, len)

    def publish(self, output: BatchOutput) -> None:
        """Call it under the store's lock, once the store holds this micro-batch."""
        if not self._settings.http.is_on:
            return
        self._forget_earlier_assignments()
        for partition in self._partitions.in_state(State.RUNNING):
            for name in partition.touched:
                self._cold.pop(name, None)
                if opened := partition.open_courses.get(name):
                    opened.note_commit()
        for key, value, headers in output.posteriors:
            name = key.decode()
            self._posteriors.pop((name, False), None)
            if name in output.replaced:
                self._posteriors.pop((name, True), None)
            if value is not None:
                self._posteriors[name, not headers] = value

    def partition_of(self, name: str) -> int:
        return partition_of(name, self.partition_count)

    def sizes(self, numbers: Collection[int]) -> dict[str, int]:
        """The N of each course in these partitions."""
        with self._locked():
            summaries = [self._running(number).summaries.copy() for number in numbers]
        return {name: summary.n for own in summaries for name, summary in own.items()}

    @contextmanager
    def at_hand(self, name: str) -> Iterator[bool]:
        """Whether the course can be read without a wait. If so, that holds until the end."""
        with ExitStack() as held:
            if is_free := self._store.lock.acquire(timeout=_USUAL_COMMIT_S):
                held.callback(self._store.lock.release)
            partition = self._partitions.get(self.partition_of(name))
            is_open = partition is not None and name in partition.open_courses
            yield is_free and (is_open or name in self._cold)

    @contextmanager
    def view(self, name: str) -> Iterator[tuple[CourseView, CommittedRecords]]:
        """Commits wait until it is given back, so keep it briefly."""
        with self._locked():
            partition = self._holding(name)
            opened = partition.open_courses.get(name) or self._cold.get(name)
            if opened is None:
                opened = self._cold[name] = partition.open(name)
            assert opened.committed is not None
            records = opened.committed[1]
            yield opened.committed
            self._caches.pop(name, None)
            self._caches[name] = (ref(records), records.cache_size)

    def posteriors(self, name: str) -> list[dict[str, Any]]:
        """The last settled one and a later quick one, if at hand. Otherwise one is settled now."""
        with self._locked():
            partition = self._holding(name)
            held = (self._posteriors.get((name, settled)) for settled in (True, False))
            values = list(filter(None, held))
            opened = None if values else partition.open(name)
            epoch = self._epoch
        if opened:
            values = [self._encoder.posterior(posterior_record(opened.course, settled=True))]
            with self._locked():
                summary = partition.summaries.get(name)
                if epoch == self._epoch and summary and summary.n == opened.course.n:
                    self._posteriors.setdefault((name, True), values[0])
        return list(map(self._encoder.read_posterior, values))

    @contextmanager
    def _locked(self) -> Iterator[None]:
        if not self._store.lock.acquire(timeout=_LOCK_TIMEOUT_S):
            raise UnavailableError("the store is busy")
        try:
            self._forget_earlier_assignments()
            yield
        finally:
            self._store.lock.release()

    def _forget_earlier_assignments(self) -> None:
        if self._epoch != self._partitions.epoch:
            self._epoch = self._partitions.epoch
            self._cold.clear()
            self._posteriors.clear()

    def _running(self, number: int) -> Partition:
        partition = self._partitions.get(number)
        if partition is None or partition.state is not State.RUNNING:
            raise UnavailableError(f"partition {number} is moving, or being restored")
        return partition

    def _holding(self, name: str) -> Partition:
        partition = self._running(self.partition_of(name))
        if name not in partition.summaries:
            raise UnknownCourseError(name)
        return partition
