"""Put a command's records in the work topic, in their place among the answers."""

import time
from collections.abc import Iterable, Mapping
from contextlib import closing, suppress

from confluent_kafka import KafkaError, KafkaException, Message

from streambma.errors import BrokerError
from streambma.kafka.admin import high_watermarks
from streambma.kafka.clients import Clients, PartitionId
from streambma.kafka.group import committed_offsets
from streambma.kafka.responses import find_responses


class BehindError(BrokerError):
    """The service has not read all the events that came before the command."""


class WorkTopic:
    """All waits for the service share one deadline."""

    def __init__(self, clients: Clients, timeout: float) -> None:
        self._clients = clients
        self.name = clients.settings.topics.name("work")
        self._cluster = clients.connect()
        if (found := self._cluster.topics.get(self.name)) is None:
            raise BrokerError(f"there is no topic {self.name}: check topics.prefix")
        self.partitions = len(found.partitions)
        self.timeout = timeout
        self.begin_waiting()

    def begin_waiting(self) -> None:
        self._deadline = time.monotonic() + self.timeout

    def await_earlier_events(self, *, so_far: str) -> dict[str, list[int]]:
        """Until all of them are routed. Returns where each topic of answers ended."""
        topics = self._clients.settings.topics
        found = find_responses(topics, self._cluster.topics)
        responses = dict.fromkeys([*topics.names("responses"), *found])
        ends = {}
        for topic in (*responses, topics.name("requests")):  # which holds resent answers
            ends[topic] = self.ends(topic)
            if not self.await_offsets(dict(enumerate(ends[topic])), topic):
                raise BehindError(
                    f"{so_far}: {topic} holds events that the service has not read. "
                    "Repeat this command when it runs and has caught up, or give a longer --timeout"
                )
        return {topic: ends[topic] for topic in responses}

    def ends(self, topic: str | None = None) -> list[int]:
        """The high watermark of each partition, by default of the work topic."""
        clients = self._clients
        topic = topic or self.name
        if (found := self._cluster.topics.get(topic)) is None:
            raise BrokerError(f"there is no topic {topic}, or it may not be described")
        numbers = range(len(found.partitions))
        with clients.explaining(f"find the end of {topic}"):
            ends = clients.with_retries(lambda: high_watermarks(clients, topic, numbers))
        return [ends[number] for number in numbers]

    def send(
        self, records: Iterable[tuple[int, bytes]], headers: Mapping[str, str] | None = None
    ) -> dict[int, int]:
        """Send values to their partitions, and return an offset that follows them in each."""
        clients = self._clients
        offsets: dict[int, int | None] = {}
        errors = []

        def note(error: KafkaError | None, sent: Message) -> None:
            errors.append(error)
            offsets[sent.partition() or 0] = sent.offset()

        producer = clients.producer(on_delivery=note)
        with clients.explaining(f"write to {self.name} (check the permissions, and try again)"):
            for partition, value in records:
                producer.produce(self.name, value, None, partition, headers=dict(headers or {}))
                if producer.flush(clients.timeout + 20):
                    raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
                if errors[-1]:
                    raise KafkaException(errors[-1])
        # After a retry, a record's own offset can be unknown.
        return {p: self.ends()[p] if at is None else at + 1 for p, at in offsets.items()}

    def await_offsets(self, wanted: Mapping[int, int], topic: str | None = None) -> bool:
        """Whether the group has got this far in time."""
        partitions = [PartitionId(topic or self.name, number) for number in wanted]
        with closing(self._clients.consumer()) as consumer:
            while True:
                with suppress(KafkaException):
                    done = committed_offsets(consumer, partitions, 5.0)
                    if all((done[one] or 0) >= wanted[one.number] for one in partitions):
                        return True
                if time.monotonic() > self._deadline:
                    return False
                time.sleep(0.2)
