"""The same seeded answers and requests for every scenario, and the audit of what came out."""

import os
import random
import threading
import time
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest

from streambma.settings.loading import load_settings
from tests.broker.rig import BRISK, FEW_PREDICTORS
from tests.course import examples
from tests.faults.replay import Replay, by_course

_FEW_TERMS = {"predictors.history": ["ability", "form", "ease", "recent_skill_answer"]}
EDITIONS = {1: FEW_PREDICTORS, 2: {"edition": 2} | _FEW_TERMS, 3: {"edition": 3} | _FEW_TERMS}
# A small sample is thinned often, so that pages of the checkpoint are rewritten and deleted.
SETTINGS = (
    BRISK
    | EDITIONS[int(os.environ.get("STREAMBMA_TEST_EDITION", "3"))]
    | {"topics.partitions": 6, "model.sample_size": 256}
)
BY_COURSE = [f"course-{i:02}" for i in range(20)]
BY_STUDENT = [f"mixed-{i}" for i in range(4)]
_ANSWERS_EACH = 500
_STEP = 60


class Load:
    """Courses in BY_COURSE are keyed by course, so their order, and so every number, is fixed.

    No answer has an event id, so nothing but the commit order can prevent a double count.
    """

    def __init__(self, rig):
        self._rig, self._lock, self._flowing = rig, threading.Lock(), None
        courses = enumerate(BY_COURSE + BY_STUDENT)
        streams = [examples.timed_answers(_ANSWERS_EACH, course, seed) for seed, course in courses]
        self._answers = [answer for row in zip_longest(*streams) for answer in row]
        self._random = random.Random(0)
        self.places, self.requests = [], []
        self._halt = threading.Event()

    def counts(self):
        return Counter(answer["course_id"] for answer in self._answers[: len(self.places)])

    def send_to(self, share, pause=0.0):
        """Send answers, with a request after every few, until this share of them has gone."""
        while len(self.places) < share * len(self._answers) and not self._halt.is_set():
            with self._lock:
                part = self._answers[len(self.places) :][:_STEP]
                self.places += self._rig.send("responses", part, _key)
                course = self._random.choice(BY_COURSE + BY_STUDENT)
                self.requests.append(f"request-{len(self.requests)}")
                self._rig.send(
                    "requests", [examples.request(self.requests[-1], course)], "request_id"
                )
            time.sleep(pause)

    def flow(self, seconds):
        """Send nine tenths in the background, over about this long."""
        self._flowing = threading.Thread(
            target=self.send_to, args=(0.9, seconds * _STEP / len(self._answers)), daemon=True
        )
        self._flowing.start()

    def halt(self):
        self._halt.set()
        if self._flowing:
            self._flowing.join()
        self._halt.clear()

    def settle(self):
        return self._rig.settled(self.counts())

    def audit(self):
        """Send the rest, and count what a read_committed subscriber finds."""
        self.halt()
        self.send_to(1.0)
        posteriors = self.settle()
        replies = Counter(r["request_id"] for r in self._rig.read("rankings", 0))
        if len(replies) < len(self.requests):
            time.sleep(3)
            replies = Counter(r["request_id"] for r in self._rig.read("rankings", 0))
        predictions = self._rig.read("predictions", 0)
        made = Counter((p["source_partition"], p["source_offset"]) for p in predictions)
        sent, asked = Counter(self.places), Counter(self.requests)
        specification = load_settings(self._rig.config(), {}).specification
        return Audit(
            answers=len(self.places),
            lost=(sent - made).total() + (asked - replies).total(),
            doubled=(made - sent).total() + (replies - asked).total(),
            wrong_n=sum(posteriors[course]["n"] != n for course, n in self.counts().items()),
            dead_letters=len(self._rig.read("dead_letters", 0)),
            replay_gap=max(
                Replay(course, specification, learnt).gap(posteriors[course])
                for course, learnt in by_course(predictions).items()
            ),
            numbers={
                **{
                    (c, term): pip for c in BY_COURSE for term, pip in posteriors[c]["pips"].items()
                },
                **{
                    (p["course_id"], p["sequence"], end): p.get(end) or 0.0
                    for p in predictions
                    if p["course_id"] in BY_COURSE
                    for end in ("mean", "lower", "upper", "student_lower", "student_upper")
                },
            },
        )


@dataclass(frozen=True)
class Audit:
    answers: int
    lost: int  # answers without a prediction, and requests without a reply
    doubled: int
    wrong_n: int  # courses
    dead_letters: int
    replay_gap: float  # of any course from one in memory that learns its answers in the same order
    numbers: dict  # each settled PIP and each prediction of the courses that are keyed by course

    def gap(self, undisturbed):
        if self.numbers.keys() != undisturbed.numbers.keys():
            return float("inf")
        gaps = (abs(value - undisturbed.numbers[key]) for key, value in self.numbers.items())
        return max(self.replay_gap, *gaps)

    def faults(self, undisturbed):
        counts = {
            name: getattr(self, name) for name in ("lost", "doubled", "wrong_n", "dead_letters")
        }
        found = {name: count for name, count in counts.items() if count}
        return found | ({"gap": gap} if (gap := self.gap(undisturbed)) > 1e-9 else {})


def _key(answer):
    return answer["course_id" if answer["course_id"] in BY_COURSE else "student_id"]
