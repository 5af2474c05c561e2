"""Restoring and refusing state, against real Kafka."""

import json
import shutil
import signal

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewTopic

from streambma.kafka.topics import CONFIGS
from tests.broker.kafka import Cluster
from tests.broker.rig import FEW_PREDICTORS, Rig
from tests.course import examples

COURSES = ["algebra", "biology", "chemistry", "drama"]
IMPATIENT = {'kafka.consumer."max.poll.interval.ms"': 4_000}


@pytest.fixture
def used(rig):
    """A rig whose service has learnt 300 answers in each course, and stopped."""
    rig.settings |= FEW_PREDICTORS
    service = rig.start()
    rig.send(
        "responses", [answer for course in COURSES for answer in examples.answers(300, course)]
    )
    rig.settled(dict.fromkeys(COURSES, 300))
    service.stop()
    return rig


def refusal(rig, name="a", settings=None):
    return rig.launch(name, settings).refusal()


def recreate(rig, role):
    rig.admin.delete_topics([rig.topic(role)])[rig.topic(role)].result()
    topic = NewTopic(rig.topic(role), 3, config=CONFIGS[role])
    rig.until(lambda: not rig.admin.create_topics([topic])[topic.topic].exception(), "the topic")


def test_settings_that_shape_the_state_are_refused_and_others_just_work(used):
    before = used.settled({"algebra": 300})["algebra"]
    message = refusal(used, "elsewhere", {"model.half_life": 500, "predictors.history": ["streak"]})
    assert "model.half_life was null and is now 500.0" in message
    assert 'and is now ["streak"]. Change them back' in message

    service = used.start(settings={"model.model_prior": "beta-binomial", "model.level": 0.5})
    assert "another process is using the state folder" in refusal(used)
    used.until(lambda: used.settled({})["algebra"]["level"] == 0.5, "a new settled posterior")
    path = examples.write_csv(used.folder / "algebra.csv", examples.answers(300))
    expected = json.loads(
        used.command("analyze", path, "--json", "--model-prior", "beta-binomial").stdout
    )
    assert used.settled({})["algebra"]["pips"] == expected["pips"] != before["pips"]

    held = json.loads(used.command("state", "--json").stdout)
    assert [(c["course_id"], c["n"], c["students"]) for c in held["courses"]] == [
        (c, 300, 30) for c in COURSES
    ]
    assert "chemistry" in used.command("state").stdout
    service.stop()


def test_a_changelog_that_was_recreated_empty_is_refused_with_or_without_the_store(used):
    recreate(used, "changelog")
    assert "the changelog topic's id was" in refusal(used)
    assert "has lost state" in refusal(used, "empty")


def test_a_store_from_another_cluster_is_refused(used, java, tmp_path):
    with Cluster(tmp_path / "other") as other, Rig(other.address, tmp_path / "rig") as rig:
        shutil.copytree(used.state(), rig.state())
        assert "the cluster's id was" in refusal(rig, settings=FEW_PREDICTORS)


def test_offsets_that_expire_while_it_is_cut_off_stop_it_too(used):
    service = used.start()
    service.signal(signal.SIGSTOP)
    used.until(
        lambda: not used.admin.delete_consumer_groups([used.prefix])[used.prefix].exception(),
        "the group to be empty",
    )
    service.signal(signal.SIGCONT)
    assert "would count answers twice" in service.refusal()
    assert len(used.read("predictions", 1_200)) == 1_200


def test_input_that_expires_in_a_partition_that_was_never_used_is_missed(rig):
    service = rig.start(settings=FEW_PREDICTORS)
    rig.until(lambda: service.metric("streambma_transactions_total"), "its first offsets")
    service.stop()
    partition, last = rig.send("responses", examples.answers(10))[-1]
    gone = [TopicPartition(rig.topic("responses"), partition, last + 1)]
    next(iter(rig.admin.delete_records(gone).values())).result()
    assert "are gone" in refusal(rig, settings=FEW_PREDICTORS)


def test_topics_that_are_missing_or_would_discard_state_are_named(rig):
    assert rig.topic("changelog") in refusal(rig, settings={"topics.create": False})
    rig.admin.create_topics([NewTopic(rig.topic("changelog"), 3)])[rig.topic("changelog")].result()
    assert "cleanup.policy=delete" in refusal(rig)


def test_a_long_restore_keeps_its_place_while_a_member_joins_and_series_follow_partitions(used):
    def courses(service):
        return {sample.labels["course"] for sample in service.samples("streambma_course_answers")}

    slow = used.launch("slow", IMPATIENT, "slow-restore")
    used.until(lambda: slow.metric("streambma_restore_remaining") > 0, "a restore")
    assert slow.get("/readyz") == (503, "restoring state\n")
    other = used.start("other")
    used.until(lambda: slow.is_ready() and other.is_ready(), "both")
    assert slow.log.count("assigned") == 2
    used.until(lambda: sorted([*courses(slow), *courses(other)]) == COURSES, "each course once")

    other.stop()
    used.until(lambda: courses(slow) == set(COURSES), "the partitions to come back")
    other = used.start("other")
    used.until(lambda: slow.is_ready() and courses(other), "them to go again")
    used.until(lambda: sorted([*courses(slow), *courses(other)]) == COURSES, "each course once")
    used.until(
        lambda: len(slow.samples("streambma_lag") + other.samples("streambma_lag")) == 9, "lags"
    )
    assert "poll" not in slow.log.lower()


def test_an_update_that_outlasts_the_poll_interval_costs_neither_group_nor_transaction(rig):
    brief = IMPATIENT | {'kafka.producer."transaction.timeout.ms"': 5_000}
    service = rig.start(settings=FEW_PREDICTORS | brief, sabotage="slow-update")
    rig.send("responses", examples.answers(100))
    assert rig.settled({"algebra": 100})["algebra"]["n"] == 100
    assert service.metric("streambma_update_seconds_count") >= 1
    assert service.log.count("assigned") == 1
    assert service.metric("streambma_transactions_total", outcome="aborted") == 0
