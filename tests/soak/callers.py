"""Tutors that call steadily, and a subscriber that notes when each answer was committed."""

import random
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass

import httpx

from tests.broker import wire
from tests.reader.calling import Caller, candidates, path
from tests.soak.load import COURSES

# The last has never been answered.
PROBLEMS = ("area-01", "area-02", "area-03", "unseen")
_STUDENTS = [f"student-{number:03}" for number in range(1, 6)]
_CALLERS = 2
_PAUSE_S = 0.2
# A tutor would have given up by then.
_PATIENCE_S = 10


@dataclass(frozen=True)
class Reply:
    """Times are Unix times. Without the header, as from 0.2.0, the age is infinite."""

    sent_at: float
    received_at: float
    age: float
    body: dict


@dataclass(frozen=True)
class Visit:
    """A ranking between two lists of the courses, which show how far its course had come."""

    caller: int
    before: Reply
    ranking: Reply
    after: Reply


@dataclass(frozen=True)
class Learnt:
    """An answer's prediction. It was committed between these two Unix times."""

    prediction: dict
    written_at: float
    seen_at: float


class InBackground:
    """Runs its tasks for the length of a `with` block, at whose end their errors are raised."""

    def __init__(self, tasks):
        self._tasks = tasks
        self._halt = threading.Event()

    def __enter__(self):
        self._threads = ThreadPoolExecutor(len(self._tasks))
        self._running = [self._threads.submit(task) for task in self._tasks]
        return self

    def __exit__(self, *error):
        self._halt.set()
        self._threads.shutdown()
        for task in self._running:
            task.result()


class CommitWatcher(InBackground):
    """`history` has the answers of each course, in the order in which they were learnt."""

    def __init__(self, rig):
        super().__init__([self._watch])
        self.history = defaultdict(list)
        self._reader = wire.Reader(rig.broker, rig.topic("predictions"))

    def _watch(self):
        with closing(self._reader):
            while not self._halt.is_set():
                self._note(self._reader.poll(0.02))
            self._note(self._reader.to_end())
        for answers in self.history.values():
            answers.sort(key=lambda one: one.prediction["sequence"])

    def _note(self, messages):
        now = time.time()
        for message in messages:
            prediction = wire.decode("predictions", message.value())
            learnt = Learnt(prediction, message.timestamp()[1] / 1_000, now)
            self.history[prediction["course_id"]].append(learnt)
        messages.clear()


class SteadyCallers(InBackground):
    """No call is tried twice, so every refusal and every broken connection is in `failures`."""

    def __init__(self, rig, url, seed):
        super().__init__([lambda number=number: self._call(number) for number in range(_CALLERS)])
        self.url = url
        self.visits = []
        self.failures = []
        self._statuses = []
        self._seed = seed
        self._has_mastery = rig.settings.get("edition", 1) > 1
        with Caller(url) as caller:

            def is_every_course_known():
                return len(caller.get("/v1/courses").json().get("courses", ())) == len(COURSES)

            rig.until(is_every_course_known, "every course to be served")

    @property
    def calls(self):
        return len(self._statuses)

    def _call(self, number):
        chance = random.Random(f"{self._seed}-{number}")
        with Caller(self.url) as caller:
            caller.timeout = _PATIENCE_S
            while not self._halt.wait(_PAUSE_S):
                course, student = chance.choice(COURSES), chance.choice(_STUDENTS)
                body = {"student_id": student, "candidates": candidates(*PROBLEMS)}
                replies = (
                    self._ask(caller, "/v1/courses"),
                    self._ask(caller, path(course, "rankings"), body),
                    self._ask(caller, "/v1/courses"),
                )
                if all(replies):
                    self.visits.append(Visit(number, *replies))
                if chance.random() < 0.1:
                    self._ask(caller, chance.choice(self._other_routes(course, student)))

    def _other_routes(self, course, student):
        routes = [path(course, "posterior"), f"/?course={course}&student={student}"]
        if self._has_mastery:
            routes.append(path(course, "students", student, "mastery"))
        # 0.2.0 cannot show a course's page while the course learns.
        if self.visits and self.visits[-1].ranking.age < float("inf"):
            routes.append(f"/?course={course}")
        return routes

    def _ask(self, caller, route, body=None):
        sent_at = time.time()
        try:
            reply = caller.request("POST" if body else "GET", route, json=body)
            status, text = reply.status_code, reply.text
        except httpx.TransportError as error:
            status, text = None, repr(error)
        self._statuses.append(status)
        if status != 200:
            self.failures.append(f"{time.strftime('%X')} {route}: {status} {text[-300:]}")
            return None
        age = float(reply.headers.get("Streambma-Age", "inf"))
        return Reply(sent_at, time.time(), age, reply.json() if route.startswith("/v1") else {})
