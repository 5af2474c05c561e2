"""Drill times tables. Each question is the best of a ranking, and each answer is sent back.

python examples/tutor.py --broker localhost:9092 --student ada
"""

import argparse
import contextlib
import io
import json
import sys
import time
import uuid
from functools import cache
from pathlib import Path
from typing import Any

import fastavro
from confluent_kafka import Consumer, Producer, TopicPartition
from fastavro.schema import fingerprint, to_parsing_canonical_form

SCHEMAS = Path(__file__).resolve().parents[1] / "schemas"
RECORDS = {
    "responses": "student_response",
    "predictions": "prediction",
    "requests": "ranking_request",
    "rankings": "ranking",
}


@cache
def schemas_of(topic: str) -> dict[bytes, Any]:
    """A topic's schema in each edition, by the header of Avro's single-object encoding."""
    schemas = {}
    name = f"{RECORDS[topic]}.avsc"
    for path in (SCHEMAS / name, *SCHEMAS.glob(f"edition-*/{name}")):
        schema = fastavro.parse_schema(json.loads(path.read_bytes()))
        crc = fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO")
        schemas[b"\xc3\x01" + bytes.fromhex(crc)] = schema
    return schemas


class Service:
    def __init__(self, broker: str, prefix: str) -> None:
        self._prefix = prefix
        common = {"bootstrap.servers": broker}
        self._producer = Producer(common | {"enable.idempotence": True})
        self._consumer = Consumer(
            common
            | {"group.id": "tutor", "enable.auto.commit": False}
            | {"isolation.level": "read_committed"}
        )
        # Fix the place to read from before anything is sent, or a quick reply could be missed.
        ends = []
        for topic in (f"{prefix}.rankings", f"{prefix}.predictions"):
            for partition in self._consumer.list_topics(topic, 30).topics[topic].partitions:
                _, end = self._consumer.get_watermark_offsets(TopicPartition(topic, partition), 30)
                ends.append(TopicPartition(topic, partition, end))
        if not ends:
            sys.exit(f"There is no topic {prefix}.rankings: start `streambma run` first.")
        self._consumer.assign(ends)

    def send(self, topic: str, record: dict[str, Any]) -> None:
        header, schema = next(iter(schemas_of(topic).items()))  # every edition reads the first's
        body = io.BytesIO()
        fastavro.schemaless_writer(body, schema, record)
        value = header + body.getvalue()
        self._producer.produce(f"{self._prefix}.{topic}", value, key=record["student_id"])
        self._producer.flush(30)

    def receive(self, topic: str, field: str, wanted: str) -> Any:
        """The next record of the topic whose field has this value."""
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            message = self._consumer.poll(0.2)
            if message is None or message.error() or message.topic() != f"{self._prefix}.{topic}":
                continue
            if (schema := schemas_of(topic).get(message.value()[:10])) is None:
                sys.exit("The service uses a schema registry, or other versions of the schemas.")
            record = fastavro.schemaless_reader(io.BytesIO(message.value()[10:]), schema)
            if record[field] == wanted:
                return record
        sys.exit("No reply: is `streambma run` running? Also see `streambma dead-letters list`.")

    def close(self) -> None:
        self._consumer.close()


def drill(service: Service, course: str, student: str, questions: int) -> None:
    who = {"course_id": course, "student_id": student}
    unasked = {f"{a}x{b}": (a, b) for a in range(2, 10) for b in range(2, 10)}
    for _ in range(min(questions, len(unasked))):
        request_id = uuid.uuid4().hex
        event_id = uuid.uuid4().hex
        candidates = [{"problem_id": p, "skill_id": f"table-{a}"} for p, (a, _) in unasked.items()]
        service.send("requests", who | {"request_id": request_id, "candidates": candidates})
        ranking = service.receive("rankings", "request_id", request_id)
        if ranking["status"] == "READY":
            best = ranking["problems"][0]
            note = f"chance {best['mean']:.0%}"
            if best.get("student_lower") is not None:
                note += f", {best['student_lower']:.0%} to {best['student_upper']:.0%}"
        else:
            best = candidates[0]
            note = ranking.get("error") or "the course has too few answers to choose"

        a, b = unasked.pop(best["problem_id"])
        correct = input(f"{a} x {b}? ({note}) ").strip() == str(a * b)
        print("Right." if correct else f"No, {a * b}.")
        what = {"problem_id": best["problem_id"], "skill_id": best["skill_id"]}
        service.send("responses", who | what | {"correct": correct, "event_id": event_id})
        # Kafka keeps no order between topics, so the next request could overtake this answer.
        service.receive("predictions", "event_id", event_id)


def main() -> None:
    parser = argparse.ArgumentParser(description="Drill times tables, as streambma ranks them.")
    parser.add_argument("--broker", default="localhost:9092")
    parser.add_argument("--prefix", default="streambma", help="the service's topics.prefix")
    parser.add_argument("--course", default="times-tables")
    parser.add_argument("--student", default="you")
    parser.add_argument("--questions", type=int, default=10)
    given = parser.parse_args()
    with (
        contextlib.closing(Service(given.broker, given.prefix)) as service,
        contextlib.suppress(KeyboardInterrupt, EOFError),
    ):
        drill(service, given.course, given.student, given.questions)


if __name__ == "__main__":
    main()
