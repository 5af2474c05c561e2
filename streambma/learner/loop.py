"""An answer's way through one member of the consumer group: poll, route, update, commit."""

import logging
import time
from contextlib import ExitStack, closing

from streambma.kafka.group import GroupConsumer
from streambma.kafka.transactions import AbortedError
from streambma.learner.context import Context
from streambma.learner.group.monitor import Monitor
from streambma.learner.group.rebalance import Rebalancer
from streambma.learner.group.restore import Restorer
from streambma.learner.housekeeping import Housekeeping
from streambma.learner.pipeline.backlog import Batch
from streambma.learner.pipeline.commit import Committer
from streambma.learner.pipeline.poll import Poller
from streambma.learner.state.pending import PendingBatch
from streambma.threads import computing_pool
from streambma.wire.avro.registry import RegistryUnavailableError

_REGISTRY_RETRY_S = 1.0

log = logging.getLogger(__name__)


class ProcessingLoop:
    """The loop over one set of Kafka clients. When one of them fails, a new loop begins."""

    def __init__(self, context: Context, cleanup: ExitStack) -> None:
        self._context = context
        self._health = context.health
        self._posteriors = context.updater.posteriors
        self._stage = context.metrics.stage_seconds.labels
        committer = Committer(
            context.clients,
            context.store,
            context.layout.topic_ids,
            context.batch_limit,
            context.health,
        )
        self._committer = cleanup.enter_context(closing(committer))
        self._committer.start(context.stop)
        restorer = cleanup.enter_context(closing(Restorer(context)))
        consumer = GroupConsumer(context.clients, context.layout.responses)
        self._consumer = cleanup.enter_context(closing(consumer))
        cleanup.callback(context.partitions.suspend)
        self._worker = cleanup.enter_context(computing_pool(1, "courses"))
        self._poller = Poller(self._consumer, context.settings, context.batch_limit)
        self._rebalancer = Rebalancer(context, self._consumer, restorer)
        self._monitor = Monitor(context, self._consumer, self._poller)
        self._housekeeping = Housekeeping(context, self._consumer, self._poller, self._rebalancer)
        self._registry_trouble: str | None = None
        self._route_from = 0.0

    def run(self) -> None:
        while not self._context.stop.is_set():
            with self._stage("poll").time():
                is_busy = self._rebalancer.is_restoring or self._posteriors.is_ready()
                hold_inputs = bool(self._registry_trouble) or self._rebalancer.holds_inputs
                batch = self._poller.poll(wait=not is_busy, hold_inputs=hold_inputs)
            self._rebalancer.advance(idle=not batch)
            try:
                self._process(batch)
            except AbortedError as error:
                log.info("a transaction was aborted, and its events will be read again: %s", error)
                self._context.metrics.transactions.labels("aborted").inc()
                self._health.beat(self._waiting_for(), trouble=str(error))
                self._context.stop.wait(0.1)
            else:
                self._health.beat(self._waiting_for(), trouble=self._monitor.trouble)
            self._monitor.run()
            self._housekeeping.run()

    def _process(self, batch: Batch) -> None:
        """Run one micro-batch. Whatever leaves here before its commit thereby rolls it back."""
        if (assignment := self._rebalancer.assignment) is None:
            return
        if time.monotonic() < self._route_from or self._rebalancer.holds_inputs:
            batch = batch.without_inputs()
        pending = self._housekeeping.begin_batch()
        self._context.updater.segments.write(pending)
        sweeps = self._context.updater.sweeper.is_due()
        if not (batch or pending.offsets or sweeps or self._posteriors.is_ready()):
            return
        require_same_topics = self._monitor.begin_topic_check()
        # Long work, such as choosing a pool, must not cost this member its place in the group.
        computing = self._worker.submit(self._compute, batch, pending, sweeps)
        batch = self._health.await_work(computing, self._poller.keep_alive, self._count_replies)
        pending.offsets |= batch.offsets()
        if self._consumer.assignment is not assignment or not pending.offsets:
            return
        require_same_topics()
        with self._stage("commit").time():
            self._committer.commit(batch, pending, assignment, self._poller.keep_alive)
        self._poller.backlog.remove(pending.offsets)
        self._housekeeping.committed(batch, pending)
        self._note_traffic(batch)

    def _compute(self, batch: Batch, pending: PendingBatch, sweeps: bool) -> Batch:
        """Route, update and sweep, and return the part of the batch that has been covered."""
        self._note_traffic(batch)
        with self._posteriors.around(pending):
            if batch.inputs and not self._route(batch, pending):
                batch = batch.without_inputs()
            if batch.work:
                with self._stage("update").time():
                    self._context.updater.update(batch.work, pending)
            if sweeps:
                self._context.updater.sweeper.sweep(pending)
        pending.seal()
        return batch

    def _route(self, batch: Batch, pending: PendingBatch) -> bool:
        """Route the inputs, or return False if they must wait for the schema registry."""
        try:
            with self._stage("route").time():
                self._context.router.route(batch.inputs, pending)
        except RegistryUnavailableError as error:
            pending.drop_events()
            if self._registry_trouble != str(error):
                log.warning("waiting: %s", error)
            self._registry_trouble = str(error)
            self._route_from = time.monotonic() + _REGISTRY_RETRY_S
            return False
        self._registry_trouble = None
        return True

    def _note_traffic(self, batch: Batch) -> None:
        if batch:
            self._posteriors.note_traffic(is_behind=batch.is_large)

    def _count_replies(self) -> int:
        return self._context.registry.replies if self._context.registry else 0

    def _waiting_for(self) -> str | None:
        if self._rebalancer.waiting_for:
            self._registry_trouble = None  # the inputs that needed it may now be another's
        return self._rebalancer.waiting_for or self._registry_trouble
