"""The ways on that the messages and the runbook give, run as they are written."""

import re
import shlex

import numpy as np
import pytest
from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition
from confluent_kafka.admin import NewTopic

from streambma.ingest.events.mapping import ResponseReader
from streambma.settings.loading import load_settings
from streambma.wire.work import Packed, WorkCodec
from tests.broker import wire
from tests.broker.kafka import consumer_groups_tool
from tests.broker.rig import FEW_PREDICTORS, ROOT
from tests.course import examples
from tests.ingest.events.events import message
from tests.learner.commands import command

RUNBOOK = (ROOT / "docs" / "operating/runbook.md").read_text()
RECOVER = shlex.split(re.search(r"run `streambma (recover-offsets[^`]*)`", RUNBOOK)[1])


def answers(label, count, **more):
    """Each can be told from every other by its problem."""
    return [
        a | {"problem_id": f"{label}-{i}"} | more for i, a in enumerate(examples.answers(count))
    ]


def send(rig, partition, records):
    for one in records:
        value = wire.encode("responses", one) if isinstance(one, dict) else one
        rig.producer.produce(rig.topic("responses"), value, partition=partition)
    assert rig.producer.flush(30) == 0
    return records


def delete_before(rig, role, partition, offset):
    gone = [TopicPartition(rig.topic(role), partition, offset)]
    next(iter(rig.admin.delete_records(gone).values())).result()


def expire_offsets(rig):
    rig.admin.delete_consumer_groups([rig.prefix])[rig.prefix].result()


def commit(rig, role, offset):
    offsets = ConsumerGroupTopicPartitions(rig.prefix, [TopicPartition(rig.topic(role), 0, offset)])
    rig.admin.alter_consumer_group_offsets([offsets])[rig.prefix].result()


def make_again(rig, role):
    rig.admin.delete_topics([rig.topic(role)])[rig.topic(role)].result()
    topic = NewTopic(rig.topic(role), 1)
    rig.until(lambda: not rig.admin.create_topics([topic])[topic.topic].exception(), "the topic")
    rig.producer = type(rig.producer)({"bootstrap.servers": rig.broker, "log_level": 0})


def planned(rig, *flags):
    """The offset that the first partition of the responses topic would have."""
    shown = command(rig, "recover-offsets", *flags).stdout
    return int(re.search(r"responses:0 .*?(\d+)  \(", shown)[1])


def audit(rig, expected):
    count = len(expected)
    assert rig.settled({"algebra": count})["algebra"]["n"] == count
    learnt = [prediction["problem_id"] for prediction in rig.read("predictions", count)]
    assert sorted(learnt) == sorted(answer["problem_id"] for answer in expected)


def route_by_hand(rig, answer, partition, offset):
    """As a member would that stopped before it had processed its work record."""
    settings = load_settings(rig.config(), {})
    answers = (
        ResponseReader(settings, None).read([message(wire.encode("responses", answer))]).answers
    )
    packed = Packed(answers, np.array([(partition, offset, 0)]))
    (value,) = WorkCodec(settings.chosen_predictors).encode("algebra", packed, range(1))
    rig.producer.produce(rig.topic("work"), value, b"algebra", 0)
    assert rig.producer.flush(30) == 0


@pytest.fixture
def rig(rig):
    rig.settings |= FEW_PREDICTORS | {"topics.partitions": 1}
    return rig


@pytest.mark.usefixtures("java")
def test_expired_input_and_expired_offsets_stop_it_and_the_named_way_on_works(rig):
    responses = rig.topic("responses")
    rig.admin.create_topics([NewTopic(responses, 3)])[responses].result()
    long, longer = answers("x" * 20, 1) + answers("y" * 40, 1)
    service = rig.start(settings={"limits.identifier_length": 18})
    learnt = send(rig, 0, answers("a", 20)) + send(rig, 1, answers("b", 20))
    learnt += send(rig, 2, answers("c", 20))
    send(rig, 1, [long, b"junk"])
    rig.read("dead_letters", 2)
    audit(rig, learnt)
    assert "has members" in command(rig, *RECOVER, expect=1).stderr
    service.stop()

    send(rig, 0, answers("expired", 5))
    learnt += send(rig, 0, answers("spared", 5))
    delete_before(rig, "responses", 0, 25)
    named = re.search(r"kafka-consumer-groups.sh (.*--execute)", rig.launch().refusal())[1]
    servers = [] if "--bootstrap-server" in named else ["--bootstrap-server", rig.broker]
    consumer_groups_tool(*servers, *shlex.split(named))
    command(rig, "dead-letters", "resend", "--reason", "too_large")
    service = rig.start(settings={"limits.identifier_length": 30})
    audit(rig, learnt := [*learnt, long])
    send(rig, 1, [longer])
    rig.read("dead_letters", 4)
    service.stop()

    command(rig, "dead-letters", "resend", "--reason", "too_large")
    learnt += [longer, *send(rig, 2, answers("routed", 1))]
    route_by_hand(rig, learnt[-1], 2, 20)
    for partition in range(3):
        learnt += send(rig, partition, answers(f"unread-{partition}", 5))
    expire_offsets(rig)
    assert "without --execute" in command(rig, "recover-offsets").stdout
    assert "would count answers twice" in command(rig, "check", expect=1).stdout.replace("\n", " ")
    command(rig, *RECOVER)
    assert "Every offset is sound" in command(rig, *RECOVER).stdout
    rig.start()
    audit(rig, learnt)
    assert len([letter for letter in rig.raw("dead_letters") if letter.value()]) == 3


def test_a_replaced_input_is_read_from_its_first_new_answer_or_the_doubt_is_named(rig):
    service = rig.start()
    named = answers("named", 5, timestamp=1_700_000_000_000)
    learnt = send(rig, 0, named + answers("old", 15))
    audit(rig, learnt)
    service.stop()

    make_again(rig, "responses")
    send(rig, 0, learnt[:8])
    doubt = command(rig, *RECOVER, expect=1).stderr
    assert "which of the records at offsets 5 to 7" in doubt
    assert planned(rig, "--offset", f"{rig.topic('responses')}:0", 8) == 8

    # As after a truncation at 5: first the offset is past the end, and then it no longer is.
    make_again(rig, "responses")
    send(rig, 0, named)
    learnt += send(rig, 0, answers("new", 5))
    command(rig, *RECOVER)
    service = rig.start()
    audit(rig, learnt)
    service.stop()

    send(rig, 0, answers("unread", 30))
    commit(rig, "responses", 20)
    assert planned(rig) == 10
    rig.settings["kafka.group"] = f"{rig.prefix}-other"
    assert planned(rig) == 10


def test_it_refuses_when_the_evidence_may_have_expired(rig):
    service = rig.start()
    learnt = send(rig, 0, answers("first", 10))
    audit(rig, learnt)
    send(rig, 0, [b"junk"])
    rig.read("dead_letters", 1)
    second = send(rig, 0, answers("second", 5, event_id="e")[:1])
    audit(rig, learnt + second)
    send(rig, 0, second)
    rig.until(lambda: service.metric("streambma_events_total", kind="repeat"), "the repeat")
    service.stop()
    expire_offsets(rig)
    delete_before(rig, "work", 0, -1)
    send(rig, 0, answers("unread", 5))

    delete_before(rig, "predictions", 0, 5)
    assert planned(rig) == 13
    delete_before(rig, "dead_letters", 0, -1)
    assert "Offset 13 skips none, and may repeat a dead" in command(rig, *RECOVER, expect=1).stderr
    make_again(rig, "predictions")
    assert f"deleted from {rig.topic('predictions')}" in command(rig, *RECOVER, expect=1).stderr
