"""The third step: run work records through their courses."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from itertools import islice, product

import numpy as np
from confluent_kafka import Message

from streambma import threads
from streambma.course.predictors import Predictors
from streambma.kafka.clients import PartitionId
from streambma.kafka.reader import headers_of
from streambma.learner.changes.bank import BankSetter
from streambma.learner.changes.change import Changer, reply
from streambma.learner.changes.erase import PartitionErasure
from streambma.learner.changes.erasures import KnownErasures
from streambma.learner.changes.segments import SegmentRoller
from streambma.learner.changes.sweep import Sweeper
from streambma.learner.pipeline.learn import CourseBatch, CourseRunner
from streambma.learner.posteriors import PosteriorPublisher
from streambma.learner.state.draft import PartitionDraft
from streambma.learner.state.partitions import Partitions
from streambma.learner.state.pending import PendingBatch
from streambma.monitoring.metrics import Metrics
from streambma.settings.sections import Settings
from streambma.wire.bank import BANK_PROBE_HEADER
from streambma.wire.changes import PROBE_HEADER, ChangeDecoder
from streambma.wire.erasures import ID_HEADER, ErasedAnswers
from streambma.wire.outputs import Learnt, OutputEncoder
from streambma.wire.rejection import RejectedError
from streambma.wire.work import Work, WorkCodec

# Courses are updated so many at a time, and then some may leave memory. A pool is megabytes.
_GROUP = 64
_POOLS_GROUP = 8


class Updater:
    def __init__(
        self,
        partitions: Partitions,
        settings: Settings,
        encoder: OutputEncoder,
        metrics: Metrics,
        erasures: KnownErasures | None = None,
        former: Sequence[Predictors] = (),
    ) -> None:
        self._erasures = erasures or KnownErasures()
        self._partitions = partitions
        self._codec = WorkCodec(settings.chosen_predictors, former)
        self._change_decoder = ChangeDecoder()
        self._encoder = encoder
        self._metrics = metrics
        self.posteriors = PosteriorPublisher(partitions, encoder, metrics)
        self._has_posterior_for_each_batch = not settings.quick_every_s
        self._group = _POOLS_GROUP if settings.model.method == "per-model" else _GROUP
        self._helper = threads.computing_pool(1, "renewals")
        self._runner = CourseRunner(encoder, self._helper)
        self.segments = SegmentRoller(partitions, settings)
        self._changer = Changer(settings, self.posteriors)
        self._banks = BankSetter(settings, self.posteriors)
        self.sweeper = Sweeper(partitions)

    def update(self, messages: Sequence[Message], pending: PendingBatch) -> None:
        batches: dict[tuple[PartitionDraft, str], CourseBatch] = {}
        erasures = []
        changes = []
        banks = []
        erased = self._erasures.current()
        for message in messages:
            draft = pending.draft(self._partitions[message.partition() or 0])
            draft.advance_to((message.offset() or 0) + 1)
            try:
                if change := self._change_decoder.decode(message.value()):
                    changes.append((draft.partition, change))
                    continue
                if part := self._banks.decoder.decode(message.value()):
                    banks.append((draft, part))
                    continue
                work = self._codec.decode(message.value()).with_topics(message)
            except RejectedError as error:
                pending.reject(message, error)
                continue
            if work.erasures:
                erasure_id = headers_of(message).get(ID_HEADER)
                erasures.append(PartitionErasure(draft, work, erasure_id))
            elif len(work.answers) or work.requests:
                if (key := (draft, work.course)) not in batches:
                    batches[key] = CourseBatch(*key)
                batches[key].messages.append(message)
                batches[key].works.append(_without(erased, message, work, pending))
            elif probe := headers_of(message).get(PROBE_HEADER):
                reply(draft, probe, None)
            elif probe := headers_of(message).get(BANK_PROBE_HEADER):
                self._banks.answer_probe(draft, probe)
        for draft, part in banks:
            batches.setdefault((draft, part.course), CourseBatch(draft, part.course))
        for erasure in erasures:
            erasure.apply_to_garbage()
            for name in erasure.stored_courses():
                batches.setdefault((erasure.draft, name), CourseBatch(erasure.draft, name))
        learnt: list[Learnt] = []
        waiting = iter(batches.values())
        while group := list(islice(waiting, self._group)):
            learnt += self._update_courses([batch for batch in group if batch.works], pending)
            for erasure, batch in product(erasures, group):
                if erasure.draft is batch.draft:
                    erasure.apply(batch.name)
            for (draft, part), batch in product(banks, group):
                if (draft, part.course) == (batch.draft, batch.name):
                    self._banks.apply(draft, part, pending)
            self._partitions.evict(pending)
        pending.predictions += self._encoder.predictions(learnt)
        for one in learnt:
            pending.prediction_sources += one.work.each_topic()
        pending.arrivals += [one.work.sources[:, 2] for one in learnt]
        for erasure in erasures:
            if erasure.id is not None:
                number = erasure.draft.partition.number
                self._erasures.file_receipt(erasure.id, number, sorted(erasure.found_in))
        for partition, change in changes:
            self._changer.apply(partition, change, pending)

    def close(self) -> None:
        self.posteriors.close()
        self._helper.shutdown(wait=False)

    def _update_courses(self, batches: list[CourseBatch], pending: PendingBatch) -> list[Learnt]:
        """Run these courses. Nothing of one reaches the output unless all of it succeeds."""
        newcomers: Counter[PartitionDraft] = Counter()
        for batch in batches:
            batch.attempt(_open, batch, newcomers)
        self._runner.run(batches)
        if self._has_posterior_for_each_batch:
            due = (batch for batch in batches if batch.learnt)
            tasks = [partial(batch.attempt, self._make_posterior, batch) for batch in due]
            threads.share(self._helper, tasks)
        learnt = []
        for batch in batches:
            if batch.error is None:
                self._accept(batch, pending)
                learnt += batch.learnt
            else:
                self._reject(batch, batch.draft.isolate(batch.name, batch.error), pending)
        return learnt

    def _make_posterior(self, batch: CourseBatch) -> None:
        batch.posterior = self.posteriors.make_now(batch.opened.course)

    def _accept(self, batch: CourseBatch, pending: PendingBatch) -> None:
        draft, name, cost = batch.draft, batch.name, batch.cost
        if batch.learnt:
            draft.write(batch.opened.take_changes())
            draft.note_learning(name, cost)
            extra = batch.posterior.seconds if batch.posterior else 0.0
            self._metrics.update_seconds.observe(cost.seconds + extra)
        elif not draft.has_course(name):
            draft.close_course(name)  # a request alone does not bring a course into being
        if batch.posterior is not None:
            self.posteriors.publish_now(draft.partition, name, batch.posterior, cost, pending)
        pending.rankings += batch.rankings
        for event, error, request in batch.refused:
            pending.reject(event, error)
            pending.rankings += self._encoder.refusal(name, request, error) if request else ()
        pending.events["answer"] += cost.answers
        pending.events["repeat"] += batch.answers - cost.answers
        pending.events["request"] += len(batch.rankings)

    def _reject(self, batch: CourseBatch, error: RejectedError, pending: PendingBatch) -> None:
        for message, work in zip(batch.messages, batch.works, strict=True):
            pending.reject(message, error)
            for request in work.requests:
                pending.rankings += self._encoder.refusal(work.course, request, error)


def _open(batch: CourseBatch, newcomers: Counter[PartitionDraft]) -> None:
    """Bring the course into memory. A new one needs room in its partition."""
    draft = batch.draft
    if not draft.has_course(batch.name) and batch.answers:
        draft.require_room(newcomers[draft])
        newcomers[draft] += 1
    draft.course(batch.name)


def _without(erased: ErasedAnswers, message: Message, work: Work, pending: PendingBatch) -> Work:
    """A work record that was a dead letter comes back without passing the router."""
    if not erased:
        return work
    place = (*PartitionId.of(message), message.offset() or 0)
    answers = zip(work.attempts.students, work.sources.tolist(), work.each_topic(), strict=True)
    kept = [
        all(one.follows(*place) for one in erased.covering(work.course, *answer))
        for answer in answers
    ]
    pending.events["erased"] += kept.count(False)
    return work if all(kept) else work.take(np.flatnonzero(kept))
