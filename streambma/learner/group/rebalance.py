"""Take up a new assignment: find the committed offsets, restore, and start each partition."""

import logging
import time

from confluent_kafka import KafkaException

from streambma.kafka import admin
from streambma.kafka.group import Assignment, GroupConsumer, Offsets
from streambma.learner.checks.continuity import past_expired_markers, require_continuity
from streambma.learner.context import Context
from streambma.learner.group.restore import Restorer
from streambma.learner.state.partition import State
from streambma.monitoring.health import StalledError

_OFFSETS_TIMEOUT_S = 1.0
# Beyond the longest rebalance, which is also about as long as a transaction may stay open.
_MARGIN_S = 15.0

log = logging.getLogger(__name__)


class Rebalancer:
    """Takes up each new assignment in short steps, so that the loop goes on polling."""

    def __init__(self, context: Context, consumer: GroupConsumer, restorer: Restorer) -> None:
        self._context = context
        self._consumer = consumer
        self._restorer = restorer
        self._work_topic = context.settings.topics.name("work")
        self.assignment: Assignment | None = None
        # The group's offsets in the assigned partitions, once they are known.
        self.committed: Offsets | None = None
        self._changed_at = time.monotonic()

    @property
    def waiting_for(self) -> str | None:
        if self.committed is None or self.assignment is not self._consumer.assignment:
            return "joining the consumer group"
        return "restoring state" if self.is_restoring else None

    @property
    def is_restoring(self) -> bool:
        restoring = self._context.partitions.in_state(State.RESTORING)
        return self.committed is not None and bool(restoring)

    @property
    def holds_inputs(self) -> bool:
        """Whether routing must wait, as it would make an expired marker look like a lost record."""
        committed = self.committed or {}
        return any(
            committed.get(one) == start - 1 for one, start in self._context.past_markers.items()
        )

    def advance(self, *, idle: bool) -> None:
        if self.assignment is not self._consumer.assignment:
            self._begin(self._consumer.assignment)
        if self.assignment is not None and self.committed is None:
            self._start_inputs()
        if self.committed is not None and self.is_restoring:
            self._restore(self.committed, wait=idle)
        waited = min(time.monotonic() - self._changed_at, self._context.health.without_progress())
        if self.waiting_for and waited > self._consumer.longest_rebalance_s + _MARGIN_S:
            raise StalledError(f"it has been {self.waiting_for} for {waited:.0f} s")

    def _begin(self, assignment: Assignment | None) -> None:
        self.assignment = assignment
        self.committed = None
        self._changed_at = time.monotonic()
        self._context.metrics.responses_end.values = {}
        self._restorer.reset()
        self._context.partitions.suspend()
        if assignment is not None:
            work = [number for topic, number in assignment.partitions if topic == self._work_topic]
            self._context.partitions.assign(work)
            log.info("assigned %d partitions; work partitions %s", len(assignment.partitions), work)

    def _start_inputs(self) -> None:
        context = self._context
        assert self.assignment is not None
        if foreign := {one.topic for one in self.assignment.partitions} - {*self._consumer.topics}:
            log.warning("asking for a rebalance: it was assigned %s, of old settings", min(foreign))
            self._consumer.rejoin()
            self._begin(None)
            return
        offsets = self._consumer.committed(context.layout.topic_ids, _OFFSETS_TIMEOUT_S)
        if offsets is None:
            return
        if offsets and all(offset is None for offset in offsets.values()):
            # A first start, unless the offsets have expired while this process was cut off.
            require_continuity(context.clients, context.layout, context.manifest)
        work = [partition for partition in offsets if partition.topic == self._work_topic]
        try:
            starts = admin.start_offsets(context.clients, work)
            context.past_markers.update(past_expired_markers(context.clients, offsets, starts))
        except KafkaException as error:
            log.debug("cannot find the work topic's start: %s", context.clients.text(error.args[0]))
            context.stop.wait(0.2)
            return
        inputs = {
            one: context.layout.starts.get(one) if offset is None else offset
            for one, offset in offsets.items()
            if one not in starts
        }
        self._consumer.assign(
            inputs, held={one: max(offsets[one] or 0, starts[one]) for one in work}
        )
        self.committed = offsets

    def _restore(self, committed: Offsets, *, wait: bool) -> None:
        partitions = self._context.partitions
        with self._context.metrics.stage_seconds.labels("restore").time():
            complete = self._restorer.advance(partitions.in_state(State.RESTORING), wait=wait)
        for partition in complete:
            partition.run(committed[partition.id] or 0)
            start = max(partition.offset, self._context.past_markers.get(partition.id, 0))
            self._consumer.start(partition.id, start)
        if not self.is_restoring:
            courses = sum(len(one.summaries) for one in partitions.in_state(State.RUNNING))
            log.info("ready; courses restored: %d", courses)
