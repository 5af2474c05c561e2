"""Check what a consumer cannot: that its topics are the same ones, and that it misses nothing."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass

from confluent_kafka import KafkaException

from streambma.deadline import in_background
from streambma.kafka import admin
from streambma.kafka.clients import PartitionId
from streambma.kafka.group import Assignment, GroupConsumer, group_offsets
from streambma.kafka.transactions import AbortedError
from streambma.learner.context import Context
from streambma.learner.group.discovery import Discovery
from streambma.learner.pipeline.poll import Poller
from streambma.monitoring.health import StalledError

_PROBE_EVERY_S = 2.0
_FETCH_STALL_S = 15.0
# A partition may also lack an offset because its owner is slow, so the requests thin out and end.
_REJOIN_AFTER_S = (5.0, 30.0, 120.0)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Probe:
    """The state of the group's partitions, as clients other than the consumer find it.

    Every member soon commits an offset in each of its input partitions. So the `unclaimed` ones,
    which have none, are read by no member.
    """

    assignment: Assignment
    ends: dict[PartitionId, int]
    unclaimed: set[PartitionId]


class Monitor:
    def __init__(self, context: Context, consumer: GroupConsumer, poller: Poller) -> None:
        self._context = context
        self._consumer = consumer
        self._poller = poller
        self._discovery = Discovery(context, consumer)
        self._probe: Future[_Probe] | None = None
        self._probe_at = 0.0
        self._claimed: set[PartitionId] = set()
        self._unclaimed: set[PartitionId] = set()
        self._rejoins: list[float] = []  # when to ask, while those stay unclaimed
        self._unfetched: dict[PartitionId, tuple[int | None, float]] = {}
        # Why it cannot be sure that no work waits.
        self.trouble: str | None = None

    def begin_topic_check(self) -> Callable[[], None]:
        """Begin a check of the topics' ids after a poll. Call the result before the commit.

        A consumer reads on at its old offset in a topic that has been deleted and made again.
        """
        finish = self._context.topic_guard.begin_check()

        def require_same_topics() -> None:
            try:
                finish()
            except KafkaException as error:
                cause = self._context.clients.text(error.args[0])
                raise AbortedError(f"cannot check the topics: {cause}") from None

        return require_same_topics

    def run(self) -> None:
        if self._discovery.has_added_topics():
            self._rejoin()
        assignment = self._consumer.assignment
        if self._probe is not None and self._probe.done():
            self._evaluate(self._probe)
            self._probe = None
        elif self._probe is None and assignment and time.monotonic() >= self._probe_at:
            self._probe_at = time.monotonic() + _PROBE_EVERY_S
            self._probe = in_background(lambda: self._look(assignment))

    def _look(self, assignment: Assignment) -> _Probe:
        clients = self._context.clients
        layout = self._context.layout
        topics = self._context.topic_guard.begin_check()()
        inputs = {
            PartitionId(topic, number)
            for topic in topics.keys()
            & {*layout.responses, clients.settings.topics.name("requests")}
            for number in range(topics[topic].partitions)
        }
        if unclaimed := inputs - self._claimed - {*assignment.partitions}:
            offsets = group_offsets(clients, layout.topic_ids, [*unclaimed], "read_uncommitted")
            self._claimed |= {one for one, offset in offsets.items() if offset is not None}
        ends = admin.end_offsets(clients, assignment.partitions, stable=True)
        return _Probe(assignment, ends, unclaimed - self._claimed)

    def _evaluate(self, outcome: "Future[_Probe]") -> None:
        try:
            probe = outcome.result()
        except KafkaException as error:
            self.trouble = f"Kafka does not answer: {self._context.clients.text(error.args[0])}"
            return
        self.trouble = None
        if probe.assignment is not self._consumer.assignment:
            self._unfetched = {}
            return
        self._context.metrics.responses_end.values = {
            partition: end
            for partition, end in probe.ends.items()
            if partition.topic in self._context.layout.responses
        }
        self._require_fetching(probe)
        self._require_owners(probe.unclaimed)

    def _require_owners(self, unclaimed: set[PartitionId]) -> None:
        """Ask for a rebalance if a partition has no owner, as after a static member's restart."""
        now = time.monotonic()
        if unclaimed - self._unclaimed:
            self._rejoins = [now + wait for wait in _REJOIN_AFTER_S]
        self._unclaimed = unclaimed
        if unclaimed and self._rejoins and now >= self._rejoins[0]:
            log.warning("asking for a rebalance: no member seems to read %s", min(unclaimed))
            del self._rejoins[0]
            self._rejoin()

    def _rejoin(self) -> None:
        self._consumer.rejoin()
        self._poller.forget()

    def _require_fetching(self, probe: _Probe) -> None:
        """Fail if a partition has records that the consumer keeps failing to deliver."""
        now = time.monotonic()
        unfetched = {}
        for partition, position in self._consumer.positions().items():
            if (position or 0) >= probe.ends[partition] or partition in probe.assignment.paused:
                continue
            before, since = self._unfetched.get(partition, (-1, now))
            # It may have been paused and resumed within one long micro-batch.
            since = max(since, probe.assignment.resumed_at.get(partition, since))
            unfetched[partition] = (position, since if before == position else now)
            waited = self._poller.drained_at - unfetched[partition][1]
            if waited > 0:
                self.trouble = f"the consumer does not fetch {partition}"
            if waited > _FETCH_STALL_S:
                raise StalledError(self.trouble)
        self._unfetched = unfetched
