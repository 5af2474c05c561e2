"""Follow the changelog into a store, a whole transaction at a time.

A learner does this until a partition is restored, a command until it has read what it needs, and a
reader for as long as it runs.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import Future, wait
from itertools import starmap

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from streambma.deadline import in_background, try_for
from streambma.errors import BrokerError, StateError
from streambma.kafka.admin import high_watermarks
from streambma.kafka.clients import Clients
from streambma.kafka.reader import is_transient
from streambma.kafka.topics import TOMBSTONE_LIFETIME_S
from streambma.store import keys
from streambma.store.manifest import BEGIN_ANEW
from streambma.store.metadata import ChangelogPosition
from streambma.store.rocks import Store
from streambma.students.records import Changes

# On the last changelog record that a transaction writes to a partition. Releases up to 0.2.0
# neither write nor read it.
LAST_HEADER = "last"
_SLICE = 20_000
_ASK_EVERY_S = 0.25
# Further behind than this, compaction may have removed records of the transactions being read.
_UNCOMPACTED_S = 30.0
# Records wait in memory for the end of their transaction, up to this size in each partition.
_MOST_WAITING_BYTES = 32 << 20
_NOTE_POSITION_EVERY_S = 60.0
_CLOSE_TIMEOUT_S = 1.0

log = logging.getLogger(__name__)


class PartitionCopy:
    """How far the store has come in one partition, and the records that are yet to be written.

    A *boundary* is an offset between two transactions. `is_whole` says that the store holds the
    state at a boundary, and then it has all that was committed before the Unix time `current_at`.
    """

    def __init__(self, start: ChangelogPosition, end: int) -> None:
        self.offset = start.offset  # of the next record to read
        self.end = end
        self.is_whole = False
        self.current_at = -math.inf
        self._stored = start
        self._boundary = -1  # the stored position may lie within a transaction
        self._complete: Changes = {}  # the records before the boundary
        self._partial: Changes = {}  # those after it
        self._waiting_bytes = 0
        self._ends: deque[tuple[int, float]] = deque()  # not yet reached, with when each was asked
        if start.offset >= end:
            self.end_transaction()

    @property
    def lag(self) -> int:
        return max(self.end - self.offset, 0)

    @property
    def is_at_boundary(self) -> bool:
        return self._boundary == self.offset

    def add(self, offset: int, key: bytes | None, value: bytes | None) -> None:
        """A record without a key is only counted."""
        self.offset = offset + 1
        if key:
            self._partial[key] = value
            self._waiting_bytes += _size_in_memory(key, value)

    def skip_to(self, offset: int) -> None:
        """Markers, aborted batches and compaction leave offsets that no record has."""
        if offset > self.offset:
            self._boundary = offset if self.is_at_boundary else self._boundary
            self.offset = offset

    def end_transaction(self) -> None:
        self._complete |= self._partial
        self._partial = {}
        self._boundary = self.offset

    def note_end(self, end: int, asked_at: float) -> None:
        """All that was committed at that time lies before this offset."""
        if self._ends and self._ends[-1][0] == end:
            self._ends.pop()
        self._ends.append((end, asked_at))
        self.end = end

    def take(self, now: float) -> Changes:
        """The changes to write now, with the position that they lead to."""
        current_at = self.current_at
        for end, asked_at in self._ends:
            current_at = asked_at if end <= self._boundary else current_at
        can_be_whole = self._boundary >= self._stored.offset and now < current_at + _UNCOMPACTED_S
        if can_be_whole and (self._complete or self._waiting_bytes <= _MOST_WAITING_BYTES):
            self.is_whole = True
            return self._take_to(self._boundary, current_at)
        if self.is_whole and self._waiting_bytes <= _MOST_WAITING_BYTES:
            return {}
        self.is_whole = False
        self._complete |= self._partial
        self._partial = {}
        return self._take_to(self.offset, current_at)

    def _take_to(self, offset: int, current_at: float) -> Changes:
        changes = self._complete
        self._complete = {}
        if changes:
            self._waiting_bytes = sum(starmap(_size_in_memory, self._partial.items()))
        self.current_at = current_at
        while self._ends and self._ends[0][0] <= self._boundary:
            self._ends.popleft()
        is_old = current_at > self._stored.current_at + _NOTE_POSITION_EVERY_S
        if offset > self._stored.offset or is_old:
            self._stored = ChangelogPosition(offset, max(current_at, self._stored.current_at))
            changes[keys.POSITION] = self._stored.encode()
        return changes


class ChangelogFollower:
    """Call `read` and `write` in turn. Only the keys that `is_wanted` accepts are stored.

    A copy is current once it has passed the changelog's high watermark, so it waits for the
    outcome of any open transaction.
    """

    def __init__(
        self, clients: Clients, store: Store, is_wanted: Callable[[bytes], bool] = bool
    ) -> None:
        self.topic = clients.settings.topics.name("changelog")
        self.copies: dict[int, PartitionCopy] = {}  # once their ends are known
        self.trouble: str | None = None  # why the ends cannot be found just now
        self._clients = clients
        self._store = store
        self._is_wanted = is_wanted
        self._consumer = self._new_consumer()
        self._numbers: set[int] = set()
        self._asking: Future[dict[int, int]] | None = None
        self._asked_at = -math.inf

    @property
    def is_whole(self) -> bool:
        return all(n in self.copies and self.copies[n].is_whole for n in self._numbers)

    def follow(self, numbers: Collection[int]) -> None:
        """Go on with these partitions alone. A new one begins at the store's position."""
        if gone := self.copies.keys() - numbers:
            self._consumer.incremental_unassign([TopicPartition(self.topic, n) for n in gone])
            self.copies = {n: copy for n, copy in self.copies.items() if n not in gone}
        if set(numbers) - self._numbers:  # an earlier answer could miss their latest records
            self._asking = None
            self._asked_at = -math.inf
        self._numbers = set(numbers)

    def read(self, timeout: float) -> int:
        """Read one slice, and return its number of records.

        After a KafkaException the consumer may have skipped a batch, so call `reconnect`.
        """
        self._find_ends(0 if self.copies else timeout)
        if not self.copies or (first := self._consumer.poll(timeout)) is None:
            return 0
        count = sum(map(self._add, [first, *self._consumer.consume(_SLICE, 0)]))
        for number, copy in self.copies.items():
            if not copy.is_at_boundary and self._is_at_end(number, copy):
                copy.end_transaction()
        return count

    def write(self) -> dict[int, Changes]:
        """Bring the store as far as what has been read allows, and return what has changed."""
        now = time.time()
        changes = {n: own for n, copy in self.copies.items() if (own := copy.take(now))}
        if changes:
            self._store.write(changes)
        return changes

    def catch_up(self) -> None:
        """Read until the store is current, unless Kafka gives nothing for too long."""
        # An open transaction can last a minute.
        patience = self._clients.timeout + 60
        progress_at = time.monotonic()
        while not self.is_whole:
            if self.read(0.05):
                progress_at = time.monotonic()
            elif time.monotonic() > progress_at + patience:
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT, self.trouble))
            self.write()

    def reconnect(self) -> None:
        """Go on from the same offsets with a new consumer."""
        in_background(self._consumer.close)
        self._consumer = self._new_consumer()
        for number, copy in self.copies.items():
            self._consumer.incremental_assign([TopicPartition(self.topic, number, copy.offset)])

    def close(self) -> None:
        try_for(_CLOSE_TIMEOUT_S, self._consumer.close)

    def _new_consumer(self) -> Consumer:
        return self._clients.consumer(enable_partition_eof=True, max_partition_fetch_bytes=1 << 20)

    def _find_ends(self, timeout: float) -> None:
        """The question is asked on another thread, as a broker that is away takes seconds."""
        if self._asking is None:
            if 0 <= time.time() - self._asked_at < _ASK_EVERY_S:
                time.sleep(timeout)
                return
            numbers = [*self._numbers]
            self._asked_at = time.time()
            self._asking = in_background(
                lambda: high_watermarks(self._clients, self.topic, numbers)
            )
        if not wait([asking := self._asking], timeout).done:
            return
        self._asking = None
        try:
            ends = asking.result()
        except KafkaException as error:
            if self.trouble != (text := self._clients.text(error.args[0])):
                log.warning("waiting for the changelog's end: %s", text)
            self.trouble = text
            return
        self.trouble = None
        for number in self._numbers & ends.keys():
            if number not in self.copies:
                start = self._starting_point(number, ends[number])
                self.copies = self.copies | {number: PartitionCopy(start, ends[number])}
                place = TopicPartition(self.topic, number, start.offset)
                self._consumer.incremental_assign([place])
            self.copies[number].note_end(ends[number], self._asked_at)

    def _starting_point(self, number: int, end: int) -> ChangelogPosition:
        (value,) = self._store.read(number, [keys.POSITION])
        at = ChangelogPosition.decode(value) if value else ChangelogPosition(0, 0.0)
        if at.offset > end:
            raise StateError(
                f"{self.topic} has lost records: partition {number} ends at {end}, "
                f"and the store has read to {at.offset}. Restore the topic, or {BEGIN_ANEW}"
            )
        # The marker of the last transaction may be one past the position.
        if not value or (at.offset + 1 < end and may_miss_deletions(at.current_at)):
            self._store.clear(number)
            return ChangelogPosition(0, time.time())
        return at

    def _add(self, message: Message) -> bool:
        """Returns whether the message was a record, and new to the store."""
        number = message.partition() or 0
        offset = message.offset() or 0
        copy = self.copies.get(number)
        if (error := message.error()) is None:
            if copy is None or offset < copy.offset:
                return False
            key = message.key()
            copy.add(offset, key if key and self._is_wanted(key) else None, message.value())
            if (headers := message.headers()) and LAST_HEADER in dict(headers):
                copy.end_transaction()
            return True
        if error.code() == KafkaError._PARTITION_EOF:
            if copy is not None:
                copy.skip_to(offset)
        elif error.code() == KafkaError._AUTO_OFFSET_RESET:
            raise StateError(
                f"records of {self.topic}, partition {number}, have been deleted, so the state "
                f"cannot be rebuilt. Start on a state folder that is up to date, or {BEGIN_ANEW}"
            )
        elif error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
            pass  # librdkafka looks for a group's coordinator even though no group is joined
        elif is_transient(error):
            log.warning("Kafka: %s", self._clients.text(error))
        elif error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise BrokerError(f"cannot read {self.topic}: {self._clients.text(error)}")
        else:
            raise KafkaException(error)
        return False

    def _is_at_end(self, number: int, copy: PartitionCopy) -> bool:
        """Whether only a marker lies before the high watermark that the last fetch showed.

        Without `LAST_HEADER`, nothing else shows a boundary: the last stable offset can fall
        within a transaction.
        """
        place = TopicPartition(self.topic, number)
        high = self._consumer.get_watermark_offsets(place, cached=True)[1]
        return 0 <= high <= copy.offset + 1


def _size_in_memory(key: bytes, value: bytes | None) -> int:
    return len(key) + len(value or b"") + 100


def may_miss_deletions(current_at: float) -> bool:
    """Whether compaction may since have removed deletions that a copy of this time has not seen."""
    return time.time() - current_at > TOMBSTONE_LIFETIME_S
