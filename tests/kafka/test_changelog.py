"""The changelog's follower stores whole, committed transactions, with marks and without."""

import random
import time
from contextlib import closing

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import NewTopic

from streambma.kafka import changelog
from streambma.kafka.changelog import LAST_HEADER, ChangelogFollower, PartitionCopy
from streambma.kafka.clients import Clients
from streambma.settings.loading import load_settings
from streambma.store import keys
from streambma.store.metadata import ChangelogPosition
from streambma.store.rocks import Store

KEYS = [b"k%03d" % number for number in range(200)]


class Writer:
    """Each transaction gives every key the same value."""

    def __init__(self, rig, name, is_marked):
        self._topic = rig.topic("changelog")
        self._is_marked = is_marked
        self.producer = Producer(
            {"bootstrap.servers": rig.broker, "transactional.id": f"{rig.prefix}-{name}"}
        )
        self.producer.init_transactions(60)

    def send(self, value, some=KEYS):
        for key in some:
            headers = {LAST_HEADER: ""} if self._is_marked and key == KEYS[-1] else None
            self.producer.produce(self._topic, value, key, 0, headers=headers)
        assert self.producer.flush(60) == 0

    def commit(self, value):
        self.producer.begin_transaction()
        self.send(value)
        self.producer.commit_transaction(60)


@pytest.fixture
def following(rig):
    topic = rig.topic("changelog")
    rig.admin.create_topics([NewTopic(topic, 1)])[topic].result()
    clients = Clients(load_settings(rig.config(), {}))
    with closing(Store(rig.state())) as store, closing(ChangelogFollower(clients, store)) as one:
        one.follow([0])
        one.catch_up()

        def step():
            """The values that the store shows after one more slice."""
            one.read(0.02)
            one.write()
            return set(store.read(0, KEYS))

        yield one, step


@pytest.mark.parametrize("is_marked", [True, False])
def test_only_whole_committed_transactions_are_shown(rig, following, monkeypatch, is_marked):
    monkeypatch.setattr(changelog, "_SLICE", 30)
    follower, step = following
    writer = Writer(rig, "a", is_marked)
    writer.commit(b"1")
    writer.producer.begin_transaction()
    writer.send(b"aborted")
    writer.producer.abort_transaction(60)
    writer.commit(b"2")
    seen = []
    rig.until(lambda: seen.append(step()) or seen[-1] == {b"2"}, "the second transaction")
    assert len(seen) > 10
    assert all(one in ({None}, {b"1"}, {b"2"}) for one in seen)
    assert follower.is_whole or rig.until(lambda: step() and follower.is_whole, "a boundary")
    assert {b"1"} in seen or not is_marked


@pytest.mark.parametrize("is_marked", [True, False])
def test_a_last_stable_offset_within_a_transaction_is_no_boundary(rig, following, is_marked):
    """An evicted learner can leave a transaction open amid the records of its successor."""
    follower, step = following
    owner, evicted = Writer(rig, "a", is_marked), Writer(rig, "b", is_marked)
    for writer in (owner, evicted):
        writer.producer.begin_transaction()
    owner.send(b"1", KEYS[:100])
    evicted.send(b"aborted", KEYS[:5])
    owner.send(b"1", KEYS[100:])
    owner.producer.commit_transaction(60)
    committed_at = time.time()
    copy = follower.copies[0]
    rig.until(lambda: step() == {None} and copy.offset == 100 and copy.end > 200, "the first half")
    assert all(step() == {None} for _ in range(15))
    assert copy.current_at < committed_at
    evicted.producer.abort_transaction(60)
    rig.until(lambda: step() == {b"1"} and copy.current_at > committed_at, "the whole")


@pytest.mark.parametrize("seed", range(20))
def test_a_copy_that_calls_itself_whole_is_a_true_state_no_older_than_it_says(seed, monkeypatch):
    """Transactions come in random slices, some too large for memory, amid long silences."""
    monkeypatch.setattr(changelog, "_MOST_WAITING_BYTES", 1_500)
    chance = random.Random(seed)
    copy = PartitionCopy(ChangelogPosition(0, 0.0), 0)
    records, states, stored = [], [(0.0, {})], {}
    now, read, was = 0.0, 0, set()
    for step in range(600):
        now += 40 if chance.random() < 0.01 else 0.1
        if step < 500 and chance.random() < 0.3:
            written = dict.fromkeys(chance.sample(KEYS, chance.choice([1, 5, 40])), b"%d" % step)
            records += [(key, value, key == [*written][-1]) for key, value in written.items()]
            states.append((now, states[-1][1] | written))
        if chance.random() < 0.4:
            copy.note_end(len(records), now)
        for key, value, is_last in records[read : read + chance.randrange(25)]:
            copy.add(read, key, value)
            read += 1
            if is_last:
                copy.end_transaction()
        stored |= copy.take(now)
        shown = {key: value for key, value in stored.items() if key != keys.POSITION}
        was.add(copy.is_whole)
        if copy.is_whole:
            due = sum(at <= copy.current_at for at, _ in states)
            assert shown in [state for _, state in states[due - 1 :]]
    assert was == {True, False}
    assert copy.is_whole
    assert shown == states[-1][1]


def test_a_copy_that_is_far_behind_trusts_no_mark_as_compaction_may_have_passed():
    copy = PartitionCopy(ChangelogPosition(0, 0.0), 0)
    copy.note_end(0, 1_000.0)
    copy.take(1_000.0)
    copy.add(7, b"k", b"what is left of a transaction")
    copy.end_transaction()
    assert copy.take(1_100.0) == {}
    copy.note_end(9, 1_100.0)
    copy.add(8, b"j", b"the latest")
    copy.end_transaction()
    assert copy.take(1_100.1).keys() == {b"k", b"j", keys.POSITION}
