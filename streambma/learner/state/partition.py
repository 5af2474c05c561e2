"""One work partition and its courses, as last committed.

    assigned ─→ RESTORING ─→ RUNNING ─→ CLOSED
                    └───←── rebalance ──┘

A micro-batch makes its changes to a `PartitionDraft`, and not here.
"""

import logging
import time
from concurrent.futures import Future
from enum import Enum, auto
from typing import NamedTuple

from streambma.course.course import Course
from streambma.course.migration.lineage import Lineage, Slot
from streambma.errors import StateError
from streambma.kafka.clients import PartitionId
from streambma.learner.state.manifest import PartitionManifest
from streambma.learner.state.schedule import LearningCost, QuickSchedule, SettleSchedule
from streambma.monitoring.metrics import CourseGauges
from streambma.settings.sections import Settings
from streambma.store import keys
from streambma.store.checkpoint import UnreadableCheckpointError
from streambma.store.manifest import BEGIN_ANEW, Manifest
from streambma.store.metadata import CourseSummary, GarbageMarker, read_summaries
from streambma.store.open_course import OpenCourse
from streambma.store.rocks import Store
from streambma.store.views import StoreView
from streambma.students.records import RecordView
from streambma.wire.rejection import Reason, RejectedError

log = logging.getLogger(__name__)


class State(Enum):
    RESTORING = auto()
    RUNNING = auto()
    CLOSED = auto()


class EncodedPosterior(NamedTuple):
    """A posterior's record, its headline figures, and the time that it took."""

    value: bytes
    n: int
    settled: bool
    pips: dict[str, float]
    scores: dict[str, float]
    seconds: float


class PosteriorJob(NamedTuple):
    """A posterior under way, of committed state, and the answers that it is the first to cover."""

    twin: Course
    settled: bool
    covered: LearningCost
    future: Future[EncodedPosterior]


class Partition:
    def __init__(
        self,
        number: int,
        store: Store,
        settings: Settings,
        manifest: Manifest,
        gauges: CourseGauges,
    ) -> None:
        self.number = number
        self.id = PartitionId(settings.topics.name("work"), number)
        self.stored = StoreView(store, number)
        self.settings = settings
        self._store = store
        self._gauges = gauges
        self.manifest = PartitionManifest(manifest)
        self.model_checksum = 0
        self.state = State.RESTORING
        self.offset = 0  # of the next work record
        self.summaries: dict[str, CourseSummary] = {}
        self.open_courses: dict[str, OpenCourse] = {}
        self.schedule = SettleSchedule(settings.batch)
        self.quick_schedule = QuickSchedule(settings.quick_every_s)
        self.jobs: dict[str, PosteriorJob] = {}
        self.sweep_from: dict[
            bytes, bytes
        ] = {}  # by key prefix: the key at which its sweep goes on

    def run(self, committed_offset: int) -> None:
        """Start from the restored store. Open courses stay, unless another owner has moved on."""
        changelog = self.settings.topics.name("changelog")
        manifest, stored_offset = self.stored.read([keys.MANIFEST, keys.WORK_OFFSET])
        self.manifest.load(manifest, changelog, migrate=self.settings.state.migrate)
        self.model_checksum = self.manifest.checksum(self.settings.model)
        try:
            offset = int(stored_offset or 0)
            self.summaries = read_summaries(self._store, self.number)
        except ValueError:
            raise StateError(f"partition {self.number} holds keys that are not ours") from None
        if offset < committed_offset:
            raise StateError(
                f"{changelog} has lost state: partition {self.number} covers work up to offset "
                f"{offset}, but the group has processed {committed_offset}. Restore the topic, "
                f"or {BEGIN_ANEW}"
            )
        if offset != self.offset:
            self.open_courses.clear()
            self.quick_schedule.unpublished.clear()
        self.offset = offset
        self.reschedule(self.summaries)
        self._gauges.show(self.summaries)
        self.state = State.RUNNING

    def suspend(self) -> None:
        """Stop working on it, as it has been revoked. It may come back."""
        for job in self.jobs.values():
            job.future.cancel()
        self.jobs.clear()
        self.sweep_from.clear()
        self.state = State.RESTORING

    def close(self) -> None:
        self.open_courses.clear()
        self.state = State.CLOSED

    def course(self, name: str) -> OpenCourse:
        if name not in self.open_courses:
            opened = self.open(name)
            published = self.summaries[name].n if name in self.summaries else 0
            if (learnt := opened.course.n) != published:
                raise UnreadableCheckpointError(
                    f"its state covers {learnt:,} answers, but {published:,} were published"
                )
            self.open_courses[name] = opened
        self.open_courses[name].used_at = time.monotonic()
        return self.open_courses[name]

    def open(self, name: str, lineage: Lineage | None = None) -> OpenCourse:
        """A copy of the course as last committed, or of its state under another lineage."""
        stored = lineage or lineage_in(self.stored, self.manifest.now, name)
        if lineage is None and name not in self.summaries:
            # A deleted course of this name may not have been swept yet.
            is_taken = keys.course_prefix(name) in self.garbage()
            generation = f"w{self.offset}" if is_taken else ""
            lineage = Lineage(Slot(self.manifest.now.shape), generation=generation)
        return OpenCourse(self._store, self.number, name, self.settings, lineage or stored, stored)

    def garbage(self) -> dict[bytes, GarbageMarker]:
        """The markers of the keys that await a sweep, by their key prefix."""
        stored = self.stored.items(keys.GARBAGE) if self.manifest.now.former else ()
        return {key_prefix: GarbageMarker.decode(value) for key_prefix, value in stored}

    def set_summaries(self, changed: dict[str, CourseSummary | None]) -> None:
        """Replace these courses' summaries and their gauges. None removes a course."""
        for name, summary in changed.items():
            if summary is None:
                self.summaries.pop(name, None)
            else:
                self.summaries[name] = summary
        self._gauges.show(changed)

    def reschedule(self, summaries: dict[str, CourseSummary]) -> None:
        """Owe each of these courses a settled posterior, unless its last one still holds."""
        for name, summary in summaries.items():
            if summary.settled_under == self.model_checksum:
                self.schedule.cancel(name)
            else:
                self.schedule.postpone(name, time.monotonic())

    def unschedule(self, name: str) -> None:
        """Try no posterior of this course again until it has changed."""
        self.schedule.cancel(name)
        self.quick_schedule.unpublished.pop(name, None)


def lineage_in(state: RecordView, manifest: Manifest, name: str) -> Lineage:
    """A course's lineage. None is stored until the manifest has former shapes."""
    (stored,) = state.read([keys.LINEAGE + name.encode()]) if manifest.former else (None,)
    return Lineage.decode(stored) if stored else manifest.first_lineage


def course_failure(name: str, error: Exception) -> RejectedError:
    """Log a course's failure and give its rejection. An error that concerns all is raised."""
    stops_all = isinstance(error, StateError | MemoryError)
    if stops_all and not isinstance(error, UnreadableCheckpointError):
        raise error
    if isinstance(error, RejectedError):
        return error
    log.error("the course %r failed", name, exc_info=error)
    return RejectedError(Reason.COURSE_FAILED, f"{type(error).__name__}: {error}")
