"""Make and publish courses' posteriors, on threads of their own so that predictions come first."""

import heapq
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

from streambma.course.course import Course
from streambma.course.describe import posterior_record
from streambma.learner.state.partition import (
    EncodedPosterior,
    Partition,
    PosteriorJob,
    State,
    course_failure,
)
from streambma.learner.state.partitions import Partitions
from streambma.learner.state.pending import PendingBatch
from streambma.learner.state.schedule import Budget, LearningCost
from streambma.monitoring.metrics import SCORES, Metrics
from streambma.threads import computing_pool
from streambma.wire.changes import RESTORED_HEADER
from streambma.wire.outputs import OutputEncoder

# The service counts as idle once it has had nothing to read for this long.
_IDLE_AFTER_S = 0.5
# While it works off a backlog, posteriors get this many times less of the time.
_BEHIND_PRICE = 10


@dataclass
class _Lane:
    """The threads for one kind of posterior, so that slow ones hold up no quick one."""

    settled: bool
    threads: ThreadPoolExecutor
    budget: Budget  # which binds only under traffic
    most_under_traffic: int  # of those under way
    most_when_idle: int


class PosteriorPublisher:
    """Makes posteriors, one at a time for each course, so that they go out in order of N."""

    def __init__(self, partitions: Partitions, encoder: OutputEncoder, metrics: Metrics) -> None:
        self._partitions = partitions
        self._encoder = encoder
        self._metrics = metrics
        self._settled = _Lane(True, computing_pool(2, "settled"), Budget(0.2), 1, 6)
        self._quick = _Lane(False, computing_pool(1, "quick"), Budget(0.5), 16, 32)
        self._traffic_at = -_IDLE_AFTER_S
        self._is_behind = False
        self._between_batches = threading.Event()
        self._between_batches.set()

    def is_ready(self) -> bool:
        """Whether there is a posterior to publish, or one to begin."""
        jobs = (one for partition in self._running() for one in partition.jobs.values())
        return any(one.future.done() for one in jobs) or any(map(self._due, self._lanes()))

    @contextmanager
    def around(self, pending: PendingBatch) -> Iterator[None]:
        """Enclose a micro-batch's computation: begin posteriors that wait for it, then publish."""
        self._between_batches.clear()
        try:
            self.begin()
            yield
            self.collect(pending)
        finally:
            self._between_batches.set()

    def begin(self) -> None:
        """Begin the posteriors that are due. Call it before a micro-batch takes any course."""
        for lane in self._lanes():
            for partition, name in self._due(lane):
                try:
                    twin = partition.course(name).course.lend()
                except Exception as error:
                    partition.open_courses.pop(name, None)
                    course_failure(name, error)
                    partition.unschedule(name)
                    continue
                future = lane.threads.submit(self._make_in_time_left, twin, lane)
                covered = partition.quick_schedule.unpublished.get(name, LearningCost())
                partition.jobs[name] = PosteriorJob(twin, lane.settled, covered, future)

    def collect(self, pending: PendingBatch) -> None:
        """Publish the posteriors that are done."""
        for partition in self._running():
            for name in [name for name, one in partition.jobs.items() if one.future.done()]:
                self._finish(partition, name, pending)

    def note_traffic(self, *, is_behind: bool) -> None:
        self._traffic_at = time.monotonic()
        self._is_behind = is_behind

    def cancel(self, partition: Partition, name: str) -> None:
        """Give up the course's posterior, if one is under way."""
        if job := partition.jobs.pop(name, None):
            job.future.cancel()

    def make_now(self, course: Course) -> EncodedPosterior:
        """A quick posterior for this very micro-batch."""
        return self._make(course, settled=False)

    def publish_now(
        self,
        partition: Partition,
        name: str,
        made: EncodedPosterior,
        covered: LearningCost,
        pending: PendingBatch,
    ) -> None:
        if name in partition.jobs:
            self._between_batches.set()
            self._finish(partition, name, pending)
        self._publish(partition, name, made, covered, pending)

    def close(self) -> None:
        for lane in self._lanes():
            lane.threads.shutdown(wait=False, cancel_futures=True)

    def _lanes(self) -> tuple[_Lane, _Lane]:
        return self._settled, self._quick

    def _running(self) -> list[Partition]:
        return self._partitions.in_state(State.RUNNING)

    def _due(self, lane: _Lane) -> list[tuple[Partition, str]]:
        """The courses that are due a posterior, the stalest first, as far as the lane has room."""
        now = time.monotonic()
        running = self._running()
        if now < self._traffic_at + _IDLE_AFTER_S:
            room = lane.most_under_traffic if lane.budget.allows(now) else 0
        else:
            room = lane.most_when_idle
            lane.budget.forgive()
        room -= sum(one.settled == lane.settled for p in running for one in p.jobs.values())
        if room <= 0:
            return []
        due = (
            (at, name, partition.number)
            for partition in running
            for schedule in [partition.schedule if lane.settled else partition.quick_schedule]
            for name, at in schedule.due(now).items()
            if name not in partition.jobs
        )
        return [(self._partitions[number], name) for _, name, number in heapq.nsmallest(room, due)]

    def _finish(self, partition: Partition, name: str, pending: PendingBatch) -> None:
        job = partition.jobs.pop(name)
        try:
            made = job.future.result()
        except Exception as error:
            course_failure(name, error)  # only the twin is spoilt
            partition.unschedule(name)
            return
        lane = self._settled if made.settled else self._quick
        price = _BEHIND_PRICE if self._is_behind else 1
        lane.budget.spend(price * made.seconds, time.monotonic())
        drafted = pending.draft(partition).open_courses
        if opened := drafted.get(name) or partition.open_courses.get(name):
            opened.course.take_back(job.twin)
        self._publish(partition, name, made, job.covered, pending)

    def _publish(
        self,
        partition: Partition,
        name: str,
        made: EncodedPosterior,
        covered: LearningCost,
        pending: PendingBatch,
    ) -> None:
        draft = pending.draft(partition)
        headers = {}
        if not made.settled:
            headers["update_seconds"] = f"{covered.seconds + made.seconds:.6f}"
            headers["update_answers"] = str(covered.answers)
        if restored_n := draft.lineage(name).restored_n:
            headers[RESTORED_HEADER] = str(restored_n)
        pending.posteriors.append((name.encode(), made.value, headers))
        draft.note_posterior(name, made, covered)

    def _make_in_time_left(self, twin: Course, lane: _Lane) -> EncodedPosterior:
        self._between_batches.wait()
        return self._make(twin, settled=lane.settled)

    def _make(self, course: Course, *, settled: bool) -> EncodedPosterior:
        started = time.thread_time()
        record = posterior_record(course, settled=settled)
        value = self._encoder.posterior(record)
        evaluation = record["evaluation"]
        scores = {score: evaluation[score] for score in SCORES if evaluation[score] is not None}
        seconds = time.thread_time() - started
        self._metrics.stage_seconds.labels("settle" if settled else "quick").observe(seconds)
        return EncodedPosterior(value, course.n, settled, record["pips"], scores, seconds)
