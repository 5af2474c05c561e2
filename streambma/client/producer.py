"""Send answers and ranking requests to the service's input topics."""

from typing import Any

from confluent_kafka import KafkaError, Message

from streambma.errors import BrokerError
from streambma.kafka.clients import Clients
from streambma.kafka.topics import ensure_topics
from streambma.settings.sections import Settings
from streambma.wire.avro.framing import Encoder
from streambma.wire.avro.registry import Registry
from streambma.wire.avro.schemas import own_schema

Record = dict[str, Any]


class InputProducer:
    """An idempotent producer for one input topic: its retries neither repeat nor reorder."""

    def __init__(self, clients: Clients, role: str) -> None:
        settings = clients.settings
        self._clients = clients
        self.topic = settings.topics.name(role)
        ensure_topics(clients, [role], to_write=True)
        self._encoder = _encoder_for(role, settings)
        self._producer = clients.producer(
            message_timeout_ms=60_000, delivery_report_only_error=True, on_delivery=self._note
        )
        self.sent = 0
        self._failed = 0
        self._failure: KafkaError | None = None

    def send(self, key: str, record: Record) -> None:
        value = self._encoder.encode(record)
        while self._failure is None:
            try:
                with self._clients.explaining(f"send record {self.sent + 1:,} to {self.topic}"):
                    self._producer.produce(self.topic, value, key.encode() or None)
            except BufferError:
                self._producer.poll(0.1)
            else:
                self.sent += 1
                return
        self.flush()

    def flush(self) -> None:
        """Wait until the broker has every record, or say how many it has not."""
        while self._producer.flush(0.5):
            pass
        if self._failure is not None:
            raise BrokerError(
                f"{self._failed:,} of the first {self.sent:,} records did not reach {self.topic}: "
                f"{self._clients.text(self._failure)}. Sending them all again is safe only if "
                "they have event ids"
            )

    def _note(self, error: KafkaError | None, message: Message) -> None:
        if error is not None:
            self._failed = self._failed + 1
            self._failure = self._failure or error


def _encoder_for(role: str, settings: Settings) -> Encoder:
    """Our schema is never added to the subject of a topic that may be the user's own."""
    topics = settings.topics
    schema = own_schema(role, settings.edition)
    if (registry := Registry.of(settings.registry)) is None:
        return Encoder(schema)
    add_under = None if topics.is_under_prefix(role) else topics.default_name(role)
    return Encoder(schema, registry.register(topics.name(role), schema, add_under))
