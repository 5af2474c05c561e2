"""One work partition and its courses.

    assigned ─→ RESTORING ─→ RUNNING ─→ CLOSED
                    └───←── rebalance ──┘

What a micro-batch does to a running partition is provisional until `commit`.
"""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import Future
from enum import Enum, auto
from typing import NamedTuple

from streambma.course.course import Course
from streambma.course.migration.lineage import Lineage, Slot
from streambma.course.specification import Shape
from streambma.errors import StateError
from streambma.kafka.clients import PartitionId
from streambma.learner.state.manifest import PartitionManifest
from streambma.learner.state.output import BatchOutput
from streambma.learner.state.schedule import Effort, QuickSchedule, SettleSchedule
from streambma.settings.sections import Settings
from streambma.store import keys
from streambma.store.checkpoint import UnreadableCheckpointError
from streambma.store.manifest import BEGIN_ANEW, Manifest
from streambma.store.metadata import NO_SUMMARY, CourseSummary, Leftover, read_summaries
from streambma.store.open_course import OpenCourse
from streambma.store.rocks import Store
from streambma.wire.rejection import Reason, RejectedError

log = logging.getLogger(__name__)


class State(Enum):
    RESTORING = auto()
    RUNNING = auto()
    CLOSED = auto()


class Made(NamedTuple):
    """An encoded posterior, its headline figures, and the time that it took."""

    value: bytes
    n: int
    settled: bool
    pips: dict[str, float]
    scores: dict[str, float]
    seconds: float


class Pending(NamedTuple):
    """A posterior under way, and the answers that it will be the first to cover."""

    twin: Course
    settled: bool
    covered: Effort
    future: Future[Made]


class Partition:
    def __init__(self, number: int, store: Store, settings: Settings, manifest: Manifest) -> None:
        self.number = number
        self.id = PartitionId(settings.topics.name("work"), number)
        self._store = store
        self._settings = settings
        self._manifest = PartitionManifest(manifest)
        self.model_checksum = 0
        self.state = State.RESTORING
        self.offset = 0  # of the next work record
        self.summaries: dict[str, CourseSummary] = {}
        self.open_courses: dict[str, OpenCourse] = {}
        self.schedule = SettleSchedule(settings.batch)
        self.quick_schedule = QuickSchedule(settings.quick_every_s)
        self.pending: dict[str, Pending] = {}
        self.swept: dict[bytes, bytes] = {}  # by home: the key at which its sweep goes on
        # The present micro-batch's.
        self.touched: set[str] = set()
        self._staged_summaries: dict[str, CourseSummary] = {}
        self._deleted: set[str] = set()
        self._learnt: dict[str, Effort] = {}
        self._published: list[tuple[str, bool, Effort]] = []  # with whether it was settled

    def run(self, committed_offset: int) -> None:
        """The store is now up to date. Open courses are kept unless another owner has moved on."""
        changelog = self._settings.topics.name("changelog")
        manifest, stored_offset = self._store.read(self.number, [keys.MANIFEST, keys.WORK_OFFSET])
        self._manifest.load(manifest, changelog, migrate=self._settings.state.migrate)
        self.model_checksum = self._manifest.checksum(self._settings.model)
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
        self._reschedule(self.summaries)
        self.state = State.RUNNING

    @property
    def shapes(self) -> list[Shape]:
        return self._manifest.now.shapes

    def suspend(self) -> None:
        """It has been revoked, and may come back."""
        self.roll_back()
        for pending in self.pending.values():
            pending.future.cancel()
        self.pending.clear()
        self.swept.clear()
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
        stored = lineage or self.lineage(name, BatchOutput())
        if lineage is None and name not in self.summaries:
            # A deleted course of this name may not have been swept yet.
            is_taken = keys.home_of(name) in self.leftovers()
            generation = f"w{self.offset}" if is_taken else ""
            lineage = Lineage(Slot(self._manifest.now.shape), generation=generation)
        return OpenCourse(self._store, self.number, name, self._settings, lineage or stored, stored)

    def reopen(self, name: str) -> None:
        """Its stored state is being changed from outside."""
        self.touched.add(name)
        self.open_courses.pop(name, None)

    def lineage(self, name: str, output: BatchOutput) -> Lineage:
        stored = self._manifest.now.former and self.read(keys.LINEAGE + name.encode(), output)
        return Lineage.decode(stored) if stored else self._manifest.now.first_lineage

    def home(self, name: str, output: BatchOutput) -> bytes:
        return keys.home_of(name, self.lineage(name, output).generation)

    def leftovers(self) -> dict[bytes, Leftover]:
        """By home, as last committed."""
        stored = self._store.scan(self.number, keys.LEFTOVER) if self._manifest.now.former else ()
        return {home: Leftover.decode(value) for home, value in stored}

    def require_room(self, newcomers: int = 0) -> None:
        if len(self.course_names()) + newcomers >= (most := self._settings.limits.courses):
            text = f"its work partition has {most:,} courses (limits.courses)"
            raise RejectedError(Reason.TOO_MANY_COURSES, text)

    def isolate(self, name: str, error: Exception) -> RejectedError:
        """Forget a course that has failed, so that the others can go on."""
        self.open_courses.pop(name, None)
        return course_failure(name, error)

    def unschedule(self, name: str) -> None:
        """No posterior is tried again until the course has changed."""
        self.schedule.cancel(name)
        self.quick_schedule.unpublished.pop(name, None)

    def has_course(self, name: str) -> bool:
        is_known = name in self.summaries or name in self._staged_summaries
        return is_known and name not in self._deleted

    def course_names(self) -> set[str]:
        return {*self.summaries, *self._staged_summaries} - self._deleted

    def note_learning(self, name: str, effort: Effort, output: BatchOutput) -> None:
        summary = self._summary(name)
        self._staged_summaries[name] = summary = summary.grown_to(summary.n + effort.answers)
        self._learnt[name] = effort
        self.changes_in(output)[keys.LEARNT + name.encode()] = b"%d" % summary.n

    def note_posterior(self, name: str, made: Made, covered: Effort, output: BatchOutput) -> None:
        settled_under = self.model_checksum if made.settled else None
        summary = CourseSummary(made.n, settled_under, made.pips, made.scores)
        self._staged_summaries[name] = summary = summary.grown_to(self._summary(name).n)
        self._published.append((name, made.settled, covered))
        changes = self.changes_in(output)
        changes.pop(keys.LEARNT + name.encode(), None)
        changes[keys.SUMMARY + name.encode()] = summary.encode()

    def note_replacement(self, name: str, output: BatchOutput) -> None:
        """Nothing that the course had learnt counts any more."""
        if pending := self.pending.pop(name, None):
            pending.future.cancel()
        self.reopen(name)
        self.unschedule(name)
        self._staged_summaries[name] = NO_SUMMARY
        self._learnt[name] = Effort()
        self._published = [one for one in self._published if one[0] != name]
        output.replaced.append(name)

    def note_deletion(self, name: str, output: BatchOutput) -> None:
        """After `note_replacement`."""
        self._deleted.add(name)
        del self._learnt[name]
        letters = (keys.SUMMARY, keys.LEARNT, keys.LINEAGE)
        self.changes_in(output).update({letter + name.encode(): None for letter in letters})
        output.posteriors.append((name.encode(), None, {}))

    def read(self, key: bytes, output: BatchOutput) -> bytes | None:
        """As this micro-batch has left it."""
        changes = output.changes.get(self.number, {})
        return changes[key] if key in changes else self._store.read(self.number, [key])[0]

    def items(self, prefix: bytes, first: bytes = b"") -> Iterator[tuple[bytes, bytes]]:
        """As last committed, from the key that is `first` after the prefix."""
        stored = self._store.scan(self.number, prefix, first)
        return ((prefix + rest, value) for rest, value in stored)

    def scan(self, prefix: bytes) -> dict[bytes, bytes]:
        return dict(self.items(prefix))

    def allow_lineages(self, output: BatchOutput) -> None:
        self._manifest.allow_lineages()
        self.changes_in(output).update(self._manifest.unwritten())

    def announce_migration(self, output: BatchOutput) -> None:
        """At once, so that the next start needs no `state.migrate` even if no answer comes."""
        if self._manifest.is_outdated:
            self.changes_in(output)

    def seal(self, output: BatchOutput) -> None:
        self._manifest.repeat_in(output.changes.get(self.number, {}))

    def changes_in(self, output: BatchOutput) -> dict[bytes, bytes | None]:
        if self.number not in output.changes:
            output.changes[self.number] = self._manifest.unwritten()
            # Naming an offset makes the broker check that the partition is still ours.
            output.offsets.setdefault(self.id, self.offset)
        return output.changes[self.number]

    def advance_to(self, offset: int, output: BatchOutput) -> None:
        self.changes_in(output)[keys.WORK_OFFSET] = b"%d" % offset

    def commit(self, output: BatchOutput) -> dict[str, CourseSummary | None]:
        """Returns the summaries that have changed, with None for a deleted course."""
        if self.number in output.changes:
            self._manifest.note_commit(output.changes[self.number])
            self.offset = int(output.changes[self.number].get(keys.WORK_OFFSET) or self.offset)
        changed = self._staged_summaries
        deleted = dict.fromkeys(self._deleted)
        self.summaries |= {name: one for name, one in changed.items() if name not in deleted}
        for name in deleted:
            self.summaries.pop(name, None)
        now = time.monotonic()
        for name, effort in self._learnt.items():
            self.quick_schedule.add(name, effort, now)
            self.schedule.postpone(name, now)
        for name, settled, covered in self._published:
            self.quick_schedule.remove(name, covered, now)
            if settled:
                self.schedule.cancel(name)
                self._reschedule({name: changed[name]})
        self._forget_batch()
        return changed | deleted

    def roll_back(self) -> None:
        """Drop what memory holds beyond the store."""
        for name in self.touched:
            self.open_courses.pop(name, None)
        self._forget_batch()

    def _forget_batch(self) -> None:
        self.touched = set()
        self._staged_summaries = {}
        self._deleted = set()
        self._learnt = {}
        self._published = []

    def _summary(self, name: str) -> CourseSummary:
        return self._staged_summaries.get(name) or self.summaries.get(name, NO_SUMMARY)

    def _reschedule(self, summaries: dict[str, CourseSummary]) -> None:
        for name, summary in summaries.items():
            if summary.settled_under == self.model_checksum:
                self.schedule.cancel(name)
            else:
                self.schedule.postpone(name, time.monotonic())


def course_failure(name: str, error: Exception) -> RejectedError:
    """Raises the error if it is not the one course's alone."""
    stops_all = isinstance(error, StateError | MemoryError)
    if stops_all and not isinstance(error, UnreadableCheckpointError):
        raise error
    if isinstance(error, RejectedError):
        return error
    log.error("the course %r failed", name, exc_info=error)
    return RejectedError(Reason.COURSE_FAILED, f"{type(error).__name__}: {error}")
