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
from streambma.learner.changes.change import Changer, reply
from streambma.learner.changes.erase import PartitionErasure
from streambma.learner.changes.erasures import KnownErasures
from streambma.learner.changes.heartbeat import Heartbeats
from streambma.learner.changes.sweep import Sweeper
from streambma.learner.pipeline.shares import Outcome, Share, run_alone, run_together
from streambma.learner.posteriors import PosteriorPublisher
from streambma.learner.state.output import BatchOutput
from streambma.learner.state.partition import Partition
from streambma.learner.state.partitions import Partitions
from streambma.monitoring.metrics import Metrics
from streambma.settings.sections import Settings
from streambma.wire.changes import PROBE_HEADER, ChangeDecoder
from streambma.wire.erasures import ID_HEADER, ErasedAnswers
from streambma.wire.outputs import Learnt, OutputEncoder
from streambma.wire.rejection import RejectedError
from streambma.wire.work import Work, WorkCodec

# Courses are updated so many at a time, and then some may leave memory. A pool is megabytes.
_GROUP = 64
_POOLS_GROUP = 8
# With more answers than this, what a course costs by itself no longer matters.
_SMALL = 64

_Results = dict[Share, Outcome | Exception]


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
        self._layouts = {settings.chosen_predictors.supplied}
        self._change_decoder = ChangeDecoder()
        self._encoder = encoder
        self._metrics = metrics
        self.posteriors = PosteriorPublisher(partitions, encoder, metrics)
        self._has_posterior_for_each_batch = not settings.quick_every_s
        self._group = _POOLS_GROUP if settings.model.method == "per-model" else _GROUP
        self._helper = threads.computing_pool(1, "renewals")
        self.heartbeats = Heartbeats(partitions, settings)
        self._changer = Changer(settings, self.posteriors)
        self.sweeper = Sweeper(partitions)

    def update(self, messages: Sequence[Message], output: BatchOutput) -> None:
        shares: dict[tuple[Partition, str], Share] = {}
        erasures = []
        changes = []
        erased = self._erasures.current()
        for message in messages:
            partition = self._partitions[message.partition() or 0]
            partition.advance_to((message.offset() or 0) + 1, output)
            try:
                if change := self._change_decoder.decode(message.value()):
                    changes.append((partition, change))
                    continue
                work = self._codec.decode(message.value()).with_topics(message)
            except RejectedError as error:
                output.reject(message, error)
                continue
            if work.erasures:
                erasure_id = headers_of(message).get(ID_HEADER)
                erasures.append(PartitionErasure(partition, work, erasure_id))
            elif len(work.answers) or work.requests:
                if (key := (partition, work.course)) not in shares:
                    shares[key] = Share(*key)
                shares[key].add(message, _without(erased, message, work, output))
            elif probe := headers_of(message).get(PROBE_HEADER):
                reply(partition, probe, None, output)
        for erasure in erasures:
            erasure.apply_to_leftovers(output)
            for name in erasure.stored_courses(output):
                shares.setdefault((erasure.partition, name), Share(erasure.partition, name))
        learnt: list[Learnt] = []
        waiting = iter(shares.values())
        while group := list(islice(waiting, self._group)):
            learnt += self._update_courses([share for share in group if share.works], output)
            for erasure, share in product(erasures, group):
                if erasure.partition is share.partition:
                    erasure.apply(share.name, output)
            self._partitions.evict()
        output.predictions += self._encoder.predictions(learnt)
        for one in learnt:
            output.prediction_sources += one.work.each_topic()
        output.arrivals += [one.work.sources[:, 2] for one in learnt]
        for erasure in erasures:
            if erasure.id is not None:
                number = erasure.partition.number
                self._erasures.file_receipt(erasure.id, number, sorted(erasure.found_in))
        for partition, change in changes:
            self._changer.apply(partition, change, output)

    def close(self) -> None:
        self.posteriors.close()
        self._helper.shutdown(wait=False)

    def _update_courses(self, shares: list[Share], output: BatchOutput) -> list[Learnt]:
        """Nothing of a course reaches the output unless all of it succeeds."""
        results: _Results = {}
        long, small, others = self._open(shares, results)
        if len(long) == 1:  # the helper is then free to share its predictions
            others.append(long.pop())

        def run_short_ones() -> None:
            for one in [*others, *self._run_together(small, results)]:
                self._run_alone(one, results)

        tasks = [partial(self._run_alone, one, results) for one in long]
        threads.share(self._helper, tasks, first=run_short_ones)
        learnt = []
        for share in shares:
            if isinstance(result := results[share], Exception):
                self._reject(share, share.partition.isolate(share.name, result), output)
            else:
                self._accept(share, result, output)
                learnt += result.learnt
        return learnt

    def _open(self, shares: list[Share], results: _Results) -> tuple[list[Share], ...]:
        """The shares that will take long, those that can be run together, and the others."""
        long = []
        small = []
        others = []
        newcomers: Counter[Partition] = Counter()
        for share in shares:
            partition = share.partition
            try:
                if share.answers and share.name not in partition.summaries:
                    partition.require_room(newcomers[partition])
                    newcomers[partition] += 1
                partition.touched.add(share.name)
                succession = partition.course(share.name).succession
            except Exception as error:
                results[share] = error
                continue
            course = succession.speaker
            is_plain = succession.is_over and share.layouts == self._layouts
            if course.rows + share.answers >= course.renew_at or self._has_posterior_for_each_batch:
                long.append(share)
            elif 0 < share.answers <= _SMALL and is_plain and not share.has_requests:
                small.append(share)
            else:
                others.append(share)
        return long, small, others

    def _run_alone(self, share: Share, results: _Results) -> None:
        try:
            opened = share.partition.course(share.name)
            outcome = results[share] = run_alone(opened, share, self._encoder, self._helper)
            if outcome.learnt and self._has_posterior_for_each_batch:
                outcome.posterior = self.posteriors.make_now(opened.course)
        except Exception as error:
            results[share] = error

    def _run_together(self, shares: list[Share], results: _Results) -> list[Share]:
        """Returns those that are left to be run alone, which finds the one at fault."""
        if len(shares) < 2:
            return shares
        try:
            courses = [share.partition.open_courses[share.name] for share in shares]
            results.update(zip(shares, run_together(courses, shares), strict=True))
        except Exception:
            for share in shares:
                del share.partition.open_courses[share.name]
            return shares
        return []

    def _accept(self, share: Share, outcome: Outcome, output: BatchOutput) -> None:
        partition = share.partition
        name = share.name
        if outcome.learnt:
            partition.changes_in(output).update(partition.open_courses[name].take_changes())
            partition.note_learning(name, outcome.effort, output)
            extra = outcome.posterior.seconds if outcome.posterior else 0.0
            self._metrics.update_seconds.observe(outcome.effort.seconds + extra)
        elif name not in partition.summaries:
            del partition.open_courses[name]  # a request alone does not bring a course into being
        if outcome.posterior is not None:
            self.posteriors.publish_now(partition, name, outcome.posterior, outcome.effort, output)
        output.rankings += outcome.rankings
        output.events["answer"] += outcome.effort.answers
        output.events["repeat"] += share.answers - outcome.effort.answers
        output.events["request"] += len(outcome.rankings)

    def _reject(self, share: Share, error: RejectedError, output: BatchOutput) -> None:
        for message, work in zip(share.messages, share.works, strict=True):
            output.reject(message, error)
            for request in work.requests:
                output.rankings += self._encoder.refusal(work.course, request, error)


def _without(erased: ErasedAnswers, message: Message, work: Work, output: BatchOutput) -> Work:
    """A work record that was a dead letter comes back without passing the router."""
    if not erased:
        return work
    place = (*PartitionId.of(message), message.offset() or 0)
    answers = zip(work.attempts.students, work.sources.tolist(), work.each_topic(), strict=True)
    kept = [
        all(one.follows(*place) for one in erased.covering(work.course, *answer))
        for answer in answers
    ]
    output.events["erased"] += kept.count(False)
    return work if all(kept) else work.take(np.flatnonzero(kept))
