"""Tutors ask for rankings, while hundreds of courses get a steady stream of answers."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import islice

import numpy as np

from benchmarks.live import RATE, Record, Subscriber, await_settling, stream
from benchmarks.log import events
from benchmarks.peers.caller import LARGE
from benchmarks.results import Result, require, short
from benchmarks.service import ANSWERS_EACH, COURSES
from benchmarks.stage import Stage
from streambma.inference.arrays import Floats
from tests.broker.kafka import free_port
from tests.broker.rig import ROOT

# Calls a second. The targets are for the last.
_CALL_RATES = (25, 100, 200)
_LARGE_CALLS = 2
_LARGE_PROBLEMS = 15_000
_SPAN_S = 30


def rankings(new_stage: Callable[[], Stage]) -> Iterator[Result]:
    answers = events(sys.maxsize, COURSES)
    port = free_port()
    with new_stage() as stage:
        stage.fill(islice(answers, COURSES * ANSWERS_EACH))
        large = [
            event | {"course_id": LARGE, "problem_id": str(number % _LARGE_PROBLEMS)}
            for number, event in enumerate(events(3 * _LARGE_PROBLEMS + RATE, seed=1))
        ]
        stage.fill(large[:-RATE])
        service = stage.launch(settings={"http.port": port})
        stage.drain(service)
        with closing(Subscriber(stage, "posteriors")) as posteriors:
            await_settling(posteriors, ANSWERS_EACH)

        def span(*calling: object) -> tuple[Floats, Floats]:
            return _span(stage, list(islice(answers, RATE * _SPAN_S)), *calling)

        span()  # a lead-in
        alone = _p99(np.concatenate([span()[0], span()[0]]))
        # The large course is learning too, so its records change from call to call.
        mixed = list(islice(answers, RATE * _SPAN_S))
        mixed[::_SPAN_S] = large[-RATE:]
        known = _span(stage, mixed, "known", _LARGE_CALLS, _SPAN_S, port)[1]
        name = "http: p99 for the best 10 of 15,000 problems, ms"
        yield Result(name, [_p99(known)], _spread(known), most=100)
        for rate in _CALL_RATES:
            over_topics = _p99(span("topics", rate, _SPAN_S, stage.broker, stage.prefix)[1])
            yield from _results(rate, *span("http", rate, _SPAN_S, port), over_topics, alone)
        yield Result("http: peak memory, MB", [stage.peak_memory_mb(service)], most=1_024)


def _results(
    rate: int, predictions: Floats, calls: Floats, over_topics: float, alone: float
) -> Iterator[Result]:
    most_ms, most_share, most_cost = (25, 0.1, 1.5) if rate == _CALL_RATES[-1] else [None] * 3
    part = f"http at {rate}"
    own = _p99(calls)
    answered = np.count_nonzero(np.arange(len(calls)) / rate + calls <= _SPAN_S) / _SPAN_S
    behind = f"{_spread(calls)}, {short(answered)} answered a second"
    yield Result(f"{part}: p99 to rank 100 candidates, ms", [own], behind, most=most_ms)
    behind = f"{short(own)} ms against {short(over_topics)}"
    yield Result(f"{part}: that over the topics' p99", [own / over_topics], behind, most=most_share)
    beside = _p99(predictions)
    behind = f"{short(beside)} ms against {short(alone)}"
    name = f"{part}: p99 to a prediction over that without calls"
    yield Result(name, [beside / alone], behind, most=most_cost)


def _span(stage: Stage, answers: list[Record], *calling: object) -> tuple[Floats, Floats]:
    """The delays of the predictions, and of the calls that these arguments have made meanwhile."""
    if not calling:
        return stream(stage, answers, "student_id").delays, np.empty(0)
    command = [sys.executable, "-m", "benchmarks.peers.caller", *map(str, calling)]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, cwd=ROOT, stdin=pipe, stdout=pipe, text=True) as caller:
        require(caller.stdout.readline() == "ready\n", "the caller did not start")
        run = stream(stage, answers, "student_id", on_start=caller.stdin.close)
        delays = np.array(caller.stdout.read().split(), np.float64)
    require(caller.returncode == 0, "a ranking")
    return run.delays, delays


def _p99(seconds: Floats) -> float:
    return 1_000 * float(np.quantile(seconds, 0.99))


def _spread(seconds: Floats) -> str:
    return f"median {short(1_000 * np.median(seconds))}, worst {short(1_000 * seconds.max())}"
