"""Membership of the consumer group, and the messages of the partitions that it assigns.

Nothing is ever committed from a rebalance callback, and nothing in one waits. No partition is
read until the caller has found out where to start it.
"""

import logging
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)

from streambma.deadline import try_for
from streambma.errors import BrokerError
from streambma.kafka.clients import Clients, PartitionId

_CLOSE_TIMEOUT_S = 3.0
_FATAL = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.INVALID_SESSION_TIMEOUT,
    KafkaError.INCONSISTENT_GROUP_PROTOCOL,
    # librdkafka skips a batch that it cannot read, and going on would lose its answers.
    KafkaError._BAD_MSG,
    KafkaError._BAD_COMPRESSION,
    KafkaError._NOT_IMPLEMENTED,
)

log = logging.getLogger(__name__)

Offsets = dict[PartitionId, int | None]


class OffsetOutOfRangeError(Exception):
    """A partition does not have the offset that this member asked for. It may not own it now."""

    def __init__(self, partition: PartitionId) -> None:
        super().__init__(f"{partition} does not have the next offset to read")
        self.partition = partition


class ConsumerLostError(Exception):
    """The consumer is unusable. Usually another has joined under its `kafka.instance`."""


@dataclass(eq=False)
class Assignment:
    """One generation of the group.

    Commits name the generation that gave the assignment. The consumer's current one would not do:
    after an eviction that is no generation at all, which the broker accepts from anyone.
    """

    partitions: list[PartitionId]
    group_metadata: object
    started: Offsets = field(default_factory=dict)  # where each was started
    ends_reached: dict[PartitionId, int] = field(default_factory=dict)
    paused: set[PartitionId] = field(default_factory=set)  # among those started
    resumed_at: dict[PartitionId, float] = field(default_factory=dict)


class GroupConsumer:
    def __init__(self, clients: Clients, responses: Iterable[str] = ()) -> None:
        settings = clients.settings
        self._clients = clients
        responses = responses or settings.topics.names("responses")
        self.topics = [*responses, *map(settings.topics.name, ("requests", "work"))]
        self.assignment: Assignment | None = None
        session_ms = clients.milliseconds("consumer", "session.timeout.ms", 15_000)
        # The loop polls whatever it waits for. If it hangs, this is when the others take over.
        poll_ms = clients.milliseconds("consumer", "max.poll.interval.ms", max(session_ms, 30_000))
        self.longest_rebalance_s = poll_ms / 1000
        # The range assignor spreads each topic on its own, so work partitions are shared evenly.
        self._consumer = clients.consumer(
            partition_assignment_strategy="range",
            group_protocol="classic",
            group_instance_id=settings.kafka.instance,
            queued_min_messages=max(settings.batch.max_events, 5_000),
            session_timeout_ms=session_ms,
            max_poll_interval_ms=poll_ms,
            heartbeat_interval_ms=1_000,
            topic_metadata_refresh_interval_ms=30_000,
            enable_partition_eof=True,
        )
        self._subscribe()

    def poll(self, count: int, timeout: float) -> list[Message]:
        """Messages of the present assignment, which this call may replace."""
        before = self.assignment
        messages = self._consumer.consume(count, timeout)
        current = before if before is self.assignment else None
        if any(map(Message.error, messages)):
            for message in filter(Message.error, messages):
                self._handle_event(message, current)
            messages = [message for message in messages if message.error() is None]
        return messages if current else []

    def committed(self, topic_ids: Mapping[str, str], timeout: float) -> Offsets | None:
        """None while they cannot be known, as when an earlier owner's transaction is still open."""
        partitions = self.assignment.partitions if self.assignment else []
        try:
            return committed_offsets(self._consumer, partitions, timeout, topic_ids)
        except KafkaException as error:
            if error.args[0].code() in _FATAL:
                cause = self._clients.text(error.args[0])
                raise BrokerError(f"cannot read offsets: {cause}") from None
            return None

    def assign(self, started: Offsets, held: Mapping[PartitionId, int]) -> None:
        """Read from these offsets, where None is the beginning, and hold the rest until `start`.

        A held partition needs an offset that it has, as one fetch can slip out before the pause.
        OFFSET_BEGINNING would not do: librdkafka repeats that look-up after a seek, and goes back.
        """
        assert self.assignment is not None
        # A pause outlasts the assignment in which it was made.
        self._consumer.resume([TopicPartition(*partition) for partition in started])
        self._consumer.assign(
            [
                TopicPartition(*partition, OFFSET_BEGINNING if offset is None else offset)
                for partition, offset in {**started, **held}.items()
            ]
        )
        self._consumer.pause([TopicPartition(*partition) for partition in held])
        self.assignment.started = dict(started)

    def start(self, partition: PartitionId, offset: int) -> None:
        assert self.assignment is not None
        at = TopicPartition(*partition, offset)
        self._consumer.resume([at])
        self._consumer.seek(at)
        self.assignment.started[partition] = offset

    def pause_only(self, partitions: set[PartitionId]) -> None:
        """Pause these, and resume the other started ones after their last polled message."""
        if self.assignment is None or partitions == (paused := self.assignment.paused):
            return
        self._consumer.pause([TopicPartition(*one) for one in partitions - paused])
        self._consumer.resume([TopicPartition(*one) for one in paused - partitions])
        self.assignment.resumed_at |= dict.fromkeys(paused - partitions, time.monotonic())
        self.assignment.paused = set(partitions)

    def positions(self) -> Offsets:
        """The next offset of each started partition. It moves past transaction markers too."""
        if (assignment := self.assignment) is None or not assignment.started:
            return {}
        polled = self._consumer.position([TopicPartition(*one) for one in assignment.started])
        positions: Offsets = {}
        for (partition, start), at in zip(assignment.started.items(), polled, strict=True):
            end_reached = assignment.ends_reached.get(partition, -1)
            furthest = max(at.offset, end_reached, -1 if start is None else start)
            positions[partition] = furthest if furthest >= 0 else None
        return positions

    def high_watermark(self, partition: PartitionId) -> int | None:
        """As the last fetch showed it."""
        high = self._consumer.get_watermark_offsets(TopicPartition(*partition), cached=True)[1]
        return high if high >= 0 else None

    def rejoin(self) -> None:
        """Force a rebalance. Merely to restart gives a static member its old assignment back."""
        self.assignment = None
        self._consumer.unsubscribe()
        self._subscribe()

    def close(self) -> None:
        try_for(_CLOSE_TIMEOUT_S, self._consumer.close)

    def _subscribe(self) -> None:
        self._consumer.subscribe(self.topics, self._assigned, self._revoked, self._revoked)

    def _assigned(self, consumer: Consumer, given: list[TopicPartition]) -> None:
        partitions = [PartitionId(one.topic, one.partition) for one in given]
        self.assignment = Assignment(partitions, consumer.consumer_group_metadata())
        consumer.assign([])

    def _revoked(self, consumer: Consumer, given: list[TopicPartition]) -> None:
        self.assignment = None

    def _handle_event(self, message: Message, assignment: Assignment | None) -> None:
        error = message.error()
        assert error is not None
        partition = PartitionId.of(message)
        if error.code() == KafkaError._PARTITION_EOF:
            if assignment is not None and partition in assignment.started:
                assignment.ends_reached[partition] = message.offset() or 0
            return
        text = self._clients.text(error)
        if error.code() == KafkaError._AUTO_OFFSET_RESET:
            raise OffsetOutOfRangeError(partition)
        if error.code() in _FATAL:
            raise BrokerError(f"cannot consume: {text}")
        if error.fatal() or error.code() in (KafkaError._FATAL, KafkaError.FENCED_INSTANCE_ID):
            raise ConsumerLostError(text)
        log.warning("Kafka: %s", text)


def to_commit(
    offsets: Mapping[PartitionId, int], topic_ids: Mapping[str, str]
) -> list[TopicPartition]:
    """An offset means nothing without its topic's id, so that is committed as its metadata."""
    return [
        TopicPartition(*partition, offset, topic_ids.get(partition.topic, ""))
        for partition, offset in offsets.items()
    ]


def committed_offsets(
    consumer: Consumer,
    partitions: Iterable[PartitionId],
    timeout: float,
    topic_ids: Mapping[str, str] | None = None,
) -> Offsets:
    """An offset that belongs to an earlier topic of the same name counts as none."""
    asked = [TopicPartition(*partition) for partition in partitions]
    offsets: Offsets = {}
    for at in consumer.committed(asked, timeout) if asked else []:
        if at.error:
            raise KafkaException(at.error)
        topic_id = (topic_ids or {}).get(at.topic)
        # Release 0.2.0 wrote an address after the id.
        committed_id = (at.metadata or "").partition(" ")[0]
        is_foreign = bool(topic_id and committed_id and committed_id != topic_id)
        offsets[PartitionId(at.topic, at.partition)] = (
            None if at.offset < 0 or is_foreign else at.offset
        )
    return offsets


def group_offsets(
    clients: Clients,
    topic_ids: Mapping[str, str],
    partitions: Iterable[PartitionId],
    isolation_level: str,
) -> Offsets:
    consumer = clients.consumer(isolation_level=isolation_level)
    try:
        return committed_offsets(consumer, partitions, clients.timeout + 5, topic_ids)
    finally:
        try_for(1.0, consumer.close)
