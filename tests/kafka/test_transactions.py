"""The three outcomes of a transaction, and its deadline, with a scripted client."""

import threading
import time
from types import SimpleNamespace

import pytest
from confluent_kafka import KafkaError, KafkaException

from streambma.errors import BrokerError
from streambma.kafka import transactions
from streambma.kafka.transactions import (
    AbortedError,
    FencedError,
    ProducerLostError,
    TransactionalProducer,
)

SLOW = KafkaError(KafkaError._TIMED_OUT, "slow", retriable=True)
STALE = KafkaError(KafkaError.ILLEGAL_GENERATION, "stale", txn_requires_abort=True)
FENCED = KafkaError(KafkaError._FENCED, "fenced", fatal=True)
BROKEN = KafkaError(KafkaError._FATAL, "broken", fatal=True)
TOO_LARGE = KafkaError(KafkaError.MSG_SIZE_TOO_LARGE, "too large", txn_requires_abort=True)


class ScriptedClient:
    """Each call takes the next step of its script: an error to raise, a function to run or None."""

    def __init__(self, **scripts):
        self._scripts = scripts
        self.calls = []
        self.arguments = {}
        self.queued = 0

    def __len__(self):
        return self.queued

    def __getattr__(self, name):
        def call(*arguments):
            self.calls.append(name)
            self.arguments[name] = arguments
            step = self._scripts[name].pop(0) if self._scripts.get(name) else None
            if isinstance(step, KafkaError):
                raise KafkaException(step)
            return step() if step else 0

        return call


def producer_on(client, timeout_ms=30_000):
    clients = SimpleNamespace(
        milliseconds=lambda *_: timeout_ms, producer=lambda **_: client, text=KafkaError.str
    )
    return TransactionalProducer(clients, "name")


def transact(producer, tick=lambda: None):
    def send():
        producer.send_all("topic", [(b"key", b"value")], 3)

    producer.transact(send, ["offset"], "generation", tick)


def failure(client, **more):
    with pytest.raises((AbortedError, ProducerLostError, BrokerError)) as raised:
        transact(producer_on(client, **more))
    return raised.type


@pytest.fixture
def release(monkeypatch):
    """Ticks are short, and a call that waits for this hangs until the test ends."""
    monkeypatch.setattr(transactions, "_TICK_S", 0.005)
    event = threading.Event()
    yield event
    event.set()


def test_records_and_offsets_go_in_one_transaction():
    client = ScriptedClient()
    transact(producer_on(client))
    assert client.calls == [
        "begin_transaction",
        "produce",
        "send_offsets_to_transaction",
        "commit_transaction",
    ]
    assert client.arguments["send_offsets_to_transaction"][:2] == (["offset"], "generation")


def test_a_commit_that_timed_out_is_asked_for_again_and_never_aborted():
    client = ScriptedClient(commit_transaction=[SLOW])
    producer = producer_on(client)
    transact(producer)
    assert client.calls[-3:] == ["send_offsets_to_transaction", *["commit_transaction"] * 2]
    assert producer.trouble is None


def test_a_record_waits_for_room_in_the_queue():
    def full():
        raise BufferError

    client = ScriptedClient(produce=[full, full])
    transact(producer_on(client))
    assert client.calls[1:5] == ["produce", "produce", "poll", "produce"]
    assert client.arguments["produce"] == ("topic", b"value", b"key", 3)


@pytest.mark.parametrize("call", ["produce", "send_offsets_to_transaction", "commit_transaction"])
def test_a_failure_at_any_step_is_aborted_and_a_new_producer_begins(call):
    client = ScriptedClient(**{call: [STALE]})
    assert failure(client) is AbortedError
    assert client.calls[-4:] == [call, "abort_transaction", "close", "init_transactions"]


def test_a_timeout_that_requires_an_abort_is_not_retried():
    expired = KafkaError(KafkaError._TIMED_OUT, "expired", txn_requires_abort=True)
    assert failure(ScriptedClient(commit_transaction=[expired])) is AbortedError


def test_the_outcome_is_unknown_if_the_abort_fails_too():
    client = ScriptedClient(commit_transaction=[BROKEN], abort_transaction=[BROKEN])
    assert failure(client) is ProducerLostError


@pytest.mark.parametrize(("timeout_ms", "outcome"), [(30_000, FencedError), (1, ProducerLostError)])
def test_fencing_means_a_rival_only_if_the_transaction_cannot_have_timed_out(timeout_ms, outcome):
    client = ScriptedClient(
        produce=[lambda: time.sleep(0.002)], commit_transaction=[FENCED], abort_transaction=[FENCED]
    )
    assert failure(client, timeout_ms=timeout_ms) is outcome


def test_a_topic_that_the_client_has_given_up_on_needs_a_new_producer():
    client = ScriptedClient(produce=[KafkaError(KafkaError._UNKNOWN_TOPIC, "unknown")])
    assert failure(client) is ProducerLostError


def test_a_refusal_that_would_recur_stops_the_service_even_if_a_later_record_meets_it():
    assert failure(ScriptedClient(commit_transaction=[TOO_LARGE])) is BrokerError
    client = ScriptedClient(
        begin_transaction=[None, TOO_LARGE], produce=[KafkaError(KafkaError._STATE, "state")]
    )
    assert failure(client) is BrokerError


@pytest.mark.parametrize(
    ("code", "outcome"),
    [
        (KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED, BrokerError),
        (KafkaError._FATAL, ProducerLostError),
    ],
)
def test_a_failed_start_says_whether_it_would_fail_again(code, outcome):
    client = ScriptedClient(init_transactions=[KafkaError(code, "no", fatal=True)])
    with pytest.raises(outcome, match="cannot begin transactions: no"):
        producer_on(client).start(["topic"], lambda: None)


def test_a_call_that_hangs_is_abandoned_and_never_commits_later(release):
    client = ScriptedClient(send_offsets_to_transaction=[release.wait])
    producer = producer_on(client)
    ticks = []

    def tick():
        ticks.append(None)
        assert len(ticks) < 100

    with pytest.raises(ProducerLostError, match="does not answer"):
        transact(producer, tick)
    assert len(ticks) >= 24
    threading.Timer(0.05, release.set).start()
    producer.close()
    assert "commit_transaction" not in client.calls
    assert client.calls[-1] == "close"


def test_a_slow_commit_has_no_deadline_while_its_queue_drains(release):
    client = ScriptedClient(commit_transaction=[release.wait])
    client.queued = 60

    def deliver():
        client.queued = max(client.queued - 1, 0)
        if client.queued == 1:
            release.set()

    transact(producer_on(client), deliver)
    assert release.is_set()
