"""The first step: fill the backlog from the group's consumer, and cut a micro-batch from it."""

import time

from streambma.kafka.clients import PartitionId
from streambma.kafka.group import GroupConsumer
from streambma.learner.pipeline.backlog import Backlog, Batch, BatchLimit
from streambma.settings.sections import Settings

_IDLE_WAIT_S = 0.1
_HELD_WAIT_S = 0.05
_SHORT_WAIT_S = 0.003
# How long answers wait for a partition that has earlier ones, but does not deliver them.
MERGE_WAIT_S = 5.0


class Poller:
    def __init__(self, consumer: GroupConsumer, settings: Settings, limit: BatchLimit) -> None:
        self._consumer = consumer
        self._max_wait_s = settings.batch.max_wait_ms / 1000
        self._work_topic = settings.topics.name("work")
        self._unmerged = (self._work_topic, settings.topics.name("requests"))
        self._limit = limit
        self._hold_inputs = False
        self.backlog = Backlog(settings, limit)
        self.drained_at = 0.0  # when the consumer last had no more to give
        # For the partitions that the merge has waited for: at which position, and since when.
        self._awaited: dict[PartitionId, tuple[int | None, float]] = {}

    def poll(self, *, wait: bool, hold_inputs: bool) -> Batch:
        """The next micro-batch: once it is full, or its first event has waited long enough.

        While the inputs are held, those that wait are paused, so that work records get past them.
        """
        backlog = self.backlog
        self._hold_inputs = hold_inputs
        room = backlog.room(self._slowest()) if backlog else self._limit.inputs
        if hold_inputs and not backlog.has_work():
            self._receive(self._limit.inputs, _HELD_WAIT_S if wait else 0)
        elif room < self._limit.inputs or backlog.has_work():
            self._receive(max(room, 1), 0)
        elif self._receive(1, _IDLE_WAIT_S if wait else 0):
            self._gather(room - 1)
        return backlog.next_batch(self._slowest()) if backlog else Batch([], [])

    def keep_alive(self) -> None:
        """Poll, so that the group does not give up on this member."""
        self._receive(1, 0)

    def _gather(self, room: int) -> None:
        """Poll until a batch is due. A work record has waited already, and so cuts this short."""
        deadline = time.monotonic() + self._max_wait_s
        is_last = False
        while room > 0 and not is_last and (left := deadline - time.monotonic()) > 0:
            is_last = self.backlog.has_work()
            room -= self._receive(room, min(left, _SHORT_WAIT_S))

    def _receive(self, count: int, timeout: float) -> int:
        consumer = self._consumer
        if (before := consumer.assignment) is not None:
            waiting = self.backlog.first_offsets() if self._hold_inputs else {}
            held = {partition for partition in waiting if partition.topic != self._work_topic}
            consumer.pause_only(self.backlog.to_pause(before.paused) | held)
        messages = consumer.poll(count, timeout)
        if len(messages) < count:
            self.drained_at = time.monotonic()
        if consumer.assignment is not before:
            self.forget()
        elif before is not None:
            self.backlog.add(messages, before.started)
        return len(messages)

    def forget(self) -> None:
        """Drop the backlog after a rebalance, as the next owner starts from committed offsets."""
        self.backlog.clear()
        self._awaited.clear()

    def _slowest(self) -> PartitionId | None:
        """The partition of answers that the merge has to wait for, if any."""
        if (assignment := self._consumer.assignment) is None:
            return None
        behind = {}
        for partition, position in self._consumer.positions().items():
            if partition.topic in self._unmerged or self._is_idle(partition, position):
                continue
            high = self._consumer.high_watermark(partition)
            # An open transaction ends the readable part of a partition before its high watermark.
            has_ended = position is not None and position == assignment.ends_reached.get(partition)
            if not has_ended and (position is None or high is None or position < high):
                behind[partition] = position
        slowest = self.backlog.slowest(behind)
        if slowest is not None and slowest not in self.backlog.first_offsets():
            position, since = self._awaited.get(slowest, (-1, 0.0))
            if position != behind[slowest]:
                since = time.monotonic()
            self._awaited[slowest] = (behind[slowest], since)
        return slowest

    def _is_idle(self, partition: PartitionId, position: int | None) -> bool:
        """Whether the consumer, asked for all that it has, has long had nothing of this one."""
        awaited_at, since = self._awaited.get(partition, (-1, 0.0))
        return awaited_at == position and self.drained_at > since + MERGE_WAIT_S
