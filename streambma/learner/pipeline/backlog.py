"""The messages that have been polled but not yet committed, and the micro-batches cut from them.

A message stays until the transaction that covers it has committed, so an abort needs no seek.
Partitions are merged by their records' timestamps, as in Kafka Streams (KIP-695), so that a
backlog is learnt in nearly the order in which it arrived.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import accumulate, chain, groupby
from operator import lt

import numpy as np
from confluent_kafka import Message

from streambma.kafka.clients import PartitionId
from streambma.settings.sections import Settings

# A work record counts towards the size of a micro-batch as one event for this many bytes.
_WORK_BYTES_PER_EVENT = 48
_BYTES_PER_MESSAGE = 200  # besides its key and value
_MAX_BYTES = 32 << 20
_LARGE = 10_000


class RewoundError(Exception):
    """A message has come a second time. A new consumer must start from the committed offsets."""


@dataclass(frozen=True)
class Batch:
    inputs: list[Message]
    work: list[Message]
    leaves_work: bool = False  # whether more work records were waiting

    def __bool__(self) -> bool:
        return bool(self.inputs or self.work)

    @property
    def work_events(self) -> int:
        return sum(map(len, self.work)) // _WORK_BYTES_PER_EVENT

    @property
    def is_large(self) -> bool:
        """Whether it is a sign of a backlog."""
        return self.leaves_work or max(len(self.inputs), self.work_events) >= _LARGE

    def without_inputs(self) -> "Batch":
        return Batch([], self.work, self.leaves_work)

    def offsets(self) -> dict[PartitionId, int]:
        lasts = {(m.topic(), m.partition()): m for m in (*self.inputs, *self.work)}
        return {PartitionId.of(last): (last.offset() or 0) + 1 for last in lasts.values()}


class BatchLimit:
    """The most events in a micro-batch: fewer after a transaction that may have been too long.

    Inputs and work records have a limit each, which grows only when it has been reached.
    """

    def __init__(self, most: int) -> None:
        self.most = most
        self.inputs = most
        self.work = most

    def adjust(self, batch: Batch, *, committed: bool, was_slow: bool) -> None:
        if was_slow and not committed:
            if batch.inputs:
                self.inputs = max(len(batch.inputs) // 2, 1)
            if batch.work:
                self.work = max(min(self.work, batch.work_events) // 2, 1)
        elif committed and not was_slow:
            if len(batch.inputs) >= self.inputs:
                self.inputs = min(2 * self.inputs, self.most)
            if batch.leaves_work or batch.work_events >= self.work:
                self.work = min(2 * self.work, self.most)


@dataclass
class _Queue:
    """One partition's messages. Their times never fall, so merging keeps their order."""

    messages: list[Message] = field(default_factory=list)
    times: list[int] = field(default_factory=list)
    last_time: float = -math.inf
    last_offset: int = -1
    size: int = 0

    def extend(self, messages: list[Message], start: int) -> None:
        offsets = [max(self.last_offset, start - 1), *(one.offset() or 0 for one in messages)]
        if not all(map(lt, offsets, offsets[1:])):
            raise RewoundError(f"the consumer went back in {PartitionId.of(messages[0])}")
        self.last_offset = offsets[-1]
        stamps = [message.timestamp()[1] for message in messages]
        if self.times:
            stamps[0] = max(stamps[0], self.times[-1])
        self.messages += messages
        self.times += accumulate(stamps, max)
        self.last_time = self.times[-1]
        self.size += _size(messages)

    def remove_before(self, offset: int) -> None:
        count = bisect_left(self.messages, offset, key=lambda message: message.offset() or 0)
        del self.messages[:count]
        del self.times[:count]
        self.size = _size(self.messages)


class Backlog:
    def __init__(self, settings: Settings, limit: BatchLimit) -> None:
        self._roles = {settings.topics.name(role): role for role in ("requests", "work")}
        self._limit = limit
        # Each course in a transaction may add its checkpoint, which for a pool is megabytes.
        self._max_courses = 512 if settings.quick_every_s else 128
        if settings.model.method == "per-model":
            self._max_courses = 8
        self._queues: defaultdict[PartitionId, _Queue] = defaultdict(_Queue)

    def __bool__(self) -> bool:
        return any(queue.messages for queue in self._queues.values())

    def add(self, messages: list[Message], starts: Mapping[PartitionId, int | None]) -> None:
        """Queue polled messages. `starts` are the offsets at which their partitions began."""
        for (topic, number), run in groupby(messages, lambda m: (m.topic(), m.partition())):
            partition = PartitionId(str(topic), number or 0)
            self._queues[partition].extend(list(run), starts.get(partition) or 0)

    def slowest(self, behind: Collection[PartitionId]) -> PartitionId | None:
        """The partition whose messages end earliest, among those with more to come."""
        return min(behind, key=lambda one: self._queues[one].last_time, default=None)

    def room(self, slowest: PartitionId | None) -> int:
        """How many more messages the next micro-batch could take."""
        horizon = self._horizon(slowest)
        ready = sum(bisect_right(queue.times, horizon) for queue in self._of("responses"))
        ready += sum(len(queue.messages) for queue in self._of("requests"))
        work = sum(queue.size for queue in self._of("work")) // _WORK_BYTES_PER_EVENT
        return 0 if work > self._limit.most else max(self._limit.inputs - ready, 0)

    def has_work(self) -> bool:
        return any(queue.messages for queue in self._of("work"))

    def next_batch(self, slowest: PartitionId | None) -> Batch:
        """The next micro-batch, with no answer later than what `slowest` has yet to deliver."""
        limit = self._limit.inputs
        requests = _merge(self._of("requests"), math.inf, limit)
        answers = _merge(self._of("responses"), self._horizon(slowest), limit - len(requests))
        work = _merge(self._of("work"), math.inf, self._limit.most)
        fitting = self._work_that_fits(work)
        return Batch(answers + requests, work[:fitting], leaves_work=fitting < len(work))

    def remove(self, committed: Mapping[PartitionId, int]) -> None:
        for partition, offset in committed.items():
            self._queues[partition].remove_before(offset)

    def clear(self) -> None:
        self._queues.clear()

    def first_offsets(self) -> dict[PartitionId, int | None]:
        return {p: queue.messages[0].offset() for p, queue in self._queues.items() if queue.size}

    def to_pause(self, paused: set[PartitionId]) -> set[PartitionId]:
        """The partitions to pause: those that hold the most, once the backlog is full."""
        sizes = {partition: queue.size for partition, queue in self._queues.items() if queue.size}
        total = sum(sizes.values())
        if total > _MAX_BYTES:
            paused = paused | {p for p, size in sizes.items() if size * len(sizes) >= total}
        return paused & sizes.keys() if total > _MAX_BYTES / 2 else set()

    def _of(self, role: str) -> list[_Queue]:
        queues = self._queues.items()
        return [queue for one, queue in queues if self._roles.get(one.topic, "responses") == role]

    def _horizon(self, slowest: PartitionId | None) -> float:
        return math.inf if slowest is None else self._queues[slowest].last_time

    def _work_that_fits(self, work: list[Message]) -> int:
        room = self._limit.work * _WORK_BYTES_PER_EVENT
        max_courses = math.ceil(self._max_courses * self._limit.work / self._limit.most)
        courses = set()
        for count, message in enumerate(work):
            courses.add(key := message.key())
            if room <= 0 or len(courses) > max_courses:
                return count
            if key is None:  # an erasure, a change or a bank: applied last, so nothing may follow
                return count + 1
            room -= len(message)
        return len(work)


def _merge(queues: list[_Queue], horizon: float, limit: int) -> list[Message]:
    """The earliest messages up to this time, in the order of their times."""
    counts = [min(bisect_right(queue.times, horizon), limit) for queue in queues]
    parts = [(queue, count) for queue, count in zip(queues, counts, strict=True) if count]
    messages = list(chain.from_iterable(queue.messages[:count] for queue, count in parts))
    if len(parts) <= 1:
        return messages
    times = np.concatenate([queue.times[:count] for queue, count in parts])
    return list(map(messages.__getitem__, np.argsort(times, kind="stable")[:limit].tolist()))


def _size(messages: Collection[Message]) -> int:
    keys: Iterable[bytes] = filter(None, map(Message.key, messages))
    return _BYTES_PER_MESSAGE * len(messages) + sum(map(len, messages)) + sum(map(len, keys))
