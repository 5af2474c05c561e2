"""A partition's life, and what a micro-batch does to it, without a broker."""

import time
from dataclasses import replace

import pytest

from streambma.errors import StateError
from streambma.learner.state import partitions
from streambma.learner.state.partition import State
from streambma.learner.state.pending import PendingBatch
from streambma.learner.state.schedule import Budget, LearningCost, QuickSchedule, SettleSchedule
from streambma.settings.sections import BatchSettings
from streambma.store import keys
from streambma.wire.changes import Change
from tests.broker.rig import FEW_PREDICTORS
from tests.course import examples
from tests.inference.streams import assert_same_state
from tests.learner.steps import Steps

ANSWERS = examples.answers(120)
SETTINGS = FEW_PREDICTORS | {"batch.settle_after_ms": 0}


@pytest.fixture
def steps(tmp_path):
    """Three work records of one course, of which the first is committed."""
    steps = Steps(tmp_path / "a", SETTINGS)
    for first in (0, 40, 80):
        steps.route(ANSWERS[first : first + 40])
    steps.step()
    yield steps
    steps.store.close()


def rebalance(steps, numbers, committed=0):
    steps.partitions.suspend()
    steps.partitions.assign(numbers)
    for number in numbers:
        steps.partitions[number].run(committed)


def gauged(steps):
    return steps.metrics.registry.get_sample_value(
        "streambma_course_answers", {"course": "algebra"}
    )


def test_a_partition_that_stays_through_a_rebalance_keeps_its_courses(steps):
    partition = steps.partitions[0]
    opened = partition.open_courses["algebra"]
    steps.partitions.suspend()
    assert (partition.state, gauged(steps)) == (State.RESTORING, None)
    rebalance(steps, [0, 1])
    assert steps.partitions[0] is partition
    assert (partition.state, gauged(steps)) == (State.RUNNING, 40)
    assert partition.course("algebra") is opened


def test_a_partition_that_leaves_is_closed(steps):
    partition = steps.partitions[0]
    rebalance(steps, [1])
    assert (partition.state, partition.open_courses, gauged(steps)) == (State.CLOSED, {}, None)
    assert [one.number for one in steps.partitions.in_state(State.RUNNING)] == [1]


def test_courses_are_reopened_if_another_owner_has_moved_on_meanwhile(steps, tmp_path):
    other = Steps(tmp_path / "b", SETTINGS)
    other.work = steps.work
    other.step()
    steps.store.write(other.step().changes)
    rebalance(steps, [0])
    assert steps.step().predictions == other.step().predictions
    other.store.close()


@pytest.mark.parametrize("setback", ["abort", "rebalance"])
def test_a_batch_that_was_not_committed_leaves_no_trace(steps, setback):
    lost = steps.update()
    if setback == "rebalance":
        rebalance(steps, [0])
    steps.commit(PendingBatch())
    assert gauged(steps) == 40
    again = steps.step()
    assert (again.predictions, again.changes) == (lost.predictions, lost.changes)


def test_a_partition_shows_nothing_of_a_batch_until_its_commit(steps):
    def shown():
        partition = steps.partitions[0]
        course = partition.course("algebra").course
        return partition.offset, course.n, partition.summaries["algebra"].n, gauged(steps)

    pending = steps.update()
    assert shown() == (1, 40, 40, 40)
    steps.commit(pending)
    assert shown() == (2, 80, 80, 80)


def test_a_deletion_that_is_not_committed_leaves_the_manifest_and_the_schedule_alone(steps):
    partition = steps.partitions[0]
    steps.work.insert(1, (None, Change("c1", "algebra", "DELETE").encode()))
    assert keys.MANIFEST in steps.update().changes[0]
    assert not partition.manifest.is_outdated
    assert "algebra" in partition.schedule.due(time.monotonic())


def test_a_store_that_is_behind_the_groups_offset_is_refused(steps):
    rebalance(steps, [0], committed=1)
    with pytest.raises(StateError, match="has lost state"):
        rebalance(steps, [0], committed=2)


def test_a_course_is_reopened_from_the_store_as_it_was_after_each_batch(steps):
    steps.route(ANSWERS[:1])
    steps.route(ANSWERS[1:2])
    partition = steps.partitions[0]
    for _ in range(4):
        steps.step()
        held = partition.open_courses.pop("algebra").course
        assert_same_state(partition.course("algebra").course.estimator, held.estimator)


@pytest.mark.parametrize("published", [39, 41])
def test_a_course_whose_state_is_not_the_published_one_is_refused(steps, published):
    partition = steps.partitions[0]
    partition.open_courses.clear()
    partition.summaries["algebra"] = replace(partition.summaries["algebra"], n=published)
    with pytest.raises(StateError, match=f"covers 40 answers, but {published} were published"):
        partition.course("algebra")


def test_the_stored_offset_passes_a_work_record_that_cannot_be_read(steps):
    steps.work.insert(1, (None, b"not a work record"))
    assert len(steps.step().dead_letters) == 1
    rebalance(steps, [0], committed=2)
    assert steps.partitions[0].offset == 2


def test_the_manifest_is_written_once_and_before_all_else(tmp_path):
    steps = Steps(tmp_path, SETTINGS)
    steps.route(ANSWERS[:5])
    steps.route(ANSWERS[5:9])
    assert next(iter(steps.step().changes[0])) == keys.MANIFEST
    assert keys.MANIFEST not in steps.step().changes[0]
    steps.store.close()


def test_the_least_recently_used_courses_leave_memory_first(steps, monkeypatch):
    for course in ("biology", "chemistry"):
        steps.route(examples.answers(40, course))
    steps.step(4)
    partition = steps.partitions[0]
    for course in ("biology", "algebra", "chemistry"):
        time.sleep(0.002)
        partition.course(course)
    monkeypatch.setattr(partitions, "_BASE_MEMORY_MB", steps.settings.state.memory_mb - 1)
    monkeypatch.setattr(type(partition.course("chemistry")), "size", 500_000)
    steps.partitions.evict(PendingBatch())
    assert partition.open_courses.keys() == {"algebra", "chemistry"}


def test_an_erasure_covers_what_its_own_batch_has_written(steps):
    steps.route([ANSWERS[0] | {"student_id": "ada", "course_id": "new"}])
    steps.erase("ada")
    steps.step(4)
    assert not [key for key, _ in steps.store.scan(0, b"") if b"ada" in key]
    assert steps.partitions[0].summaries["new"].n == 1


def test_a_course_is_due_when_quiet_or_when_it_has_been_busy_for_long():
    schedule = SettleSchedule(BatchSettings(settle_after_ms=1_000, settle_every_s=3))
    schedule.postpone("quiet", 0)
    for now in (0, 0.9, 1.8, 2.7):
        schedule.postpone("busy", now)
    assert [list(schedule.due(now)) for now in (0.9, 1, 3)] == [[], ["quiet"], ["quiet", "busy"]]
    schedule.cancel("busy")
    schedule.postpone("busy", 3)
    assert list(schedule.due(3.5)) == ["quiet"]


def test_a_quick_posterior_is_due_at_once_and_then_once_in_a_period():
    schedule = QuickSchedule(5)
    schedule.add("a", LearningCost(3), 10)
    assert schedule.due(10) == {"a": 10}
    schedule.add("a", LearningCost(1), 11)
    schedule.remove("a", LearningCost(3), 12)
    assert [schedule.due(now) for now in (16, 17)] == [{}, {"a": 17}]
    schedule.remove("a", LearningCost(1), 17)
    assert not schedule.due(99)


def test_a_budget_keeps_work_to_its_share_of_the_time():
    budget = Budget(0.2)
    now = spent = 0.0
    while (now := now + 0.01) < 100:
        if budget.allows(now):
            budget.spend(0.1, now)
            spent += 0.1
    assert spent == pytest.approx(20, abs=0.3)
