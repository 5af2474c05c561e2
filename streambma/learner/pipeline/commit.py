"""The commit order: first Kafka, in one transaction, then the local store, and then memory."""

import threading
import time
from collections.abc import Callable, Mapping
from functools import partial

from confluent_kafka import KafkaError, Message

from streambma.kafka.changelog import LAST_HEADER
from streambma.kafka.clients import Clients
from streambma.kafka.group import Assignment, to_commit
from streambma.kafka.transactions import ProducerLostError, TransactionalProducer
from streambma.learner.pipeline.backlog import Batch, BatchLimit
from streambma.learner.state.pending import PendingBatch
from streambma.monitoring.health import Health
from streambma.store import keys
from streambma.store.metadata import ChangelogPosition
from streambma.store.rocks import Store
from streambma.wire.sources import PREDICTION_HEADER, WORK_HEADER

_WRITTEN_ROLES = ("work", "changelog", "posteriors", "predictions", "rankings", "dead_letters")


class Committer:
    def __init__(
        self,
        clients: Clients,
        store: Store,
        topic_ids: Mapping[str, str],
        batch_limit: BatchLimit,
        health: Health,
    ) -> None:
        settings = clients.settings
        name = f"{settings.group}-{settings.kafka.instance or store.instance()}"
        self._producer = TransactionalProducer(clients, name)
        self._store = store
        self._topic_ids = topic_ids
        self._batch_limit = batch_limit
        self._health = health
        self._topic = settings.topics.name
        self._changelog_ends: dict[int, int] = {}

    def start(self, stop: threading.Event) -> None:
        def tick() -> None:
            self._report_wait()
            if stop.is_set():
                raise ProducerLostError("the service is stopping")

        self._producer.start(map(self._topic, _WRITTEN_ROLES), tick)

    def commit(
        self,
        batch: Batch,
        pending: PendingBatch,
        assignment: Assignment,
        keep_alive: Callable[[], None],
    ) -> None:
        """Commit a micro-batch. The store may be left behind Kafka, but is never ahead of it."""

        def tick() -> None:
            self._report_wait()
            keep_alive()

        offsets = to_commit(pending.offsets, self._topic_ids)
        send = partial(self._send, pending)
        started = time.monotonic()
        committed = False
        try:
            self._producer.transact(send, offsets, assignment.group_metadata, tick)
            committed = True
        finally:
            was_slow = time.monotonic() - started > self._producer.timeout_s / 4
            self._batch_limit.adjust(batch, committed=committed, was_slow=was_slow)
        self._write_store(pending)
        pending.commit()

    def close(self) -> None:
        self._producer.close()

    def _report_wait(self) -> None:
        health = self._health
        health.beat(self._producer.trouble or health.waiting_for, trouble="Kafka does not answer")

    def _send(self, pending: PendingBatch) -> None:
        self._changelog_ends.clear()
        send = self._producer.send
        for at, (partition, key, value) in enumerate(pending.work):
            named = _header(WORK_HEADER, pending.work_sources.get(at))
            send(self._topic("work"), value, key, partition, headers=named)
        for key, posterior, headers in pending.posteriors:
            send(self._topic("posteriors"), posterior, key, headers=headers)
        self._send_predictions(pending)
        self._producer.send_all(self._topic("rankings"), pending.rankings)
        for letter in pending.dead_letters:
            send(self._topic("dead_letters"), letter.value, letter.key, headers=letter.all_headers)
        changelog = self._topic("changelog")
        for partition, changes in pending.changes.items():
            *others, (last_key, last_value) = changes.items()
            self._producer.send_all(changelog, others, partition)
            mark = {LAST_HEADER: ""}
            send(
                changelog, last_value, last_key, partition, headers=mark, on_delivery=self._note_end
            )

    def _send_predictions(self, pending: PendingBatch) -> None:
        topic = self._topic("predictions")
        if not any(pending.prediction_sources):
            self._producer.send_all(topic, pending.predictions)
            return
        for (key, value), source in zip(
            pending.predictions, pending.prediction_sources, strict=True
        ):
            self._producer.send(topic, value, key, headers=_header(PREDICTION_HEADER, source))

    def _note_end(self, error: KafkaError | None, message: Message) -> None:
        if error is None:
            self._changelog_ends[message.partition() or 0] = (message.offset() or 0) + 1

    def _write_store(self, pending: PendingBatch) -> None:
        for partition, changes in pending.changes.items():
            position = ChangelogPosition(self._changelog_ends[partition], time.time())
            changes[keys.POSITION] = position.encode()
        if pending.changes:
            self._store.write(pending.changes)


def _header(name: str, value: str | None) -> dict[str, str] | None:
    return {name: value} if value else None
