"""A steady flow of answers and requests, and the audit of what came out."""

import itertools
import random
import threading
from collections import Counter
from dataclasses import dataclass

from confluent_kafka import Producer

from streambma.settings.loading import load_settings
from tests.broker import wire
from tests.cli.running import analysed
from tests.course import examples
from tests.faults.replay import Replay, by_course

# Between them, they use all six work partitions.
COURSES = [f"class-{number}" for number in range(12)]
_WITH_IDS = COURSES[::2]
_FIELDS = ("course_id", "student_id", "problem_id", "skill_id", "correct", "timestamp")
_ANSWERS_A_TICK = 10
_TICK_S = 0.1
_POOL = 3_000


@dataclass(frozen=True)
class Audit:
    answers: int
    repeats: int  # old answers that were sent again, and must have no second prediction
    requests: int
    lost: int  # answers without a prediction, and requests without a reply
    doubled: int
    wrong_n: int  # courses
    dead_letters: int
    # Of settled PIPs from those of `analyze` on the answers in the order learnt. In edition 3, also
    # of PIPs and predictions from those of a course in memory, which alone follows a changing bank.
    gap: float

    @property
    def passed(self):
        return (
            not (self.lost or self.doubled or self.wrong_n or self.dead_letters)
            and self.gap <= 1e-9
        )


class SteadyLoad:
    """Answers are keyed by student, and have no event id that could hide a double count.

    With `replays`, those of every other course do have ids, and old ones are sent again.
    """

    def __init__(self, rig, seed, replays=False):
        self._replays = replays
        self._with_ids = []  # the answers that have been sent with one
        self._repeats = 0
        self._rig = rig
        self._random = random.Random(seed)
        self._streams = {
            course: itertools.cycle(examples.timed_answers(_POOL, course, seed + number))
            for number, course in enumerate(COURSES)
        }
        self._producer = Producer(
            {
                "bootstrap.servers": rig.broker,
                "enable.idempotence": True,
                "message.timeout.ms": 0,
                "reconnect.backoff.max.ms": 500,
                "metadata.recovery.strategy": "none",
                "log_level": 0,
            }
        )
        self._sent = Counter()  # answers, by course
        self._asked = []
        self._errors = []
        self._halt = threading.Event()
        self._thread = threading.Thread(target=self._flow, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._halt.set()
        self._thread.join()

    def sent_to(self, course):
        """How many of the course's answers Kafka has, repeats aside."""
        return self._sent[course]

    def audit(self, banks=None):
        """`banks` has each course's changes to its bank, as `Replay` takes them."""
        assert self._producer.flush(120) == 0
        assert not self._errors, self._errors[0]
        rig = self._rig
        counts = self._sent
        posteriors = rig.settled(counts)
        replies = Counter(r["request_id"] for r in rig.read("rankings", len(self._asked)))
        predictions = rig.read("predictions", 0)
        made = Counter((p["source_partition"], p["source_offset"]) for p in predictions)
        sent = self._first_places()
        asked = Counter(self._asked)
        learnt = by_course(predictions)
        return Audit(
            answers=len(sent),
            repeats=self._repeats,
            requests=len(asked),
            lost=(sent - made).total() + (asked - replies).total(),
            doubled=(made - sent).total() + (replies - asked).total(),
            wrong_n=sum(
                posteriors[course]["n"] != count
                or [one["sequence"] for one in learnt[course]] != list(range(1, count + 1))
                for course, count in counts.items()
            ),
            dead_letters=len(rig.read("dead_letters", 0)),
            gap=max(
                self._gap(posteriors[course], learnt[course], (banks or {}).get(course, ()))
                for course in counts
            ),
        )

    def _first_places(self):
        """The partition and offset of each answer but the repeats, from the topic itself.

        After a retry, a delivery report can lack its record's offset.
        """
        messages = self._rig.raw("responses")
        assert len(messages) == self._sent.total() + self._repeats, "Kafka holds other answers"
        firsts = {}
        for message in messages:  # a repeat has the same key, and so follows in its partition
            place = message.partition(), message.offset()
            firsts.setdefault(wire.decode("responses", message.value())["event_id"] or place, place)
        return Counter(firsts.values())

    def _gap(self, posterior, predictions, banks):
        specification = load_settings(self._rig.config(), {}).specification
        gaps = [] if banks else [self._gap_from_analyze(posterior, predictions)]
        # The upgrade tests run the other editions partly on releases that round differently.
        if specification.predictors.edition.has_bank:
            replay = Replay(posterior["course_id"], specification, predictions, banks)
            gaps.append(replay.gap(posterior))
        return max(gaps)

    def _gap_from_analyze(self, posterior, predictions):
        rows = [{field: one[field] for field in _FIELDS} for one in predictions]
        log = examples.write_csv(self._rig.folder / "learnt.csv", rows)
        expected = analysed(log, "--keep-order", "--config", self._rig.config())["pips"]
        return max(abs(pip - expected[term]) for term, pip in posterior["pips"].items())

    def _flow(self):
        while not self._halt.wait(_TICK_S):
            for course in self._random.choices(COURSES, k=_ANSWERS_A_TICK):
                self._send_new(next(self._streams[course]))
            if self._with_ids:
                self._send_again(self._random.choice(self._with_ids))
            self._asked.append(f"request-{len(self._asked)}")
            request = examples.request(self._asked[-1], self._random.choice(COURSES))
            self._send("requests", request, self._asked[-1], None)
            self._producer.poll(0)

    def _send_new(self, answer):
        if self._replays and answer["course_id"] in _WITH_IDS:
            answer = answer | {"event_id": f"event-{len(self._with_ids)}"}
            self._with_ids.append(answer)
        self._send("responses", answer, answer["student_id"], answer["course_id"])

    def _send_again(self, old):
        """A new answer follows it, so a course that has all its answers has met every repeat."""
        self._repeats += 1
        self._send("responses", old, old["student_id"], None)
        self._send_new(next(self._streams[old["course_id"]]) | {"student_id": old["student_id"]})

    def _send(self, role, record, key, course):
        def note(error, _):
            if error:
                self._errors.append(error)
            elif course:
                self._sent[course] += 1

        value = wire.encode(role, record)
        self._producer.produce(self._rig.topic(role), value, key, on_delivery=note)
