"""A transactional producer that tells the three outcomes of a transaction apart.

librdkafka's calls do not all keep their timeouts (its issues 5456 and 5511). So each transaction
runs on a thread that can be abandoned. The next producer of the same name fences this one.
"""

import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from streambma.deadline import in_background, try_for
from streambma.errors import BrokerError
from streambma.kafka.clients import SOCKET_TIMEOUT_MS, Clients, is_unanswered

_CALL_TIMEOUT_S = 2.0
_TICK_S = 0.5
# Counted in ticks, so that a pause of the whole process is not held against the broker.
_TICKS_WITHOUT_ACTIVITY = 24
# A transaction that fails for one of these would fail again and again.
_FATAL = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.INVALID_TRANSACTION_TIMEOUT,
    KafkaError.INVALID_RECORD,
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError.RECORD_LIST_TOO_LARGE,
)
# A broker that is starting can deny a topic, and the producer then remembers that.
_NEEDS_NEW_PRODUCER = (KafkaError._UNKNOWN_TOPIC, KafkaError._UNKNOWN_PARTITION)

# Closing tries to abort, which a producer that is given up often cannot. Its successor does.
warnings.filterwarnings("ignore", "Producer abort_transaction failed during close")


class AbortedError(Exception):
    """The transaction did not commit. What memory holds beyond the store must be dropped."""


class ProducerLostError(Exception):
    """The producer is unusable, and the transaction's outcome unknown. Only Kafka can say."""


class FencedError(ProducerLostError):
    """Another producer has taken this one's name."""


class TransactionalProducer:
    def __init__(self, clients: Clients, name: str) -> None:
        self._clients = clients
        timeout_ms = clients.milliseconds("producer", "transaction.timeout.ms", 30_000)
        self.timeout_s = timeout_ms / 1000
        self._new_producer = partial(
            clients.producer,
            transactional_id=name,
            transaction_timeout_ms=timeout_ms,
            socket_timeout_ms=min(SOCKET_TIMEOUT_MS, timeout_ms),
            request_timeout_ms=SOCKET_TIMEOUT_MS,
            linger_ms=20,  # a commit flushes, so this only makes for fuller batches
        )
        self._producer = self._new_producer()
        self._topics: list[str] = []
        self._task: Future[None] | None = None
        self._calls_done = 0
        self._is_closed = False
        self.trouble: str | None = None

    def start(self, topics: Iterable[str], tick: Callable[[], None]) -> None:
        """End any transaction that an earlier producer of this name has left open."""
        self._topics = list(topics)

        def begin() -> None:
            try:
                self._retry(self._producer.init_transactions)
                # The first record to a topic would otherwise wait a second for its metadata.
                for topic in self._topics:
                    self._retry(partial(self._producer.list_topics, topic))
            except KafkaException as error:
                cause = error.args[0]
                text = f"cannot begin transactions: {self._clients.text(cause)}"
                is_lasting = cause.code() in (*_FATAL, KafkaError._UNSUPPORTED_FEATURE)
                raise BrokerError(text) if is_lasting else ProducerLostError(text) from None

        self._run(begin, tick)

    def transact(
        self,
        send: Callable[[], None],
        offsets: list[TopicPartition],
        group_metadata: object,
        tick: Callable[[], None],
    ) -> None:
        """Commit these offsets with all that `send` sends. `tick` is called while that lasts."""

        def transaction() -> None:
            producer = self._producer
            started = time.monotonic()
            try:
                producer.begin_transaction()
                send()
                self._retry(partial(producer.send_offsets_to_transaction, offsets, group_metadata))
                self._retry(producer.commit_transaction)
            except KafkaException as error:
                raise self._abort(error.args[0], time.monotonic() - started) from None

        try:
            self._run(transaction, tick)
        except AbortedError:
            self._begin_epoch(tick)
            raise

    def send(self, *record: Any, **more: Any) -> None:
        """It takes the arguments of `Producer.produce`."""
        while not self._is_closed:
            try:
                return self._producer.produce(*record, **more)
            except BufferError:
                # The queue drains, or its records time out and fail the transaction.
                self._calls_done += self._producer.poll(0.05)
        raise ProducerLostError("it has been closed")

    def send_all(
        self, topic: str, records: Iterable[tuple[bytes, bytes | None]], partition: int = -1
    ) -> None:
        produce = self._producer.produce
        for key, value in records:
            try:
                produce(topic, value, key, partition)
            except BufferError:
                self.send(topic, value, key, partition)

    def close(self) -> None:
        def release() -> None:
            self._producer.purge()
            if self._task is not None:
                wait([self._task])  # a client must outlive every call on it
            self._producer.purge()
            self._producer.close()

        self._is_closed = True
        try_for(_CALL_TIMEOUT_S + 1, release)

    def _begin_epoch(self, tick: Callable[[], None]) -> None:
        """After an abort, librdkafka reuses the sequence numbers of records that got no reply.

        If the broker had written those, it would take the new ones for repeats, and drop them.
        """
        spent = self._producer
        self._producer = self._new_producer()
        try_for(_CALL_TIMEOUT_S, spent.close)
        self.start(self._topics, tick)

    def _run(self, work: Callable[[], None], tick: Callable[[], None]) -> None:
        self._task = task = in_background(work)
        activity = None
        idle_ticks = 0
        while not wait([task], _TICK_S).done:
            before = activity
            activity = (self._calls_done, len(self._producer))
            idle_ticks = idle_ticks + 1 if activity == before else 0
            if idle_ticks >= _TICKS_WITHOUT_ACTIVITY:
                raise ProducerLostError(self.trouble or "Kafka does not answer")
            tick()
        self.trouble = None
        task.result()

    def _retry(self, call: Callable[[float], object]) -> None:
        """Repeat a call for as long as its error is retriable."""
        while not self._is_closed:
            try:
                call(_CALL_TIMEOUT_S)
            except KafkaException as error:
                cause = error.args[0]
                is_retriable = cause.retriable() or is_unanswered(cause)
                if not is_retriable or cause.txn_requires_abort() or cause.fatal():
                    raise
                self.trouble = f"Kafka does not answer ({cause.name()})"
                time.sleep(0.1)
            else:
                self._calls_done += 1
                return
        raise ProducerLostError("it has been closed")

    def _abort(self, cause: KafkaError, seconds: float) -> Exception:
        if cause.code() == KafkaError._STATE:  # an earlier record has failed; ask why
            try:
                self._producer.begin_transaction()
            except KafkaException as error:
                cause = error.args[0]
        text = self._clients.text(cause)
        outcome: Exception = AbortedError(text)
        try:
            self._retry(self._producer.abort_transaction)
        except KafkaException as error:
            # The broker also fences a producer whose transaction has timed out.
            is_fenced = KafkaError._FENCED in (cause.code(), error.args[0].code())
            is_fenced &= seconds < self.timeout_s / 2
            outcome = FencedError(text) if is_fenced else ProducerLostError(text)
        if cause.code() in _FATAL:
            return BrokerError(
                f"Kafka refuses the service's records: {text}. Nothing is lost: see that its "
                "topics take records of 1 MB and may be written, and start again"
            )
        return ProducerLostError(text) if cause.code() in _NEEDS_NEW_PRODUCER else outcome
