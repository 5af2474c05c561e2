"""The audit of a reader's replies, against what was committed and a replay of it."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from streambma.settings.loading import load_settings
from streambma.students.events import USUAL_RANGE, Attempts, Request
from tests.course import examples
from tests.faults.replay import Replay
from tests.reader.calling import Caller, ok
from tests.soak.callers import PROBLEMS
from tests.soak.load import COURSES

_TOLERANCE = 1e-9


@dataclass(frozen=True)
class ReplyAudit:
    calls: int
    failed: int
    went_back: (
        int  # visits that showed fewer answers than the caller's last, or than their own start
    )
    uncommitted: int  # lists that showed an answer before its transaction could have committed
    older_than_said: int  # replies that lacked an answer which their stated age promised
    replayed: int  # rankings of a known state
    unlike_replay: int
    unlike_topic: int  # courses whose last ranking differed from the one on the rankings topic
    oldest: float  # the greatest stated age, in seconds

    @property
    def wrong(self):
        stale = self.went_back + self.older_than_said
        return stale + self.uncommitted + self.unlike_replay + self.unlike_topic

    @property
    def passed(self):
        return self.replayed > 0 and not (self.failed or self.wrong) and self.oldest < math.inf


def audit_replies(rig, callers, history, banks=None):
    """Call it once all the answers have been learnt, and the load's own audit is done."""
    specification = load_settings(rig.config(), {}).specification
    counts = count_faults(callers.visits, history, specification, banks)
    unlike_topic = _count_unlike_topic(rig, callers.url, history)
    return ReplyAudit(callers.calls, len(callers.failures), unlike_topic=unlike_topic, **counts)


def count_faults(visits, history, specification, banks=None):
    timelines = {course: _Timeline(answers) for course, answers in history.items()}
    lists = [reply for visit in visits for reply in (visit.before, visit.after)]
    alike = _replay(visits, history, specification, banks or {})
    return {
        "went_back": _count_gone_back(visits),
        "uncommitted": sum(
            any(n > timelines[course].most(reply) for course, n in _sizes(reply).items())
            for reply in lists
        ),
        "older_than_said": sum(
            any(
                _sizes(reply).get(course, 0) < own.least(reply) for course, own in timelines.items()
            )
            for reply in lists
        )
        + sum(timelines[one.ranking.body["course_id"]].is_behind(one.ranking) for one in visits),
        "replayed": len(alike),
        "unlike_replay": alike.count(False),
        "oldest": max(reply.age for reply in (*lists, *(one.ranking for one in visits))),
    }


class _Timeline:
    """The bounds that a course's commits put on the N behind a reply."""

    def __init__(self, answers):
        self._written_at = list(accumulate((one.written_at for one in answers), max))
        self._seen_at = list(accumulate((one.seen_at for one in answers), max))
        self._places = defaultdict(list)  # of each student's answers
        for place, one in enumerate(answers):
            self._places[one.prediction["student_id"]].append(place)

    def least(self, reply):
        return bisect_left(self._seen_at, reply.sent_at - reply.age)

    def most(self, reply):
        return bisect_right(self._written_at, reply.received_at)

    def is_behind(self, ranking):
        owed = bisect_left(self._places[ranking.body["student_id"]], self.least(ranking))
        return (shown := ranking.body["student_answers"]) is not None and shown < owed


def _sizes(reply):
    return {course["course_id"]: course["n"] for course in reply.body["courses"]}


def _count_gone_back(visits):
    """Only one caller's calls are known to follow each other."""
    highest = defaultdict(int)
    count = 0
    for visit in visits:
        ranking = visit.ranking.body
        course = ranking["course_id"]
        shown = [
            *_sizes(visit.before).items(),
            ((course, "forecast"), ranking["n"]),
            ((course, "student", ranking["student_id"]), ranking["student_answers"] or 0),
            *_sizes(visit.after).items(),
        ]
        has_gone_back = False
        for name, value in shown:
            has_gone_back |= value < highest[visit.caller, name]
            highest[visit.caller, name] = value
        count += has_gone_back
    return count


def _replay(visits, history, specification, banks):
    """Whether each ranking is that of a course in memory which has learnt the same answers.

    A ranking is left out if its course learnt more during the visit. If its bank changed at
    that N, it may be the one from before or from after.
    """
    rankings = defaultdict(lambda: defaultdict(list))  # by course, and then by N
    for visit in visits:
        name = visit.ranking.body["course_id"]
        if (n := _sizes(visit.before)[name]) == _sizes(visit.after)[name]:
            rankings[name][n].append(visit.ranking.body)
    alike = []
    for name, by_size in rankings.items():
        answers = [one.prediction for one in history[name]]
        replay = Replay(name, specification, answers, banks.get(name, ()))
        for n, replies in sorted(by_size.items()):
            by_state = [
                [is_part_of(ranking_of(course, given["student_id"]), given) for given in replies]
                for course in replay.states_at(n)
            ]
            alike += map(any, zip(*by_state, strict=True))
    return alike


def ranking_of(course, student):
    """The ranking that the callers ask for, with the fields of a reply that hold results."""
    count = len(PROBLEMS)
    offered = Attempts([student] * count, list(PROBLEMS), [""] * count, np.empty((count, 0)))
    if (ranking := course.rank(Request("", student, offered, USUAL_RANGE))) is None:
        return {"status": "NOT_READY", "n": 0, "problems": []}
    fields = ["problem_id", "skill_id", "mean", "lower", "upper"]
    own = {"status": "READY", "n": course.view().forecast_n}
    if course.predictors.edition.number > 1:
        fields += ["student_lower", "student_upper", "chance_in_range", "problem_answers"]
        own["student_answers"] = ranking.student_answers
    problems = [{field: getattr(one, field) for field in fields} for one in ranking.problems]
    return own | {"problems": problems}


def is_part_of(part, whole):
    """Whether `whole` has all that `part` does. Numbers may differ by rounding."""
    if isinstance(part, dict):
        return all(key in whole and is_part_of(value, whole[key]) for key, value in part.items())
    if isinstance(part, list):
        return len(part) == len(whole) and all(map(is_part_of, part, whole))
    if isinstance(part, float) and isinstance(whole, float):
        return abs(part - whole) <= _TOLERANCE
    return (part or None) == (whole or None)


def _count_unlike_topic(rig, url, history):
    sizes = [{"course_id": name, "n": len(history[name])} for name in sorted(history)]
    count = 0
    with Caller(url) as caller:
        rig.until(lambda: ok(caller.get("/v1/courses"))["courses"] == sizes, "the last answers")
        for course in COURSES:
            request = examples.request(f"last-{course}", course, problems=PROBLEMS)
            count += not is_part_of(rig.reply_to(request), ok(caller.rank(course, **request)))
    return count
