"""What a reader's calls cost, how soon it shows a commit, and what an erasure holds up.

One learner and one reader serve hundreds of courses, which get a steady stream of answers.
"""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from itertools import islice

import numpy as np

from benchmarks.live import RATE, Record, Subscriber, await_settling, stream
from benchmarks.log import events
from benchmarks.peers.caller import LARGE, NEWCOMER, as_call, requests
from benchmarks.results import Result, ratios, require, short, typical
from benchmarks.service import ANSWERS_EACH, COURSES
from benchmarks.stage import Stage
from streambma.inference.arrays import Floats
from streambma.store import keys
from streambma.store.rocks import Store
from tests.broker.kafka import free_port
from tests.broker.rig import ROOT, Running

_CALLS_A_SECOND = 200
_SPAN_S = 15
_ROUNDS = 2
_TIMED_CALLS = 2_000
_NEWCOMERS_A_SECOND = 40
_LARGE_ANSWERS = 1_000_000
_LARGE_PROBLEMS = 15_000
_LARGE_CALLS_A_SECOND = 2
_ERASURE_SPAN_S = 30
# The full load fills two cores, and its queues would hide what an erasure holds up.
_ERASURE_LOAD = 0.2


def reader(new_stage: Callable[[], Stage]) -> Iterator[Result]:
    with new_stage() as stage:
        trial = _Trial(stage)
        yield from trial.processor_time()
        yield from trial.delays()
        yield from trial.freshness()
        yield trial.memory(f"calls: reader's peak memory, {COURSES} courses, MB")
        trial.add_large_course()
        yield from trial.best_of_all_problems()
        yield trial.memory("calls: that with the large course too, MB")


def erasure(new_stage: Callable[[], Stage]) -> Iterator[Result]:
    with new_stage() as stage:
        trial = _Trial(stage)
        trial.add_large_course()
        yield from trial.erasure()


class _Trial:
    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._answers = events(sys.maxsize, COURSES)
        self._large = (
            event | {"course_id": LARGE, "problem_id": str(number % _LARGE_PROBLEMS)}
            for number, event in enumerate(events(sys.maxsize, seed=1))
        )
        self._port = free_port()
        stage.fill(islice(self._answers, COURSES * ANSWERS_EACH))
        self._learner = stage.launch("learner")
        stage.drain(self._learner)
        self._reader = stage.launch("reader", {"http.port": self._port}, role="serve")
        with closing(Subscriber(stage, "posteriors")) as posteriors:
            await_settling(posteriors, ANSWERS_EACH)
        stage.until(self._reader.is_ready, "the reader")

    def processor_time(self) -> Iterator[Result]:
        """Calls follow each other on one connection, over all the courses, while none learns."""
        stage = self._stage
        asked = list(map(as_call, requests(_TIMED_CALLS)))
        replies = _call_in_turn(self._port, asked)  # this opens the courses
        # Replies differ in length with their ids, so the bare application gets a usual one.
        usual = sorted(replies, key=len)[len(replies) // 2]
        (reply := stage.folder / "reply.json").write_bytes(usual)
        port = free_port()
        command = [sys.executable, "-m", "benchmarks.peers.bare", str(port), reply]
        stage.running.append(bare := Running(command, stage.folder / "bare.log", port, {}))
        stage.until(lambda: "running on" in bare.log, "the bare application")
        own, least = [], []
        for _ in range(5):
            for costs, server, at in ((own, self._reader, self._port), (least, bare, port)):
                before = stage.processor_seconds(server)
                replies = _call_in_turn(at, asked)
                costs.append((stage.processor_seconds(server) - before) / len(asked))
                for (_, body), one in zip(asked, replies, strict=True):
                    wanted = len(json.loads(body)["candidates"])
                    require(len(json.loads(one)["problems"]) == wanted, "a ranking")
        bare.kill()
        behind = f"{typical(own, 1e6)} µs against {typical(least, 1e6)}"
        name = "calls: processor time to rank 100, over bare uvicorn"
        yield Result(name, ratios(own, least), behind, most=1.5)

    def delays(self) -> Iterator[Result]:
        """Spans with and without calls take turns, as the courses grow meanwhile."""
        stage = self._stage
        self._span(self._stream())  # a lead-in
        alone, beside, waits, shares = [], [], [], []
        for _ in range(_ROUNDS):
            alone.append(self._span(self._stream())[0])
            used = stage.processor_seconds(self._reader)
            predictions, (replies,) = self._span(self._stream(), self._steady_calls())
            shares.append((stage.processor_seconds(self._reader) - used) / _SPAN_S)
            beside.append(predictions)
            waits.append(replies)
        without, with_calls = _p99(np.concatenate(alone)), _p99(np.concatenate(beside))
        part = f"calls at {_CALLS_A_SECOND}"
        behind = f"{short(with_calls)} ms against {short(without)}"
        name = f"{part}: p99 to a prediction over that without"
        yield Result(name, [with_calls / without], behind, most=1.5)
        yield Result(f"{part}: cores that the reader uses", shares)
        own = _p99(replies := np.concatenate(waits))
        yield Result(f"{part}: p99 to rank 100 candidates, ms", [own], _spread(replies), most=25)
        asking = ("topics", _CALLS_A_SECOND, _SPAN_S, stage.broker, stage.prefix)
        theirs = _p99(self._span(self._stream(), asking)[1][0])
        behind = f"{short(own)} ms against {short(theirs)}"
        yield Result(f"{part}: that over the topics' p99", [own / theirs], behind, most=0.1)

    def freshness(self) -> Iterator[Result]:
        """Some answers are a new student's first, which a ranking then has to count."""
        stage = self._stage
        answers = self._stream()
        for number in range(0, len(answers), RATE // _NEWCOMERS_A_SECOND):
            answers[number] |= {"student_id": f"{NEWCOMER}{number}"}
        watching = ("shown", _NEWCOMERS_A_SECOND, _SPAN_S, stage.broker, stage.prefix, self._port)
        _, (delays,) = self._span(answers, watching)
        name = "calls: p99 from a commit until a reader shows it, ms"
        yield Result(name, [_p99(delays)], _spread(delays), most=500)

    def memory(self, name: str) -> Result:
        behind = f"{self._reader.metric('streambma_reader_open_courses'):.0f} courses are open"
        return Result(name, [self._stage.peak_memory_mb(self._reader)], behind, most=400)

    def add_large_course(self) -> None:
        stage = self._stage
        stage.fill(islice(self._large, _LARGE_ANSWERS))
        stage.drain(self._learner)

        def is_shown() -> bool:
            with closing(HTTPConnection("127.0.0.1", self._port)) as connection:
                connection.request("GET", f"/v1/courses?after={LARGE[:-1]}")
                listed = json.load(connection.getresponse()).get("courses")
            return listed == [{"course_id": LARGE, "n": _LARGE_ANSWERS}]

        stage.until(is_shown, "the reader to show the large course")

    def best_of_all_problems(self) -> Iterator[Result]:
        asking = ("known", _LARGE_CALLS_A_SECOND, _SPAN_S, self._port)
        _, (delays,) = self._span(self._stream_with_large(_SPAN_S), asking)
        name = f"calls: p99 for the best 10 of {_LARGE_PROBLEMS:,} problems, ms"
        yield Result(name, [_p99(delays)], _spread(delays), most=100)

    def erasure(self) -> Iterator[Result]:
        """The figures are whole delays, and so include what calls and answers take anyway."""
        stage = self._stage
        student = next(events(1))["student_id"]

        def erase() -> None:
            said = stage.command("erase", "--student", student, "--course", LARGE).stdout
            require("from 1 course" in said, said)

        rate = round(_ERASURE_LOAD * RATE)
        calling = ("http", round(_ERASURE_LOAD * _CALLS_A_SECOND), _ERASURE_SPAN_S, self._port)
        # This opens the courses, in the learner and in the reader.
        _call_in_turn(self._port, list(map(as_call, requests(COURSES))))
        self._span(self._stream_with_large(5), ("known", 1, 2, self._port))
        erasing: list[Future[None]] = []
        with ThreadPoolExecutor(1) as thread:
            predictions, delays = self._span(
                self._stream_with_large(round(_ERASURE_LOAD * _ERASURE_SPAN_S)),
                calling,
                ("known", _LARGE_CALLS_A_SECOND, _ERASURE_SPAN_S, self._port),
                on_start=lambda: erasing.append(thread.submit(erase)),
                rate=rate,
            )
            require(erasing[0].done(), "the erasure outlasted the span")
            erasing[0].result()
        for folder in (stage.state("learner"), stage.state("reader") / "reader"):
            with closing(Store(folder, read_only=True)) as store:
                notes = [note for at in store.partitions() for note in store.scan(at, keys.PURGE)]
            require(not notes, f"the purge in {folder.name} outlasted the span")
        part = f"erasure among {_LARGE_ANSWERS:,} answers"
        for what, seconds in (("call", np.concatenate(delays)), ("prediction", predictions)):
            name = f"{part}: slowest {what}, ms"
            yield Result(name, [1_000 * seconds.max()], _spread(seconds), most=1_000)

    def _stream(self, seconds: int = _SPAN_S) -> list[Record]:
        return list(islice(self._answers, RATE * seconds))

    def _stream_with_large(self, seconds: int) -> list[Record]:
        """The large course is learning too, so its records change from call to call."""
        answers = self._stream(seconds)
        for number in range(0, len(answers), 30):
            answers[number] = next(self._large)
        return answers

    def _steady_calls(self) -> tuple[object, ...]:
        return "http", _CALLS_A_SECOND, _SPAN_S, self._port

    def _span(
        self,
        answers: list[Record],
        *callers: Sequence[object],
        on_start: Callable[[], object] = int,
        rate: int = RATE,
    ) -> tuple[Floats, list[Floats]]:
        """Stream the answers while each caller runs. Return the predictions' delays, and theirs."""
        pipe = subprocess.PIPE
        with ExitStack() as cleanup:
            started = []
            for arguments in callers:
                command = [sys.executable, "-m", "benchmarks.peers.caller", *map(str, arguments)]
                process = subprocess.Popen(command, cwd=ROOT, stdin=pipe, stdout=pipe, text=True)
                started.append(cleanup.enter_context(process))
                cleanup.callback(process.kill)
            for process in started:
                require(process.stdout.readline() == "ready\n", "a caller did not start")

            def begin() -> None:
                for process in started:
                    process.stdin.close()
                on_start()

            run = stream(self._stage, answers, "student_id", on_start=begin, rate=rate)
            delays = [np.array(process.stdout.read().split(), np.float64) for process in started]
            require(all(process.wait() == 0 for process in started), "a caller failed")
        return run.delays, delays


def _call_in_turn(port: int, asked: list[tuple[str, bytes]]) -> list[bytes]:
    replies = []
    with closing(HTTPConnection("127.0.0.1", port)) as connection:
        for path, body in asked:
            connection.request("POST", path, body)
            reply = connection.getresponse()
            replies.append(reply.read())
            require(reply.status == 200, f"a ranking: {replies[-1]!r}")
    return replies


def _p99(seconds: Floats) -> float:
    return 1_000 * float(np.quantile(seconds, 0.99))


def _spread(seconds: Floats) -> str:
    return f"median {short(1_000 * np.median(seconds))}, worst {short(1_000 * seconds.max())}"
