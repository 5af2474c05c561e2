"""Chores between micro-batches: metrics, idle offsets, and deleting what is no longer needed."""

import logging
import time
from concurrent.futures import Future
from typing import Any

import numpy as np
from confluent_kafka import TopicPartition

from streambma.kafka.clients import PartitionId
from streambma.kafka.group import Assignment, GroupConsumer
from streambma.learner.context import Context
from streambma.learner.group.rebalance import Rebalancer
from streambma.learner.group.restore import delete_stale_copies
from streambma.learner.pipeline.backlog import Batch
from streambma.learner.pipeline.poll import Poller
from streambma.learner.state.partition import State
from streambma.learner.state.pending import PendingBatch
from streambma.reader.folder import delete_abandoned_copy

_GAUGES_EVERY_S = 0.5
_TRIM_EVERY_S = 5.0
_SWEEP_EVERY_S = 3_600.0
_LOG_EVERY_S = 60.0

log = logging.getLogger(__name__)


class Housekeeping:
    def __init__(
        self, context: Context, consumer: GroupConsumer, poller: Poller, rebalancer: Rebalancer
    ) -> None:
        self._context = context
        self._consumer = consumer
        self._backlog = poller.backlog
        self._rebalancer = rebalancer
        self._work_topic = context.settings.topics.name("work")
        self._due: dict[str, float] = {}
        self._measured_under: Assignment | None = None
        self._idle: dict[PartitionId, int] = {}
        self._trimmed: dict[int, int] = {}
        self._trim_failed = False

    def run(self) -> None:
        context = self._context
        is_new = self._measured_under is not self._rebalancer.assignment
        if self._is_due("gauges", _GAUGES_EVERY_S) or is_new:
            context.clients.admin.poll(0)
            self._measure()
        running = {one.number: one.offset for one in context.partitions.in_state(State.RUNNING)}
        if not self._rebalancer.waiting_for and self._is_due("sweep", _SWEEP_EVERY_S):
            delete_stale_copies(context.store, owned=running)
            if not context.settings.http.is_on:
                delete_abandoned_copy(context.store.directory)
        if context.settings.topics.trim_work and self._is_due("trim", _TRIM_EVERY_S):
            self._trim(running)

    def begin_batch(self) -> PendingBatch:
        """Begin a batch with the offsets that only passed markers, or were never committed.

        Once retention had deleted them, markers would look like unread records. And without any
        offset, input that had expired unread would not be missed.
        """
        pending = PendingBatch()
        if self._measured_under is self._rebalancer.assignment:
            pending.offsets |= self._idle
        for (topic, number), offset in list(pending.offsets.items()):
            if topic == self._work_topic:
                pending.draft(self._context.partitions[number]).advance_to(offset)
        for partition in self._context.partitions.in_state(State.RUNNING):
            pending.draft(partition).announce_migration()
        return pending

    def committed(self, batch: Batch, pending: PendingBatch) -> None:
        if self._rebalancer.committed is not None:
            self._rebalancer.committed.update(pending.offsets)
        self._idle = {}
        metrics = self._context.metrics
        metrics.transactions.labels("committed").inc()
        if batch.inputs:
            metrics.batch_size.observe(len(batch.inputs))
        for kind, count in pending.events.items():
            metrics.events.labels(kind).inc(count)
        metrics.answers_after_erasure.inc(pending.answers_after_erasure)
        for changes in pending.changes.values():
            values = filter(None, changes.values())
            metrics.changelog_bytes.inc(sum(map(len, changes)) + sum(map(len, values)))
        if pending.arrivals:
            arrivals = np.concatenate(pending.arrivals)
            metrics.end_to_end.observe((time.time() - arrivals[arrivals > 0] / 1000).clip(min=0))
        for letter in pending.dead_letters:
            metrics.dead_letters.labels(letter.reason).inc()
            if self._is_due(letter.reason, _LOG_EVERY_S):
                log.warning(
                    "dead letter (%(reason)s) from %(topic)s, partition %(partition)s, "
                    "offset %(offset)s: %(detail)r",
                    letter.headers,
                )

    def _measure(self) -> None:
        self._measured_under = self._rebalancer.assignment
        self._idle = {}
        is_current = self._measured_under is self._consumer.assignment
        offsets = (self._rebalancer.committed or {}) if is_current else {}
        positions = self._consumer.positions() | self._backlog.first_offsets()
        lags: dict[tuple[object, ...], float] = {}
        for partition, committed in offsets.items():
            if (position := positions.get(partition)) is None:
                continue
            if (high := self._consumer.high_watermark(partition)) is not None:
                lags[partition] = max(high - position, 0)
            if partition.topic == self._work_topic:
                committed = self._context.partitions[partition.number].offset
            if committed is None or position > committed:
                self._idle[partition] = position
        self._context.metrics.lag.values = lags

    def _trim(self, offsets: dict[int, int]) -> None:
        moved = [
            TopicPartition(self._work_topic, number, offset)
            for number, offset in offsets.items()
            if offset > self._trimmed.get(number, 0)
        ]
        if self._trim_failed:
            self._trim_failed = False
            self._context.clients.replace_admin(self._context.clients.admin)
        if moved:
            self._trimmed |= offsets
            for outcome in self._context.clients.admin.delete_records(
                moved, request_timeout=5
            ).values():
                outcome.add_done_callback(self._note_trim)

    def _note_trim(self, outcome: "Future[Any]") -> None:
        if (error := outcome.exception()) is not None:
            self._trimmed = {}
            self._trim_failed = True
            if self._is_due("trim failed", 10 * _LOG_EVERY_S):
                log.warning("cannot delete processed records of %s: %s", self._work_topic, error)

    def _is_due(self, chore: str, period: float) -> bool:
        if time.monotonic() < self._due.get(chore, 0.0):
            return False
        self._due[chore] = time.monotonic() + period
        return True
