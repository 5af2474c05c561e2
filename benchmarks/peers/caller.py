"""`python -m benchmarks.peers.caller KIND RATE SECONDS PLACE...`: ask for rankings on a schedule.

It prints each reply's delay in seconds. That runs from when the call was due, so a slow reply
counts against the calls that wait behind it too. The kinds are:

http     rank 100 candidates at a reader
known    rank all the problems of the large course at a reader
topics   rank 100 candidates through the requests topic
shown    for each newcomer's prediction, call a reader until it counts that answer
"""

import gc
import json
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from itertools import islice
from typing import Any

from confluent_kafka import Producer

from benchmarks.log import events, the_log
from benchmarks.results import require
from benchmarks.service import COURSES
from tests.broker import wire

LARGE = "large"
# How the id of a student with a single answer begins.
NEWCOMER = "newcomer-"
_CANDIDATES = 100
_CONNECTIONS = 16


def requests(count: int) -> Iterator[dict[str, Any]]:
    """For students whom the courses know, with problems from each one's own stretch of the log."""
    problems = the_log()[0].problems
    for number, event in enumerate(events(count, COURSES)):
        start = 997 * (number % COURSES)
        names = dict.fromkeys(problems[(start + at) % len(problems)] for at in range(400))
        yield {
            "request_id": str(number),
            "course_id": event["course_id"],
            "student_id": event["student_id"],
            "candidates": [{"problem_id": name} for name in islice(names, _CANDIDATES)],
        }


def as_call(request: dict[str, Any]) -> tuple[str, bytes]:
    return f"/v1/courses/{request['course_id']}/rankings", json.dumps(request).encode()


def over_http(asked: list[dict[str, Any]], rate: float, port: str) -> list[float]:
    calls = list(map(as_call, asked))
    own = threading.local()

    def call(path: str, body: bytes, due: float) -> tuple[float, bytes]:
        # The server closes a connection that has been idle for long.
        if due > getattr(own, "used_at", 0) + 5:
            own.connection = HTTPConnection("127.0.0.1", int(port))
        own.used_at = due
        own.connection.request("POST", path, body)
        reply = own.connection.getresponse().read()
        return time.perf_counter() - due, reply

    with ThreadPoolExecutor(_CONNECTIONS) as threads:
        started = _begin()
        made = []
        for number, (path, body) in enumerate(calls):
            due = started + number / rate
            time.sleep(max(due - time.perf_counter(), 0))
            made.append(threads.submit(call, path, body, due))
    for request, one in zip(asked, made, strict=True):
        ranking = json.loads(one.result()[1])
        count = request.get("limit", _CANDIDATES)
        require(len(ranking.get("problems", ())) == count, f"a ranking: {ranking.get('error')}")
    return [one.result()[0] for one in made]


def over_topics(asked: list[dict[str, Any]], rate: float, broker: str, prefix: str) -> list[float]:
    values = [wire.encode("requests", one) for one in asked]
    producer = Producer({"bootstrap.servers": broker, "linger.ms": 0})
    producer.list_topics(f"{prefix}.requests", 30)
    delays: list[float] = []
    with closing(wire.Reader(broker, f"{prefix}.rankings")) as reader:
        earlier = len(reader.to_end())
        started = _begin()
        sent = 0
        while len(delays) < len(values):
            now = time.perf_counter()
            require(now < started + len(values) / rate + 120, "rankings are missing")
            while sent < len(values) and started + sent / rate <= now:
                producer.produce(f"{prefix}.requests", values[sent], str(sent))
                sent += 1
            arrived = reader.poll(0.002)[earlier + len(delays) :]
            delays += [time.perf_counter() - started - int(one.key()) / rate for one in arrived]
    producer.flush()
    return delays


def until_shown(count: int, broker: str, prefix: str, port: str) -> list[float]:
    """A delay runs from the prediction's Kafka timestamp, so it includes the commit itself."""
    delays: list[float] = []
    mark = NEWCOMER.encode()
    with closing(wire.Reader(broker, f"{prefix}.predictions")) as reader:
        reader.to_end().clear()
        _begin()
        connection = HTTPConnection("127.0.0.1", int(port))
        heard_at = time.time()
        while len(delays) < count:
            require(time.time() < heard_at + 120, "predictions are missing")
            for message in reader.poll(0.005):
                if mark in message.value():
                    heard_at = message.timestamp()[1] / 1_000
                    _await_first_answer(connection, wire.decode("predictions", message.value()))
                    delays.append(time.time() - heard_at)
            reader.seen.clear()
    return delays


def _await_first_answer(connection: HTTPConnection, prediction: dict[str, Any]) -> None:
    request = {field: prediction[field] for field in ("course_id", "student_id")}
    call = as_call(request | {"candidates": [{"problem_id": prediction["problem_id"]}]})
    deadline = time.monotonic() + 120
    while True:
        connection.request("POST", *call)
        ranking = json.load(connection.getresponse())
        require(not ranking["error"] and time.monotonic() < deadline, f"a ranking: {ranking}")
        if ranking["student_answers"]:
            return
        time.sleep(0.005)


def _begin() -> float:
    gc.disable()  # this process's pauses would count as the service's
    print("ready", flush=True)
    sys.stdin.readline()
    return time.perf_counter()


def main(kind: str, rate: float, seconds: float, *place: str) -> None:
    count = int(rate * seconds)
    if kind == "shown":
        print(*until_shown(count, *place))
        return
    if kind == "known":
        students = (event["student_id"] for event in events(count))
        asked = [{"course_id": LARGE, "student_id": one, "limit": 10} for one in students]
    else:
        asked = list(requests(count))
    print(*(over_topics if kind == "topics" else over_http)(asked, rate, *place))


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), float(sys.argv[3]), *sys.argv[4:])
