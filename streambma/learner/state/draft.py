"""One partition as a micro-batch has changed it, until that is committed."""

import time
from collections.abc import Mapping

from streambma.course.migration.lineage import Lineage
from streambma.kafka.clients import PartitionId
from streambma.learner.state.partition import (
    EncodedPosterior,
    Partition,
    course_failure,
    lineage_in,
)
from streambma.learner.state.schedule import LearningCost
from streambma.store import keys
from streambma.store.metadata import NO_SUMMARY, CourseSummary
from streambma.store.open_course import OpenCourse
from streambma.students.records import Changes, Overlay
from streambma.wire.rejection import Reason, RejectedError


class PartitionDraft:
    """The changes to a partition's keys, courses and schedules, which `commit` puts in place.

    A course is too large to copy, so the draft takes it out of the partition before it changes. If
    the draft is dropped, the partition opens that course from the store again.
    """

    def __init__(
        self, partition: Partition, changelog: dict[int, Changes], offsets: dict[PartitionId, int]
    ) -> None:
        """The first write enters the partition in its micro-batch's `changelog` and `offsets`."""
        self.partition = partition
        self.state = Overlay(partition.stored)
        self.manifest = partition.manifest.now
        self.open_courses: dict[str, OpenCourse] = {}
        self.replaced: set[str] = set()  # courses whose earlier posteriors are void
        self.sweep_from: dict[bytes, bytes] = {}
        self._changelog = changelog
        self._offsets = offsets
        self._taken: set[str] = set()
        self._summaries: dict[str, CourseSummary | None] = {}  # None for a deleted course
        self._learnt: dict[str, LearningCost] = {}
        self._published: list[tuple[str, bool, LearningCost]] = []  # with whether it was settled

    def read(self, key: bytes) -> bytes | None:
        return self.state.read([key])[0]

    def write(self, changes: Mapping[bytes, bytes | None]) -> None:
        partition = self.partition
        if partition.number not in self._changelog:
            self._changelog[partition.number] = self.state.changes
            self.state.write(partition.manifest.unwritten())
            # Naming an offset makes the broker check that the partition is still ours.
            self._offsets.setdefault(partition.id, partition.offset)
        self.state.write(changes)

    def advance_to(self, offset: int) -> None:
        self.write({keys.WORK_OFFSET: b"%d" % offset})

    def allow_lineages(self, *editions: int) -> None:
        """Move to a format in which courses may have lineages, and state of these editions."""
        if (manifest := self.manifest.with_lineages(editions)) != self.manifest:
            self.manifest = manifest
            self.write({keys.MANIFEST: self.manifest.encode()})

    def announce_migration(self) -> None:
        """Write a changed manifest now, so that the next start needs no `state.migrate`."""
        if self.partition.manifest.is_outdated:
            self.write({})

    def lineage(self, name: str) -> Lineage:
        return lineage_in(self.state, self.manifest, name)

    def key_prefix(self, name: str) -> bytes:
        return keys.course_prefix(name, self.lineage(name).generation)

    def has_course(self, name: str) -> bool:
        return self._summary(name) is not None

    def course_names(self) -> set[str]:
        summaries = {**self.partition.summaries, **self._summaries}
        return {name for name, summary in summaries.items() if summary is not None}

    def require_room(self, newcomers: int = 0) -> None:
        if len(self.course_names()) + newcomers >= (most := self.partition.settings.limits.courses):
            text = f"its work partition has {most:,} courses (limits.courses)"
            raise RejectedError(Reason.TOO_MANY_COURSES, text)

    def course(self, name: str) -> OpenCourse:
        """The course, taken out of the partition so that it may be changed."""
        if name not in self.open_courses:
            self.open_courses[name] = self.partition.course(name)
            del self.partition.open_courses[name]
            self._taken.add(name)
        return self.open_courses[name]

    def close_course(self, name: str) -> None:
        """Drop the course from memory, so that it is next opened from the store."""
        self.open_courses.pop(name, None)
        self._taken.add(name)

    def isolate(self, name: str, error: Exception) -> RejectedError:
        """Drop a course that has failed, so that the others can go on."""
        self.close_course(name)
        return course_failure(name, error)

    def note_learning(self, name: str, cost: LearningCost) -> None:
        before = self._summary(name) or NO_SUMMARY
        self._summaries[name] = summary = before.grown_to(before.n + cost.answers)
        self._learnt[name] = cost
        self.write({keys.LEARNT + name.encode(): b"%d" % summary.n})

    def note_posterior(self, name: str, made: EncodedPosterior, covered: LearningCost) -> None:
        settled_under = self.partition.model_checksum if made.settled else None
        summary = CourseSummary(made.n, settled_under, made.pips, made.scores)
        self._summaries[name] = summary = summary.grown_to((self._summary(name) or NO_SUMMARY).n)
        self._published.append((name, made.settled, covered))
        self.state.changes.pop(keys.LEARNT + name.encode(), None)
        self.write({keys.SUMMARY + name.encode(): summary.encode()})

    def note_replacement(self, name: str) -> None:
        """Void all that the course has learnt, as other state takes its place."""
        self.close_course(name)
        self.replaced.add(name)
        self._summaries[name] = NO_SUMMARY
        self._learnt[name] = LearningCost()
        self._published = [one for one in self._published if one[0] != name]

    def note_deletion(self, name: str) -> None:
        """Remove a course for which `note_replacement` has been called."""
        self._summaries[name] = None
        del self._learnt[name]
        letters = (keys.SUMMARY, keys.LEARNT, keys.LINEAGE)
        self.write({letter + name.encode(): None for letter in letters})

    def seal(self) -> None:
        """Keep a changed manifest near the changelog's end, as it is no longer the first record."""
        changes = self.state.changes
        is_due = keys.MANIFEST in changes or self.partition.manifest.is_due_again(len(changes))
        if changes and self.manifest.former and is_due:
            changes.pop(keys.MANIFEST, None)
            changes[keys.MANIFEST] = self.manifest.encode()

    def commit(self) -> None:
        partition = self.partition
        if changes := self.state.changes:
            partition.manifest.note_commit(self.manifest, changes)
            partition.offset = int(changes.get(keys.WORK_OFFSET) or partition.offset)
        for name in self._taken:
            partition.open_courses.pop(name, None)
        partition.open_courses |= self.open_courses
        cursors = partition.sweep_from | self.sweep_from
        partition.sweep_from = {key_prefix: key for key_prefix, key in cursors.items() if key}
        partition.set_summaries(self._summaries)
        self._commit_schedules()

    def _commit_schedules(self) -> None:
        partition = self.partition
        now = time.monotonic()
        for name in self.replaced:
            partition.unschedule(name)
        for name, cost in self._learnt.items():
            partition.quick_schedule.add(name, cost, now)
            partition.schedule.postpone(name, now)
        for name, settled, covered in self._published:
            partition.quick_schedule.remove(name, covered, now)
            if settled:
                partition.schedule.cancel(name)
                partition.reschedule({name: partition.summaries[name]})

    def _summary(self, name: str) -> CourseSummary | None:
        return self._summaries.get(name, self.partition.summaries.get(name))
