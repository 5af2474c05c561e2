"""Bring the store up to date from the changelog, a slice at a time, while the loop goes on."""

import logging
import time
from collections import defaultdict
from collections.abc import Container

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from streambma.deadline import try_for
from streambma.errors import BrokerError, StateError
from streambma.kafka.admin import high_watermarks
from streambma.kafka.reader import is_transient
from streambma.kafka.topics import TOMBSTONE_LIFETIME_S
from streambma.learner.context import Context
from streambma.learner.state.partition import Partition, RestoreProgress
from streambma.store import keys
from streambma.store.manifest import BEGIN_ANEW, Manifest
from streambma.store.metadata import ChangelogPosition
from streambma.store.rocks import Store

_SLICE = 20_000
_CLOSE_TIMEOUT_S = 1.0

log = logging.getLogger(__name__)


class Restorer:
    """A restore ends at the changelog's high watermark, so it waits for any open transaction."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._clients = context.clients
        self._store = context.store
        self._topic = context.settings.topics.name("changelog")
        self._consumer = context.clients.consumer(
            enable_partition_eof=True, max_partition_fetch_bytes=1 << 20
        )
        self._failed_with = ""

    def reset(self) -> None:
        self._consumer.unassign()

    def advance(self, restoring: list[Partition], *, wait: bool) -> list[Partition]:
        """Apply one slice, and return the partitions that are now complete."""
        if unlocated := [partition for partition in restoring if partition.progress is None]:
            self._locate(unlocated)
        progress = {one.number: one.progress for one in restoring if one.progress is not None}
        changes: defaultdict[int, dict[bytes, bytes | None]] = defaultdict(dict)
        if any(at.offset < at.end for at in progress.values()):
            messages = self._consumer.consume(_SLICE, 0.05 if wait else 0)
            applied = (self._apply(message, progress, changes) for message in messages)
            if count := sum(applied):
                self._context.metrics.restored.inc(count)
                self._context.health.note_progress()
        complete = [number for number, at in progress.items() if at.offset >= at.end]
        for number in {*changes, *complete}:
            at = progress[number]
            current_at = time.time() if number in complete else at.current_at
            changes[number][keys.POSITION] = ChangelogPosition(at.offset, current_at).encode()
        if changes:
            self._store.write(changes)
        self._consumer.incremental_unassign([TopicPartition(self._topic, n) for n in complete])
        return [partition for partition in restoring if partition.number in complete]

    def close(self) -> None:
        try_for(_CLOSE_TIMEOUT_S, self._consumer.close)

    def _locate(self, partitions: list[Partition]) -> None:
        try:
            ends = high_watermarks(self._clients, self._topic, [one.number for one in partitions])
        except KafkaException as error:
            if self._failed_with != (text := self._clients.text(error.args[0])):
                log.warning("waiting for the changelog's end: %s", text)
            self._failed_with = text
            time.sleep(0.2)
            return
        self._failed_with = ""
        for partition in partitions:
            number = partition.number
            at = self._starting_point(number, ends[number])
            partition.progress = RestoreProgress(at.offset, ends[number], at.current_at)
            self._consumer.incremental_assign([TopicPartition(self._topic, number, at.offset)])

    def _starting_point(self, number: int, end: int) -> ChangelogPosition:
        manifest, value = self._store.read(number, [keys.MANIFEST, keys.POSITION])
        if manifest is not None:
            where = str(self._store.directory)
            self._context.manifest.require_home(Manifest.decode(manifest), where)
        at = ChangelogPosition.decode(value) if value else ChangelogPosition(0, 0.0)
        if at.offset > end:
            raise StateError(
                f"{self._topic} has lost records: partition {number} ends at {end}, "
                f"and the store has read to {at.offset}. Restore the topic, or {BEGIN_ANEW}"
            )
        # The marker of the last transaction is always one past the position.
        if not value or (at.offset + 1 < end and _is_stale(at)):
            self._store.clear(number)
            return ChangelogPosition(0, time.time())
        return at

    def _apply(
        self,
        message: Message,
        progress: dict[int, RestoreProgress],
        changes: dict[int, dict[bytes, bytes | None]],
    ) -> bool:
        """Returns whether the message was a record, and new to the store."""
        number = message.partition() or 0
        offset = message.offset() or 0
        at = progress.get(number)
        if (error := message.error()) is None:
            if at is not None and offset >= at.offset and (key := message.key()):
                changes[number][key] = message.value()
                at.offset = offset + 1
                return True
        elif error.code() == KafkaError._PARTITION_EOF:
            # Markers, aborted batches and compaction leave offsets that no record has.
            if at is not None:
                at.offset = max(at.offset, offset)
        elif error.code() == KafkaError._AUTO_OFFSET_RESET:
            raise StateError(
                f"records of {self._topic}, partition {number}, have been deleted, so the state "
                f"cannot be rebuilt. Start on a state folder that is up to date, or {BEGIN_ANEW}"
            )
        elif is_transient(error):
            log.warning("Kafka: %s", self._clients.text(error))
        elif error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise BrokerError(f"cannot read {self._topic}: {self._clients.text(error)}")
        else:  # the consumer may have skipped a batch, so a new one must go on from the store
            raise KafkaException(error)
        return False


def delete_stale_copies(store: Store, owned: Container[int]) -> None:
    """Those of other members' partitions may hold histories that have since been erased."""
    for number in store.partitions():
        (value,) = store.read(number, [keys.POSITION])
        if number not in owned and (not value or _is_stale(ChangelogPosition.decode(value))):
            store.clear(number)


def _is_stale(position: ChangelogPosition) -> bool:
    """Whether compaction may since have removed deletions that this copy has not seen."""
    return time.time() - position.current_at > TOMBSTONE_LIFETIME_S
