"""Keep a reader's store following the changelog, whatever becomes of Kafka or of the store."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import closing, suppress
from typing import NamedTuple, TypeVar

from confluent_kafka import KafkaException

from streambma.course.warm_up import warm_up
from streambma.deadline import in_background
from streambma.errors import StateError, UnreachableError
from streambma.kafka.changelog import ChangelogFollower, may_miss_deletions
from streambma.kafka.clients import Clients
from streambma.kafka.topics import find_topic_ids
from streambma.monitoring.reader_metrics import ReaderMetrics
from streambma.reader.replica import Replica
from streambma.store.rocks import Store

_Result = TypeVar("_Result")
_POLL_S = 0.05
_CHECK_SOURCE_EVERY_S = 5.0
# A client that has given nothing for this long may know only brokers that are gone.
_RECONNECT_AFTER_S = 20.0
# The reader begins to answer only from a copy that is younger than this.
_FIRST_AGE_S = 5.0

log = logging.getLogger(__name__)


class Source(NamedTuple):
    """What identifies a changelog. A copy of one is of no use for another."""

    cluster_id: str | None
    topic: str
    topic_id: str | None  # None if `topics.check` is off
    partitions: int


class _StoppedError(Exception):
    pass


class FollowLoop:
    def __init__(
        self,
        clients: Clients,
        store: Store,
        replica: Replica,
        metrics: ReaderMetrics,
        stop: threading.Event,
    ) -> None:
        self.turned_at = time.monotonic()
        self._clients = clients
        self._store = store
        self._replica = replica
        self._metrics = metrics
        self._stop = stop
        self._damage: StateError | None = None
        self._is_untried = False  # whether the store was empty, and has not answered since

    def note_damage(self, error: StateError) -> None:
        """A call has found the store damaged."""
        self._damage = error

    def run(self) -> None:
        """Until it is stopped. It raises an error that a rebuild does not mend."""
        with suppress(_StoppedError):
            if not self._store.has_run():  # then an absent broker is more likely a wrong setting
                self._await(self._clients.connect)
            while True:
                try:
                    self._follow(self._await_source())
                except StateError as error:
                    if self._is_untried:
                        raise
                    log.warning("%s; rebuilding the reader's store from the changelog", error)
                    self._metrics.rebuilds.inc()
                    self._replica.reset("rebuilding its store")
                    self._store.destroy()
                    self._damage = None

    def _follow(self, source: Source) -> None:
        self._claim_store(source)
        replica = self._replica
        replica.reset("catching up with the changelog", source.partitions)
        with closing(ChangelogFollower(self._clients, self._store)) as follower:
            follower.follow(range(source.partitions))
            checking = in_background(self._find_source)
            checked_at = heard_at = time.monotonic()
            compiling: Future[None] | None = None
            while True:
                self._turn()
                if self._read(follower) or replica.age < _FIRST_AGE_S:
                    heard_at = self.turned_at
                elif self.turned_at > heard_at + _RECONNECT_AFTER_S:
                    self._clients.replace_admin(self._clients.admin)
                    follower.reconnect()
                    heard_at = self.turned_at
                if not replica.waiting_for and may_miss_deletions(replica.current_at):
                    raise StateError("the copy is so old that it may have missed an erasure")
                replica.write(follower)
                self._metrics.lag.values = {(n,): copy.lag for n, copy in follower.copies.items()}
                if checking.done() and self.turned_at > checked_at + _CHECK_SOURCE_EVERY_S:
                    if checking.exception() is None and checking.result() != source:
                        raise StateError(f"{source.topic} is no longer the same topic")
                    checking, checked_at = in_background(self._find_source), self.turned_at
                if replica.waiting_for and follower.is_whole:
                    compiling = compiling or in_background(self._compile)
                    self._open_if_ready(compiling)

    def _read(self, follower: ChangelogFollower) -> int:
        if self._damage:
            raise self._damage
        try:
            return follower.read(_POLL_S)
        except KafkaException as error:
            log.warning("reading afresh: %s", self._clients.text(error.args[0]))
            follower.reconnect()
            self._stop.wait(0.5)
            return 0

    def _open_if_ready(self, compiling: "Future[None]") -> None:
        replica = self._replica
        if not compiling.done():
            replica.waiting_for = "compiling kernels"
        elif self._store.is_purging:
            replica.waiting_for = "removing erased records from its files"
        elif replica.age < _FIRST_AGE_S:
            compiling.result()
            replica.waiting_for = None
            self._is_untried = False
            log.info("the reader is ready")

    def _compile(self) -> None:
        """No call should wait for a kernel."""
        wanted = self._clients.settings.specification
        shapes = self._replica.shapes() or [wanted.shape]
        for shape in {repr(shape): shape for shape in shapes}.values():
            own = wanted.reshaped(shape)
            warm_up(own.predictors, own.options)

    def _claim_store(self, source: Source) -> None:
        """Empty a store that is a copy of another changelog."""
        name = repr(tuple(source)).encode()
        note = self._store.directory / "source"
        self._is_untried = not self._store.has_run()
        try:
            if not (note.exists() and note.read_bytes() == name):
                self._is_untried = True
                self._store.destroy()
                note.write_bytes(name)
        except OSError as error:
            raise StateError(f"cannot write {note}: {error.strerror}") from None

    def _await_source(self) -> Source:
        """Wait for Kafka, and for a learner to have made the changelog."""
        while True:
            try:
                return self._await(self._find_source)
            except UnreachableError as error:
                if self._replica.waiting_for != (waiting := f"waiting: {error}"):
                    log.warning("%s", waiting)
                self._replica.waiting_for = waiting
                self._clients.replace_admin(self._clients.admin)
                self._stop.wait(0.5)

    def _find_source(self) -> Source:
        clients = self._clients
        topic = clients.settings.topics.name("changelog")
        cluster = clients.connect()
        clients.admin.poll(0)
        if topic not in cluster.topics or not (partitions := cluster.topics[topic].partitions):
            raise UnreachableError(
                f"the topic {topic} is missing or not permitted. Start `streambma run` with the "
                "same settings, and grant the reader Read on that topic"
            )
        topic_id = find_topic_ids(clients, [topic]).get(topic)
        return Source(cluster.cluster_id, topic, topic_id, len(partitions))

    def _await(self, step: Callable[[], _Result]) -> _Result:
        attempt = in_background(step)
        self._turn()
        while not wait([attempt], 0.2).done:
            self._turn()
        return attempt.result()

    def _turn(self) -> None:
        self.turned_at = time.monotonic()
        if self._stop.is_set():
            raise _StoppedError
