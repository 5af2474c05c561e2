"""Hundreds of courses get a steady stream: delays, the age of posteriors, and bytes stored."""

import gc
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from benchmarks.log import events
from benchmarks.results import Result, require, short
from benchmarks.service import ANSWERS_EACH, COURSES
from benchmarks.stage import Stage
from streambma.inference.arrays import Floats
from tests.broker import wire

RATE = 1_000
# The new courses get this long at that rate, then a backlog up to their usual size, and then a
# lead-in. The lead-in and the rest are timed. Bytes are counted in the rest, once logs have filled.
_NEW_S = 40
_LEAD_IN_S = 100
_REST_S = 140
_PEER_S = 40
_LONGEST_WAIT_S = 120
# Quix Streams regroups input that is keyed by student, as streambma does, and need not otherwise.
_PEERS = {"student_id": "Quix Streams", "course_id": "Quix Streams without regrouping"}

Record = dict[str, Any]


class Run(NamedTuple):
    """The predictions, when each one's answer was sent, and the seconds until it arrived."""

    predictions: list[Record]
    sent_at: Floats
    delays: Floats
    stored: Counter[str]


class Subscriber:
    """Notes when each committed record of a topic arrives."""

    def __init__(self, stage: Stage, role: str) -> None:
        self._role = role
        self._reader = wire.Reader(stage.broker, stage.topic(role))
        self.times: list[float] = []

    def poll(self, timeout: float) -> int:
        new = len(self._reader.poll(timeout)) - len(self.times)
        self.times += [time.perf_counter()] * new
        return len(self.times)

    def records(self, first: int = 0) -> list[Record]:
        return [wire.decode(self._role, one.value()) for one in self._reader.seen[first:]]

    def close(self) -> None:
        self._reader.close()


def many_courses(new_stage: Callable[[], Stage]) -> Iterator[Result]:
    answers = events(COURSES * ANSWERS_EACH + RATE * (_LEAD_IN_S + _REST_S), COURSES)
    with new_stage() as stage:
        service = stage.launch()
        stage.until(lambda: "ready;" in service.log, "the service")
        first_delays = stream(stage, islice(answers, RATE * _NEW_S), "student_id").delays
        stage.fill(islice(answers, COURSES * ANSWERS_EACH - stage.sent))
        with closing(Subscriber(stage, "posteriors")) as posteriors:
            await_settling(posteriors, ANSWERS_EACH)
            run = stream(stage, answers, "student_id", posteriors)
            settled_at = await_settling(posteriors, stage.sent // COURSES)
            ages = _ages(run, posteriors)
        memory = stage.peak_memory_mb(service)
    delays = run.delays
    own = float(np.quantile(delays, 0.99))
    behind = f"median {short(np.median(delays))}, worst {short(delays.max())}"
    yield Result("live: p99 to a committed prediction, s", [own], behind, most=0.3)
    behind = f"median {short(np.median(ages))}, worst {short(ages.max())}"
    yield Result("live: p99 to a posterior, s", [np.quantile(ages, 0.99)], behind, most=10)
    yield Result("live: all settled after the end, s", [settled_at - run.sent_at.max()], most=60)
    if run.stored:
        count = RATE * _REST_S
        behind = ", ".join(f"{name} {size / count:.0f}" for name, size in run.stored.most_common())
        each = run.stored.total() / count
        yield Result("live: bytes stored for each answer", [each], behind, most=1_000)
    yield Result("live: peak memory, MB", [memory], most=1_024)
    behind = f"median {short(np.median(first_delays))}"
    first = np.quantile(first_delays, 0.99)
    yield Result("live: p99 when all the courses have just begun, s", [first], behind)

    for (key, name), most in zip(_PEERS.items(), (1, None), strict=True):
        with new_stage() as stage:
            stage.fill(events(20 * COURSES, COURSES, seed=1), key)
            stage.drain(stage.launch_quix(0.1, key))
            time.sleep(2)  # for its last commit
            theirs = np.quantile(stream(stage, events(RATE * _PEER_S, COURSES), key).delays, 0.99)
        behind = f"{short(own)} s against {short(theirs)}"
        yield Result(f"live: p99 over {name}", [own / theirs], behind, most=most)


def migrating(new_stage: Callable[[], Stage]) -> Iterator[Result]:
    """The same load, while every course moves from edition 2 to edition 3."""
    answers = events(COURSES * ANSWERS_EACH + RATE * 2 * _NEW_S, COURSES)
    with new_stage() as stage:
        stage.fill(islice(answers, COURSES * ANSWERS_EACH))
        first = stage.launch(settings={"edition": 2})
        stage.drain(first)
        first.stop()
        service = stage.launch(settings={"state.migrate": True})
        stage.until(lambda: "ready;" in service.log, "the service")
        for when in ("at first", "after that"):
            delays = stream(stage, islice(answers, RATE * _NEW_S), "student_id").delays
            name = f"migrating: p99 to a prediction {when}, s"
            yield Result(name, [np.quantile(delays, 0.99)], f"median {short(np.median(delays))}")


def stream(
    stage: Stage,
    answers: Iterable[Record],
    key: str,
    *others: Subscriber,
    on_start: Callable[[], object] = int,
    rate: int = RATE,
) -> Run:
    waiting = [(wire.encode("responses", one), one[key], one["event_id"]) for one in answers]
    sent_at = np.empty(len(waiting))
    before = None
    with closing(Subscriber(stage, "predictions")) as subscriber:
        stage.until(lambda: subscriber.poll(0.05) >= stage.sent, "the earlier predictions")
        gc.freeze()  # this process's pauses would count as the contender's
        on_start()
        started = time.perf_counter()
        sent = 0
        while subscriber.poll(0.005) < stage.sent + len(waiting):
            now = time.perf_counter()
            require(
                now < started + len(waiting) / rate + _LONGEST_WAIT_S, "predictions are missing"
            )
            due = min(int((now - started) * rate), len(waiting))
            for value, name, _ in waiting[sent:due]:
                stage.producer.produce(stage.topic("responses"), value, name)
            sent_at[sent:due] = now
            sent = due
            stage.producer.poll(0)
            for other in others:
                other.poll(0)
            if before is None and sent >= rate * _LEAD_IN_S:
                before = stage.stored_bytes()
        stored = Counter() if before is None else stage.stored_bytes() - before
        predictions = subscriber.records(stage.sent)
    numbers = {event_id: number for number, (*_, event_id) in enumerate(waiting)}
    order = [numbers[prediction["event_id"]] for prediction in predictions]
    require(sorted(order) == list(range(len(waiting))), "not one prediction for each answer")
    delays = subscriber.times[stage.sent :] - sent_at[order]
    stage.sent += len(waiting)
    return Run(predictions, sent_at[order], delays, stored)


def await_settling(posteriors: Subscriber, n: int) -> float:
    """When the last course's settled posterior of all its answers arrived."""
    deadline = time.perf_counter() + _LONGEST_WAIT_S
    settled_at: dict[str, float] = {}
    seen = max(len(posteriors.times) - 4 * COURSES, 0)
    while len(settled_at) < COURSES:
        require(time.perf_counter() < deadline, "settled posteriors are missing")
        posteriors.poll(0.1)
        for record, at in zip(posteriors.records(seen), posteriors.times[seen:], strict=True):
            if record["settled"] and record["n"] == n:
                settled_at[record["course_id"]] = at
        seen = len(posteriors.times)
    return max(settled_at.values())


def _ages(run: Run, posteriors: Subscriber) -> Floats:
    """For each answer, the seconds from sending it until a posterior that covers it arrived."""
    covered_at: defaultdict[str, list[float]] = defaultdict(list)
    for record, at in zip(posteriors.records(), posteriors.times, strict=True):
        times = covered_at[record["course_id"]]
        require(record["n"] >= len(times), "a posterior went back")
        times += [at] * (record["n"] - len(times))
    arrivals = [covered_at[one["course_id"]][one["sequence"] - 1] for one in run.predictions]
    return arrivals - run.sent_at
