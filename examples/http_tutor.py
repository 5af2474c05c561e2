"""A tutor's loop: ask, answer, produce, ask again. The course needs a bank, or some answers.

python examples/http_tutor.py http://localhost:8080 localhost:9092 streambma.responses ada
"""

import io
import json
import sys
import time
import uuid
from pathlib import Path

import fastavro
import httpx
from confluent_kafka import Producer
from fastavro.schema import fingerprint, to_parsing_canonical_form

url, broker, topic, student = sys.argv[1:]
schema = json.loads((Path(__file__).parents[1] / "schemas/student_response.avsc").read_bytes())
header = b"\xc3\x01" + bytes.fromhex(fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO"))
producer = Producer({"bootstrap.servers": broker, "enable.idempotence": True})
service = httpx.Client(base_url=f"{url}/v1/courses/times-tables", trust_env=False)
answers = []

for _ in range(5):
    # The latest answers may still be on their way through Kafka, so they go along.
    body = {"student_id": student, "recent": answers[-20:]}
    while (reply := service.post("/rankings", json=body)).status_code in (429, 503):
        time.sleep(int(reply.headers["Retry-After"]))
    if not (problems := reply.json().get("problems")):
        sys.exit(reply.json()["error"] or "The course has too few answers to choose.")
    asked = {answer["problem_id"] for answer in answers}
    best = next(problem for problem in problems if problem["problem_id"] not in asked)

    a, b = map(int, best["problem_id"].split("x"))
    correct = input(f"{a} x {b}? (chance {best['mean']:.1%}) ").strip() == str(a * b)
    answer = {"course_id": "times-tables", "student_id": student, "event_id": uuid.uuid4().hex}
    answer |= {"problem_id": best["problem_id"], "skill_id": best["skill_id"], "correct": correct}
    value = io.BytesIO()
    fastavro.schemaless_writer(value, schema, answer)
    producer.produce(topic, header + value.getvalue(), key=student)
    producer.flush()
    answers.append(answer)
