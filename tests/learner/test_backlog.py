import pytest
from confluent_kafka import Message
from hypothesis import given, settings
from hypothesis import strategies as st

from streambma.kafka.clients import PartitionId
from streambma.learner.pipeline import backlog
from streambma.learner.pipeline.backlog import Backlog, Batch, BatchLimit
from streambma.settings.loading import load_settings

RESPONSES = "streambma.responses"
WORK = "streambma.work"


def new(max_events=50_000, given=None):
    return Backlog(load_settings(None, {}, given or {}), BatchLimit(max_events))


def answers(partition, times, first=0):
    return [
        Message(RESPONSES, partition, offset, value=b"answer", timestamp=(1, time))
        for offset, time in enumerate(times, first)
    ]


def work(*keys, size=10):
    return [Message(WORK, 0, offset, key, b"w" * size) for offset, key in enumerate(keys)]


def times_of(batch):
    return [message.timestamp()[1] for message in batch.inputs]


def test_a_batch_stays_until_it_is_removed_and_names_the_offsets_after_it():
    waiting = new(max_events=4)
    waiting.add(answers(0, [1, 2, 3], first=7) + answers(1, [4, 5]) + work(b"a"), {})
    assert waiting.room(None) == 0
    offsets = waiting.next_batch(None).offsets()
    assert offsets == {(RESPONSES, 0): 10, (RESPONSES, 1): 1, (WORK, 0): 1}
    assert waiting.next_batch(None).offsets() == offsets
    waiting.add(answers(0, [6], first=10), {})
    waiting.remove(offsets)
    assert waiting.first_offsets() == {(RESPONSES, 1): 1, (RESPONSES, 0): 10}
    assert waiting.room(None) == 2
    waiting.clear()
    assert not waiting


def test_answers_wait_for_a_partition_that_may_have_earlier_ones():
    waiting = new()
    waiting.add(answers(0, [10, 30, 50]) + answers(1, [20, 40]), {})
    first, second, third = (PartitionId(RESPONSES, number) for number in range(3))
    assert waiting.slowest([first, second]) == second
    assert times_of(waiting.next_batch(second)) == [10, 20, 30, 40]
    assert times_of(waiting.next_batch(waiting.slowest([first, third]))) == []
    assert times_of(waiting.next_batch(None)) == [10, 20, 30, 40, 50]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.integers(0, 20)), min_size=1, max_size=4), st.integers(1, 9))
def test_whatever_the_times_each_partition_keeps_its_order_and_nothing_is_left(times, limit):
    waiting = new(limit)
    for partition, own in enumerate(times):
        waiting.add(answers(partition, own[:2]), {})
        waiting.add(answers(partition, own[2:], first=2), {})
    taken = []
    while batch := waiting.next_batch(None):
        assert len(batch.inputs) <= limit
        taken += batch.inputs
        waiting.remove(batch.offsets())
    for partition, own in enumerate(times):
        assert [m.offset() for m in taken if m.partition() == partition] == list(range(len(own)))


@pytest.mark.parametrize("again", [answers(0, [1], 6), answers(1, [1], 4), answers(2, [1]) * 2])
def test_a_message_from_before_the_position_or_the_start_is_never_taken(again):
    waiting = new()
    starts = {(RESPONSES, 0): 5, (RESPONSES, 1): 5}
    waiting.add(answers(0, [1, 1], first=5), starts)
    waiting.remove({PartitionId(RESPONSES, 0): 7})
    with pytest.raises(backlog.RewoundError):
        waiting.add(again, starts)


def test_nothing_follows_an_erasure_in_its_batch():
    waiting = new()
    waiting.add(work(b"a", None, b"a"), {})
    assert len(waiting.next_batch(None).work) == 2


@pytest.mark.parametrize(
    ("given", "most"), [({}, 128), ({"edition": 2}, 512), ({"model.method": "per-model"}, 8)]
)
def test_a_batch_holds_only_so_many_courses(given, most):
    waiting = new(given=given)
    waiting.add(work(b"0", *(b"%d" % course for course in range(600))), {})
    assert len(waiting.next_batch(None).work) == most + 1


@pytest.mark.parametrize(("max_events", "fitting"), [(10, 2), (1, 1)])
def test_large_work_records_fill_a_batch_but_one_always_fits(max_events, fitting):
    waiting = new(max_events)
    waiting.add(work(b"a", b"a", b"a", size=300), {})
    assert len(waiting.next_batch(None).work) == fitting


def test_when_it_is_full_the_largest_partitions_pause_until_they_are_needed(monkeypatch):
    monkeypatch.setattr(backlog, "_MAX_BYTES", 2_000)
    waiting = new()
    large = PartitionId(RESPONSES, 0)
    waiting.add(answers(0, range(8)) + answers(1, [0]), {})
    assert waiting.to_pause(set()) == set()
    waiting.add(answers(0, [8], first=8), {})
    assert waiting.to_pause(set()) == {large}
    waiting.remove({large: 3})
    assert waiting.to_pause({large}) == {large}
    waiting.add(answers(1, range(1, 7), first=1), {})
    waiting.remove({large: 9})
    assert waiting.to_pause({large}) == set()


def test_the_limit_halves_after_a_slow_failure_and_doubles_after_a_quick_commit():
    limit = BatchLimit(1_000)
    outcomes = [(False, False), (False, True), (False, True), (True, True), *[(True, False)] * 4]
    limits = []
    for committed, was_slow in outcomes:
        batch = Batch(answers(0, range(min(limit.inputs, 300))), [])
        limit.adjust(batch, committed=committed, was_slow=was_slow)
        limits.append(limit.inputs)
    assert limits == [1_000, 150, 75, 75, 150, 300, 600, 600]


def test_quick_commits_of_other_things_do_not_undo_a_smaller_limit_on_work():
    limit = BatchLimit(1_000)
    limit.adjust(Batch([], work(b"a", size=48_000)), committed=False, was_slow=True)
    for other in (Batch([], []), Batch(answers(0, range(1_000)), []), Batch([], work(b"a"))):
        limit.adjust(other, committed=True, was_slow=False)
    assert (limit.inputs, limit.work) == (1_000, 500)
    limit.adjust(Batch([], work(b"a"), leaves_work=True), committed=True, was_slow=False)
    assert limit.work == 1_000
