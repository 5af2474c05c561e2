"""Print each course's settled posteriors as they are published, until Ctrl-C.

python examples/subscriber.py --broker localhost:9092
"""

import argparse
import contextlib
import io
import json
import sys
import uuid
from pathlib import Path
from typing import Any

import fastavro
from confluent_kafka import Consumer
from fastavro.schema import fingerprint, to_parsing_canonical_form

SCHEMAS = Path(__file__).resolve().parents[1] / "schemas"


def header_of(schema: Any) -> bytes:
    """In Avro's single-object encoding, two marker bytes and a fingerprint precede the record."""
    return b"\xc3\x01" + bytes.fromhex(
        fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO")
    )


# Each edition has its own, and the topic may hold records of both.
PARSED = [
    fastavro.parse_schema(json.loads(f.read_bytes())) for f in SCHEMAS.rglob("posterior.avsc")
]
WRITERS = {header_of(schema): schema for schema in PARSED}


def decode(value: bytes) -> Any:
    if (schema := WRITERS.get(value[:10])) is None:
        sys.exit("The service uses a schema registry, or another version of posterior.avsc.")
    return fastavro.schemaless_reader(io.BytesIO(value[10:]), schema)


def line(posterior: dict[str, Any]) -> str:
    start = f"{posterior['course_id']}, {posterior['n']} answers"
    if posterior["status"] != "READY":
        return f"{start}: not ready ({posterior['warnings'][0]})"
    pips = (f"{term} {posterior['pips'][term]:.2f}" for term in posterior["median_model"])
    return f"{start}: {', '.join(pips) or 'no term has a PIP of 0.5'}"


def main() -> None:
    parser = argparse.ArgumentParser(description="Print streambma's settled posteriors.")
    parser.add_argument("--broker", default="localhost:9092")
    parser.add_argument("--prefix", default="streambma", help="the service's topics.prefix")
    given = parser.parse_args()

    consumer = Consumer(
        {
            "bootstrap.servers": given.broker,
            # Anything else would also show the results of transactions that were aborted.
            "isolation.level": "read_committed",
            # The topic is compacted, so a new group that starts at its beginning meets each course.
            "group.id": f"subscriber-{uuid.uuid4().hex}",
            "auto.offset.reset": "earliest",
            "enable.auto.commit": False,
        }
    )
    consumer.subscribe([f"{given.prefix}.posteriors"])
    with contextlib.closing(consumer), contextlib.suppress(KeyboardInterrupt):
        while True:
            if (message := consumer.poll(0.2)) is None:
                continue
            if message.error():
                print(message.error().str(), file=sys.stderr)
            elif message.value() is None:
                print(f"{message.key().decode()} has been deleted", flush=True)
            elif (posterior := decode(message.value()))["settled"]:
                print(line(posterior), flush=True)


if __name__ == "__main__":
    main()
