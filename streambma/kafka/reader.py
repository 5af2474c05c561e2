"""Read committed records, without joining a group or moving its offsets."""

import sys
import time
from collections.abc import Iterator, Mapping
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, Message, TopicPartition

from streambma.deadline import try_for
from streambma.errors import BrokerError, UnreachableError
from streambma.kafka.admin import high_watermarks
from streambma.kafka.clients import Clients, is_unanswered
from streambma.wire.avro.framing import Decoder
from streambma.wire.avro.registry import Registry
from streambma.wire.avro.schemas import own_schemas
from streambma.wire.headers import raw_headers, text_of
from streambma.wire.rejection import RejectedError

_CLOSE_TIMEOUT_S = 3.0


class TopicReader:
    """Sees committed records only: all of them, or those written from now on."""

    def __init__(self, clients: Clients, role: str, *, from_start: bool, topic: str = "") -> None:
        """`topic` chooses among a role's several."""
        self._clients = clients
        self._role = role
        self.topic = topic or clients.settings.topics.name(role)
        found = clients.connect().topics.get(self.topic)
        if found is None:
            raise BrokerError(f"there is no topic {self.topic}: start `streambma run` first")
        self._decoder: Decoder | None = None
        self._consumer = clients.consumer(auto_offset_reset="earliest", enable_partition_eof=True)
        places = [TopicPartition(self.topic, p, OFFSET_BEGINNING) for p in found.partitions]
        with clients.explaining(f"find the end of {self.topic}"):
            # The first fetch would otherwise wait up to a second for the topic's metadata.
            self._consumer.list_topics(self.topic, clients.timeout)
            self._unread = clients.with_retries(
                lambda: high_watermarks(clients, self.topic, found.partitions)
            )
        if not from_start:
            places = [TopicPartition(self.topic, *end) for end in self._unread.items()]
        self._consumer.assign(places)

    def messages(self, timeout: float) -> list[Message]:
        found = []
        for message in self._consumer.consume(10_000, timeout):
            if (error := message.error()) is None:
                found.append(message)
            elif error.code() == KafkaError._PARTITION_EOF:
                # An open transaction holds the reader back, and may hide committed records.
                partition = message.partition() or 0
                if (message.offset() or 0) >= self._unread.get(partition, 0):
                    self._unread.pop(partition, None)
            elif not is_transient(error):
                raise BrokerError(f"cannot read {self.topic}: {self._clients.text(error)}")
        return found

    def to_end(self) -> Iterator[Message]:
        """At least every record that was committed when the reader was opened."""
        heard_at = time.monotonic()
        while self._unread:
            if found := self.messages(0.1):
                yield from found
                heard_at = time.monotonic()
            elif time.monotonic() > heard_at + self._clients.timeout + 60:
                raise UnreachableError(
                    f"cannot read {self.topic} to its end: Kafka does not answer"
                )

    def decode(self, message: Message) -> dict[str, Any]:
        if self._decoder is None:
            registry = Registry.of(self._clients.settings.registry)
            self._decoder = Decoder(own_schemas(self._role), registry)
        try:
            return self._decoder.decode(message.value())[1]
        except RejectedError as error:
            raise BrokerError(f"cannot decode a record of {self.topic}: {error}") from None

    def close(self) -> None:
        try_for(_CLOSE_TIMEOUT_S, self._consumer.close)


def peek(clients: Clients, topic: str, starts: Mapping[int, int], each: int) -> list[Message]:
    """Up to `each` records from each start. One that has expired means the earliest."""
    return list(scan(clients, topic, starts, each))


def scan(
    clients: Clients,
    topic: str,
    starts: Mapping[int, int],
    each: int = sys.maxsize,
    ends: Mapping[int, int] | None = None,
) -> Iterator[Message]:
    """As `peek`, one at a time. It waits for the open transactions that lie before `ends`.

    Where one producer writes a partition, its records end with a whole transaction.
    """
    wanted = dict.fromkeys(starts, each)
    patience = clients.timeout + (60 if ends else 20)
    deadline = time.monotonic() + patience
    consumer = clients.consumer(auto_offset_reset="earliest", enable_partition_eof=True)
    try:
        consumer.assign([TopicPartition(topic, *start) for start in starts.items()])
        while any(wanted.values()):
            if time.monotonic() > deadline:
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
            if (message := consumer.poll(0.1)) is None:
                continue
            partition = message.partition() or 0
            if (error := message.error()) is None and wanted[partition]:
                yield message
                wanted[partition] -= 1
                deadline = time.monotonic() + patience
            elif error is None or error.code() == KafkaError._PARTITION_EOF:
                if ends and (message.offset() or 0) < ends[partition]:
                    continue
                wanted[partition] = 0
                consumer.pause([TopicPartition(topic, partition)])
            elif not is_transient(error):
                raise KafkaException(error)
    finally:
        try_for(_CLOSE_TIMEOUT_S, consumer.close)


def is_transient(error: KafkaError) -> bool:
    """Whether a consumer will get over it by itself."""
    is_unknown = error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART
    return error.retriable() or is_unanswered(error) or is_unknown


def headers_of(message: Message) -> dict[str, str]:
    return {name: text_of(value) for name, value in raw_headers(message)}
