"""Write a few records outside any transaction, and wait until Kafka has them."""

from collections.abc import Iterable, Mapping

from confluent_kafka import KafkaError, KafkaException

from streambma.kafka.clients import Clients
from streambma.wire.headers import Headers


def write_all(
    clients: Clients,
    topic: str,
    records: Iterable[tuple[bytes, bytes]],
    partition: int = -1,
    headers: Mapping[bytes, Headers] | None = None,
) -> None:
    """Raises KafkaException, after which some may have been written. `headers` go by key."""
    errors: list[KafkaError | None] = []
    producer = clients.producer(on_delivery=lambda error, _: errors.append(error))
    for key, value in records:
        producer.produce(topic, value, key, partition, headers=(headers or {}).get(key))
        if len(producer) >= 10_000:
            producer.flush(clients.timeout)
    if producer.flush(clients.timeout + 20):
        producer.purge()
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
    if failed := next(filter(None, errors), None):
        raise KafkaException(failed)
