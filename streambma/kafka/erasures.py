"""The erasures topic. It is optional: a deployment that lacks it, or may not use it, still runs."""

import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, Message, TopicCollection

from streambma.errors import BrokerError
from streambma.kafka.clients import Clients
from streambma.kafka.create import create_topics
from streambma.kafka.reader import headers_of, peek
from streambma.kafka.writer import write_all
from streambma.wire.erasures import KEY_PREFIX, TIME_HEADER, Entry, Erasure, Source, decode, encode
from streambma.wire.headers import Headers

SUFFIX = ".erasures"
_REFUSALS = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.POLICY_VIOLATION,
)


class UnusableTopicError(BrokerError):
    """An erasures topic is missing, or refuses this user. Trying again would not help."""


class ErasuresTopic:
    """By default it gives only the entries that are about this installation's responses topics."""

    def __init__(
        self, clients: Clients, topic_ids: Mapping[str, str], *, of_any_source: bool = False
    ) -> None:
        self._of_any_source = of_any_source
        self._clients = clients
        self._topics = clients.settings.topics
        self._topic_ids = topic_ids
        self.name = self._topics.name("erasures")

    def source(self, topic: str | None = None) -> Source:
        """By default the first, under which receipts are filed."""
        name = topic or self._topics.name("responses")
        return Source(name, self._topic_ids.get(name, ""))

    def create(self) -> None:
        clients = self._clients
        if self.name in clients.connect().topics:
            return
        deadline = time.monotonic() + clients.timeout
        with self._explaining("create a topic"):
            create_topics(clients, {self.name: {"cleanup.policy": "compact"}}, 1)
        with self._explaining(f"describe {self.name}"):
            while self.name not in clients.connect().topics and time.monotonic() < deadline:
                # A topic that this user may create but not describe would never appear.
                with _ignoring(KafkaError.UNKNOWN_TOPIC_OR_PART):
                    self._id_of(self.name)
                time.sleep(0.1)

    def others(self) -> list[str]:
        """The erasures topics of other installations, as far as this user may see them."""
        visible = self._clients.connect().topics
        return [name for name in visible if name.endswith(SUFFIX) and name != self.name]

    def read(self, topic: str) -> list[Entry]:
        found = self._clients.connect().topics.get(topic)
        if found is None:
            raise UnusableTopicError(f"the topic {topic} is missing or not permitted")
        starts = dict.fromkeys(found.partitions, OFFSET_BEGINNING)
        with self._explaining(f"read {topic}"):
            if topic != self.name:
                # Another application's topic may have such a name, and be of any size.
                firsts = peek(self._clients, topic, starts, 1)
                if not any((first.key() or b"").startswith(KEY_PREFIX) for first in firsts):
                    return []
            return self.entries(peek(self._clients, topic, starts, sys.maxsize))

    def entries(self, messages: Iterable[Message]) -> list[Entry]:
        return [
            replace(entry, time=_time_of(message)) if isinstance(entry, Erasure) else entry
            for message in messages
            if (entry := decode(message.value(), self._is_wanted)) is not None
        ]

    def write(self, entries: Sequence[Entry]) -> None:
        """A key always has the same value, so writing an entry again does no harm."""
        records = [(one.key, encode(one)) for one in entries]
        headers: dict[bytes, Headers] = {
            one.key: [(TIME_HEADER, str(one.time))]
            for one in entries
            if isinstance(one, Erasure) and one.time
        }
        if records:
            with self._explaining(f"write to {self.name}"):
                write_all(self._clients, self.name, records, headers=headers)

    def _is_wanted(self, source: Source) -> bool:
        is_read = self._topics.is_responses(source.name) and source.is_current(self._topic_ids)
        return is_read or self._of_any_source

    def _id_of(self, topic: str) -> str:
        clients = self._clients

        def ask() -> str:
            wanted = TopicCollection([topic])
            found = clients.admin.describe_topics(wanted, request_timeout=clients.timeout)
            return str(found[topic].result().topic_id)

        return clients.with_retries(ask)

    @contextmanager
    def _explaining(self, action: str) -> Iterator[None]:
        with self._clients.explaining(action):
            try:
                yield
            except KafkaException as error:
                if (cause := error.args[0]).code() not in _REFUSALS:
                    raise
                raise UnusableTopicError(f"cannot {action}: {self._clients.text(cause)}") from None


def _time_of(message: Message) -> int:
    try:
        return int(headers_of(message)[TIME_HEADER])
    except (KeyError, ValueError):
        return message.timestamp()[1]


@contextmanager
def _ignoring(code: int) -> Iterator[None]:
    try:
        yield
    except KafkaException as error:
        if error.args[0].code() != code:
            raise
