"""Run many courses' work records through the stages of learning, and answer their requests."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import zip_longest

from confluent_kafka import Message

from streambma import threads
from streambma.course import stages
from streambma.course.predictions import Predictions
from streambma.learner.pipeline.complete import Refused, completed
from streambma.learner.state.draft import PartitionDraft
from streambma.learner.state.partition import EncodedPosterior
from streambma.learner.state.schedule import LearningCost
from streambma.store.open_course import OpenCourse
from streambma.store.views import JointRecords
from streambma.students.bank import Bank
from streambma.students.records import Overlay, Records
from streambma.wire.outputs import KeyValue, Learnt, OutputEncoder
from streambma.wire.work import Work

# Joining saves a fixed cost for each course, and adds a little for each answer. So a cohort has at
# most this many answers, or else one course.
_COHORT_ANSWERS = 256


@dataclass(eq=False)
class CourseBatch:
    """One course's work records in a micro-batch, and what the course makes of them."""

    draft: PartitionDraft
    name: str
    messages: list[Message] = field(default_factory=list)
    works: list[Work] = field(default_factory=list)
    completed: list[Work] = field(default_factory=list)  # less what is `refused`
    refused: list[Refused] = field(default_factory=list)
    learnt: list[Learnt] = field(default_factory=list)
    rankings: list[KeyValue] = field(default_factory=list)
    posterior: EncodedPosterior | None = None
    seconds: float = 0.0  # that learning took
    error: Exception | None = None

    @property
    def opened(self) -> OpenCourse:
        return self.draft.course(self.name)

    @property
    def answers(self) -> int:
        """How many it was given and has not refused, repeats included."""
        return sum(len(work.answers) for work in self.completed or self.works)

    @property
    def cost(self) -> LearningCost:
        return LearningCost(sum(len(one.work.answers) for one in self.learnt), self.seconds)

    def complete(self) -> None:
        bank = Bank(self.opened.records)
        self.completed = [completed(work, bank, self.refused) for work in self.works]

    def attempt(self, step: Callable[..., object], *arguments: object) -> None:
        """Take a step for this course alone. After one has failed, it takes no other."""
        if self.error is None:
            try:
                step(*arguments)
            except Exception as error:
                self.error = error


@dataclass(eq=False)
class _Part:
    """The answers that a course learns in one round, and the requests that follow them."""

    batch: CourseBatch
    opened: OpenCourse
    work: Work
    made: Predictions | None = None

    @property
    def is_steady(self) -> bool:
        """Whether the course has the present settings' shape, and so may join a cohort."""
        is_packed_for_it = self.work.supplied == self.opened.course.predictors.supplied
        return self.opened.estimators.is_steady and is_packed_for_it

    @property
    def will_renew(self) -> bool:
        course = self.opened.course
        return course.rows + len(self.work.answers) >= course.renew_at


class CourseRunner:
    """Takes course batches through their work. A course that fails spoils no other."""

    def __init__(self, encoder: OutputEncoder, helper: Executor) -> None:
        self._encoder = encoder
        self._helper = helper

    def run(self, batches: Sequence[CourseBatch]) -> None:
        """Work in rounds, as a request must see the answers before it, and none after it."""
        for batch in batches:
            batch.attempt(batch.complete)
        rounds = zip_longest(*(_parts_of(batch) for batch in batches if batch.error is None))
        for round_ in rounds:
            parts = [part for part in round_ if part and part.batch.error is None]
            self._learn([part for part in parts if len(part.work.answers)])
            for part in parts:
                part.batch.attempt(self._finish, part)

    def _learn(self, parts: list[_Part]) -> None:
        cohorts = [
            derived
            for cohort in _cohorts([part for part in parts if part.is_steady])
            for derived in _derive(cohort)
        ]
        steps: dict[_Part, Callable[[], None]] = {
            part: partial(stage.run, place, self._helper)
            for cohort, stage in cohorts
            for place, part in enumerate(cohort)
        }
        steps |= {part: partial(self._migrate, part) for part in parts if not part.is_steady}
        self._take(steps)
        for cohort, stage in cohorts:
            for part, made in zip(cohort, stage.results(), strict=True):
                part.made = made

    def _migrate(self, part: _Part) -> None:
        """A course that is changing its model runs the stages itself, for each estimator."""
        part.made = part.opened.estimators.learn(part.work.given, part.work.supplied, self._helper)

    def _take(self, steps: dict[_Part, Callable[[], None]]) -> None:
        """Take each course's step. Those that renew a forecast are shared with the helper."""

        def take(part: _Part) -> None:
            started = time.monotonic()
            part.batch.attempt(steps[part])
            part.batch.seconds += time.monotonic() - started

        renewing = dict.fromkeys(part for part in steps if part.will_renew)
        if len(renewing) == 1:  # the helper is then free to share that course's predictions
            renewing.clear()

        def take_the_rest() -> None:
            for part in steps:
                if part not in renewing:
                    take(part)

        threads.share(self._helper, [partial(take, one) for one in renewing], first=take_the_rest)

    def _finish(self, part: _Part) -> None:
        """Note what the course has learnt, and then answer the requests."""
        batch, opened, work, made = part.batch, part.opened, part.work, part.made
        if made and (count := len(made.positions)):
            fresh = work if count == len(work.answers) else work.take(made.positions)
            learnt_before = opened.course.n - count
            opened.note(learnt_before, fresh)
            batch.learnt.append(Learnt(fresh, made, learnt_before))
        for request in work.requests:
            view = opened.course.view()
            own = request.candidates.translated(work.supplied, view.predictors.supplied)
            # A course without an answer or a bank does not rank, so a mistyped name is noticed.
            exists = view.n or batch.draft.has_course(batch.name)
            ranking = view.rank(replace(request, candidates=own)) if exists else None
            batch.rankings.append(self._encoder.ranking(view, request, ranking))


def _parts_of(batch: CourseBatch) -> list[_Part]:
    """Join a course's records into one part, unless they have requests or differ in layout."""
    works = batch.completed
    if not any(work.requests or work.supplied != works[0].supplied for work in works):
        works = [Work.joined(works)]
    return [_Part(batch, batch.opened, work) for work in works]


def _cohorts(parts: list[_Part]) -> Iterator[list[_Part]]:
    cohort: list[_Part] = []
    answers = 0
    for part in sorted(parts, key=lambda part: len(part.work.answers)):
        answers += len(part.work.answers)
        if cohort and answers > _COHORT_ANSWERS:
            yield cohort
            cohort, answers = [], len(part.work.answers)
        cohort.append(part)
    if cohort:
        yield cohort


def _derive(cohort: list[_Part]) -> list[tuple[list[_Part], stages.PredictStage]]:
    """Run the first two stages, and give each cohort that has passed them with its third.

    The records of several courses change only if both succeed. So after a failure each can try
    again alone, which finds the one at fault.
    """
    started = time.monotonic()
    courses = [part.opened.course for part in cohort]
    try:
        with _records_of([part.opened for part in cohort]) as records:
            fresh = stages.drop_repeats(courses, [part.work.given for part in cohort], records)
            stage = stages.PredictStage(courses, fresh, stages.derive(courses, fresh, records))
    except Exception as error:
        if len(cohort) > 1:
            return [derived for part in cohort for derived in _derive([part])]
        cohort[0].batch.error = error
        return []
    seconds = (time.monotonic() - started) / len(cohort)
    for part in cohort:
        part.batch.seconds += seconds
    return [(cohort, stage)]


@contextmanager
def _records_of(cohort: list[OpenCourse]) -> Iterator[Records]:
    """The cohort's records as one. Several courses get the changes only if the block succeeds."""
    if len(cohort) == 1:
        yield cohort[0].records
        return
    joint = JointRecords([(opened.records, opened.stored_records) for opened in cohort])
    yield (overlay := Overlay(joint))
    joint.write(overlay.changes)
