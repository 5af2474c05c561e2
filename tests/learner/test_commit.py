"""The commit order, with a real store and a stand-in for the producer."""

from collections import Counter, defaultdict
from types import SimpleNamespace

import pytest
from confluent_kafka import Message

from streambma.kafka.clients import PartitionId
from streambma.kafka.group import Assignment
from streambma.kafka.transactions import AbortedError, ProducerLostError
from streambma.learner.pipeline import commit
from streambma.learner.pipeline.backlog import Batch, BatchLimit
from streambma.learner.state.dead_letter import DeadLetter
from streambma.learner.state.pending import PendingBatch
from streambma.monitoring.health import Health
from streambma.monitoring.metrics import Metrics
from streambma.settings.loading import load_settings
from streambma.store import keys
from streambma.store.metadata import ChangelogPosition
from streambma.store.rocks import Store
from streambma.wire.rejection import Reason

SETTINGS = load_settings(None, {}, {})
TOPIC = SETTINGS.topics.name
BATCH = Batch([Message()] * 100, [])


class RecordingProducer:
    """Numbers records as a broker does, and calls `before_commit` with the transaction open."""

    timeout_s = 30.0
    trouble = None

    def __init__(self):
        self.sent = defaultdict(list)
        self.before_commit = lambda: None
        self._ends = Counter()

    def transact(self, send, offsets, group_metadata, tick):
        self._is_open = True
        send()
        tick()
        self.before_commit()
        self._is_open = False
        self._ends.update(list(self._ends))  # the commit's markers
        self.offsets = [(one.topic, one.partition, one.offset, one.metadata) for one in offsets]
        self.group_metadata = group_metadata

    def send(self, topic, value, key, partition=-1, headers=None, on_delivery=None):
        assert self._is_open
        self.sent[topic, partition].append((key, value, headers) if headers else (key, value))
        if on_delivery:
            on_delivery(None, Message(topic, partition, self._ends[topic, partition]))
        self._ends[topic, partition] += 1

    def send_all(self, topic, records, partition=-1):
        for key, value in records:
            self.send(topic, value, key, partition)


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path)
    store.write({1: {b"gone": b"old"}})
    yield store
    store.close()


@pytest.fixture
def producer(monkeypatch):
    producer = RecordingProducer()
    monkeypatch.setattr(commit, "TransactionalProducer", lambda *_: producer)
    return producer


@pytest.fixture
def limit():
    return BatchLimit(1_000)


@pytest.fixture
def run(store, producer, limit):
    clients = SimpleNamespace(settings=SETTINGS)
    topic_ids = {TOPIC("work"): "id of work"}
    committer = commit.Committer(clients, store, topic_ids, limit, Health(Metrics(10)))

    def run(output, keep_alive=lambda: None):
        committer.commit(BATCH, output, Assignment([], "generation"), keep_alive)

    return run


def every_kind():
    return PendingBatch(
        work=[(2, b"course", b"work")],
        posteriors=[(b"course", b"posterior", {"kind": "quick"})],
        predictions=[(b"ada", b"first"), (b"bo", b"second")],
        rankings=[(b"ada", b"ranking")],
        dead_letters=[DeadLetter(Reason.TOO_MANY_COURSES, b"cy", b"bad", {"reason": "why"}, [])],
        changes={0: {b"a": b"1", b"b": b"2", b"c": b"3"}, 1: {b"gone": None}},
        offsets={PartitionId(TOPIC("work"), 1): 17},
    )


def contents(store):
    return [dict(store.scan(partition, b"")) for partition in (0, 1)]


def positions(store):
    return [ChangelogPosition.decode(own[keys.POSITION]).offset for own in contents(store)]


def fail_with(error):
    def fail():
        raise error

    return fail


def test_every_kind_of_record_is_sent_within_the_transaction(run, producer):
    run(every_kind())
    assert producer.sent == {
        (TOPIC("work"), 2): [(b"course", b"work")],
        (TOPIC("posteriors"), -1): [(b"course", b"posterior", {"kind": "quick"})],
        (TOPIC("predictions"), -1): [(b"ada", b"first"), (b"bo", b"second")],
        (TOPIC("rankings"), -1): [(b"ada", b"ranking")],
        (TOPIC("dead_letters"), -1): [(b"cy", b"bad", [("reason", "why")])],
        (TOPIC("changelog"), 0): [(b"a", b"1"), (b"b", b"2"), (b"c", b"3", {"last": ""})],
        (TOPIC("changelog"), 1): [(b"gone", None, {"last": ""})],
    }


def test_offsets_name_their_topics_id_and_the_generation_of_the_assignment(run, producer):
    run(every_kind())
    assert producer.offsets == [(TOPIC("work"), 1, 17, "id of work")]
    assert producer.group_metadata == "generation"


def test_the_store_changes_only_after_the_transaction_has_committed(run, producer, store):
    seen = []
    producer.before_commit = lambda: seen.extend(contents(store))
    run(every_kind())
    assert seen == [{}, {b"gone": b"old"}]
    after = contents(store)
    for own in after:
        del own[keys.POSITION]
    assert after == [{b"a": b"1", b"b": b"2", b"c": b"3"}, {}]


@pytest.mark.parametrize("outcome", [AbortedError, ProducerLostError])
def test_nothing_reaches_the_store_from_a_transaction_that_failed(run, producer, store, outcome):
    producer.before_commit = fail_with(outcome)
    with pytest.raises(outcome):
        run(every_kind())
    assert contents(store) == [{}, {b"gone": b"old"}]


def test_the_stored_position_follows_each_partitions_last_changelog_record(run, store):
    run(every_kind())
    assert positions(store) == [3, 1]
    run(PendingBatch(changes={1: {b"d": b"4", b"e": b"5"}}))
    assert positions(store) == [3, 4]


def test_the_member_keeps_polling_while_a_transaction_lasts(run):
    polls = []
    run(every_kind(), lambda: polls.append(None))
    assert polls


def test_batches_shrink_after_a_slow_failure_and_grow_after_a_quick_commit(run, producer, limit):
    producer.timeout_s = 0.0
    producer.before_commit = fail_with(AbortedError)
    with pytest.raises(AbortedError):
        run(every_kind())
    assert limit.inputs == 50
    producer.timeout_s = 30.0
    producer.before_commit = lambda: None
    run(every_kind())
    assert limit.inputs == 100
