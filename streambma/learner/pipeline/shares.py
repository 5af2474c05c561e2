"""One course's share of a micro-batch, and what the course makes of it."""

import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

from confluent_kafka import Message

from streambma.course.course import Course
from streambma.course.predictions import Predictions
from streambma.inference.terms import Predictor
from streambma.learner.state.partition import Made, Partition
from streambma.learner.state.schedule import Effort
from streambma.store.open_course import OpenCourse
from streambma.store.staged import JointRecords
from streambma.wire.outputs import KeyValue, Learnt, OutputEncoder
from streambma.wire.work import Work


@dataclass(eq=False)
class Share:
    partition: Partition
    name: str
    messages: list[Message] = field(default_factory=list)
    works: list[Work] = field(default_factory=list)
    answers: int = 0
    has_requests: bool = False
    layouts: set[tuple[Predictor, ...]] = field(default_factory=set)

    def add(self, message: Message, work: Work) -> None:
        self.messages.append(message)
        self.works.append(work)
        self.answers += len(work.answers)
        self.has_requests |= bool(work.requests)
        self.layouts.add(work.supplied)


@dataclass
class Outcome:
    learnt: list[Learnt] = field(default_factory=list)
    rankings: list[KeyValue] = field(default_factory=list)
    posterior: Made | None = None
    effort: Effort = field(default_factory=Effort)

    def add(self, opened: OpenCourse, work: Work, made: Predictions, seconds: float) -> None:
        if count := len(made.positions):
            fresh = work if count == len(work.answers) else work.take(made.positions)
            learnt_before = opened.course.n - count
            opened.note(learnt_before, fresh)
            self.learnt.append(Learnt(fresh, made, learnt_before))
            self.effort = self.effort.plus(Effort(count, seconds))


def run_alone(
    opened: OpenCourse, share: Share, encoder: OutputEncoder, helper: Executor
) -> Outcome:
    """It touches nothing but the course, so two may run at once."""
    outcome = Outcome()
    stay_apart = share.has_requests or len(share.layouts) > 1
    for work in share.works if stay_apart else [Work.joined(share.works)]:
        if len(work.answers):
            started = time.monotonic()
            made = opened.succession.learn(work.given, work.supplied, helper)
            outcome.add(opened, work, made, time.monotonic() - started)
        view = opened.course.view()
        for request in work.requests:
            own = request.candidates.translated(work.supplied, view.predictors.supplied)
            ranking = view.rank(replace(request, candidates=own))
            outcome.rankings.append(encoder.ranking(view, request, ranking))
    return outcome


def run_together(courses: Sequence[OpenCourse], shares: Sequence[Share]) -> list[Outcome]:
    """Shares without requests, in one read of the store and one call of each kernel."""
    started = time.monotonic()
    works = [Work.joined(share.works) for share in shares]
    records = JointRecords([opened.records for opened in courses])
    predictions = Course.learn_together(
        [opened.course for opened in courses],
        [work.given for work in works],
        records,
        records.scopes,
    )
    seconds = (time.monotonic() - started) / len(shares)
    outcomes = [Outcome() for _ in shares]
    for outcome, opened, work, made in zip(outcomes, courses, works, predictions, strict=True):
        outcome.add(opened, work, made, seconds)
    return outcomes
