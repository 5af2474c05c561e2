"""A producer's and a subscriber's view of the topics, from the schema files alone.

Nothing here imports streambma.
"""

import io
import json
import time
from functools import cache
from pathlib import Path

import fastavro
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition
from fastavro.schema import fingerprint, to_parsing_canonical_form

SCHEMAS = Path(__file__).parents[2] / "schemas"
RECORDS = {
    "responses": "student_response",
    "requests": "ranking_request",
    "posteriors": "posterior",
    "predictions": "prediction",
    "rankings": "ranking",
}


def header_of(schema):
    return b"\xc3\x01" + bytes.fromhex(
        fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO")
    )


def body_of(schema, record):
    buffer = io.BytesIO()
    fastavro.schemaless_writer(buffer, schema, record)
    return buffer.getvalue()


def schema_path(role, edition=1):
    """An edition's folder holds only the schemas that it changes."""
    if edition == 1:
        return SCHEMAS / f"{RECORDS[role]}.avsc"
    newer = SCHEMAS / f"edition-{edition}" / f"{RECORDS[role]}.avsc"
    return newer if newer.exists() else schema_path(role, edition - 1)


@cache
def schema_of(role, edition=1):
    schema = fastavro.parse_schema(json.loads(schema_path(role, edition).read_text()))
    return schema, header_of(schema)


def encode(role, record, edition=1):
    schema, header = schema_of(role, edition)
    return header + body_of(schema, record)


def decode(role, value):
    """By its fingerprint. A value with a registry's id is taken to be of edition 1."""
    if not value[0]:
        return fastavro.schemaless_reader(io.BytesIO(value[5:]), schema_of(role)[0])
    schemas = {header: schema for schema, header in (schema_of(role, n) for n in (1, 2, 3))}
    return fastavro.schemaless_reader(io.BytesIO(value[10:]), schemas[value[:10]])


class Reader:
    """Reads one topic from its start, committed records only, and keeps them in `seen`."""

    def __init__(self, broker, topic, role=None):
        self.seen, self._role, self._topic = [], role, topic
        self._consumer = Consumer(
            {
                "bootstrap.servers": broker,
                "group.id": "reader",
                "enable.auto.commit": False,
                "isolation.level": "read_committed",
                "enable.partition.eof": True,
                "auto.offset.reset": "earliest",
                "fetch.wait.max.ms": 50,
                "fetch.queue.backoff.ms": 10,
                "reconnect.backoff.max.ms": 500,
                "log_level": 0,
            }
        )
        self._partitions = self._consumer.list_topics(topic, 30).topics[topic].partitions
        assert self._partitions, f"there is no topic {topic}"
        self._consumer.assign(
            [TopicPartition(topic, p, OFFSET_BEGINNING) for p in self._partitions]
        )
        self._reached = dict.fromkeys(self._partitions, 0)

    def poll(self, timeout=0.05):
        for message in self._consumer.consume(20_000, timeout):
            if message.error() is None:
                if self._role not in RECORDS:
                    self.seen.append(message)
                elif message.value() is not None:  # a deleted course's posterior has no value
                    self.seen.append(decode(self._role, message.value()))
            elif message.error().code() == KafkaError._PARTITION_EOF:
                self._reached[message.partition()] = message.offset()
        return self.seen

    def to_end(self):
        deadline = time.monotonic() + 120
        for partition in self._partitions:
            place = TopicPartition(self._topic, partition)
            end = self._consumer.get_watermark_offsets(place, 30)[1]
            while self._reached[partition] < end:
                assert time.monotonic() < deadline, f"{self._topic} was not read to its end"
                self.poll()
        return self.seen

    def close(self):
        self._consumer.close()
