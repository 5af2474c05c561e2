"""Know what is being read, and in which order: offsets, topics and assignments, on real Kafka."""

import random
import signal
import time

import numpy as np
import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import NewPartitions, NewTopic

from streambma.settings.loading import load_settings
from streambma.students.events import Attempts, Request
from streambma.wire.work import WorkCodec
from tests.broker import wire
from tests.broker.registry import LocalRegistry
from tests.broker.rig import FEW_PREDICTORS
from tests.cli.running import analysed
from tests.course import examples
from tests.wire.schemas import record

STATIC = {"kafka.instance": "a", 'kafka.consumer."session.timeout.ms"': 45_000}


@pytest.fixture
def rig(rig):
    rig.settings |= FEW_PREDICTORS
    return rig


def consumer_of(rig):
    return Consumer({"bootstrap.servers": rig.broker, "group.id": rig.prefix})


def watermarks(rig, role, number):
    consumer = consumer_of(rig)
    try:
        return consumer.get_watermark_offsets(TopicPartition(rig.topic(role), number), 10)
    finally:
        consumer.close()


def create(rig, topic, partitions):
    wanted = [NewTopic(topic, partitions)]
    rig.until(lambda: not rig.admin.create_topics(wanted)[topic].exception(), "the topic")


def send_to(rig, topic, number, answers, times=None):
    for i, answer in enumerate(answers):
        value = wire.encode("responses", answer)
        rig.producer.produce(topic, value, partition=number, timestamp=times[i] if times else 0)
    assert rig.producer.flush(60) == 0


def test_a_member_that_wakes_to_find_its_work_trimmed_by_another_rejoins(rig):
    rig.settings["topics.partitions"] = 1
    frozen = rig.start("a")
    rig.send("responses", examples.answers(50))
    rig.settled({"algebra": 50})
    frozen.signal(signal.SIGSTOP)
    stale = watermarks(rig, "work", 0)[1]
    other = rig.start("b")
    for sent in range(60, 100, 10):
        rig.send("responses", examples.answers(10))
        rig.read("predictions", sent)
    rig.until(lambda: watermarks(rig, "work", 0)[0] > stale + 4, "the trim")
    frozen.signal(signal.SIGCONT)
    rig.until(lambda: frozen.log.count("assigned") >= 2, "it to rejoin")
    other.stop()
    rig.send("responses", examples.answers(10))
    assert rig.settled({"algebra": 100})["algebra"]["n"] == len(rig.read("predictions", 100)) == 100


def test_an_input_topic_that_is_made_again_stops_it_and_no_answer_is_skipped(rig):
    rig.settings |= STATIC | {"topics.partitions": 1}
    topic = rig.topic("responses")
    service = rig.start()
    rig.send("responses", examples.answers(30))
    rig.settled({"algebra": 30})
    service.signal(signal.SIGSTOP)
    rig.admin.delete_topics([topic])[topic].result()
    create(rig, topic, 1)
    writer = Producer({"bootstrap.servers": rig.broker})
    for answer in examples.answers(80, "biology"):
        writer.produce(topic, wire.encode("responses", answer))
    assert writer.flush(60) == 0
    service.signal(signal.SIGCONT)
    assert "deleted and made again. Whatever the old one held" in service.refusal()
    rig.start()
    assert rig.settled({"biology": 80})["biology"]["n"] == 80
    assert len(rig.read("predictions", 110)) == 110


def test_an_offset_that_was_committed_for_an_earlier_topic_of_that_name_counts_as_none(rig):
    topic = rig.topic("responses")
    create(rig, topic, 1)
    send_to(rig, topic, 0, examples.answers(40))
    consumer = consumer_of(rig)
    consumer.commit(offsets=[TopicPartition(topic, 0, 30, "another-id")], asynchronous=False)
    consumer.close()
    rig.start()
    assert rig.settled({"algebra": 10})["algebra"]["n"] == 40


def test_a_static_member_reads_partitions_and_topics_that_came_while_it_was_away(rig):
    rig.settings |= STATIC | {"topics.partitions": 1}
    topic = rig.topic("responses")
    rig.start().stop()
    rig.admin.create_partitions([NewPartitions(topic, 2)])[topic].result()
    rig.until(lambda: 1 in rig.producer.list_topics(topic, 10).topics[topic].partitions, "it")
    send_to(rig, topic, 1, examples.answers(20))
    service = rig.launch()
    rig.settled({"algebra": 20}, timeout=40)
    service.stop()

    create(rig, other := f"{rig.prefix}.other", 1)
    send_to(rig, other, 0, examples.answers(30, "biology"))
    send_to(rig, topic, 1, examples.answers(5))
    rig.launch(settings={"topics.responses": other})
    assert rig.settled({"biology": 30}, timeout=40)["algebra"]["n"] == 20
    assert rig.raw("dead_letters") == []


def test_work_that_retention_removed_is_missed_only_if_it_was_not_processed(rig):
    def expire_all_work():
        everything = TopicPartition(rig.topic("work"), 0, watermarks(rig, "work", 0)[1])
        next(iter(rig.admin.delete_records([everything]).values())).result()

    rig.settings |= {"topics.partitions": 1, "topics.trim_work": False, "kafka.instance": "a"}
    # It dies before it can commit past the last transaction's marker.
    victim = rig.start(sabotage="kill:committed")
    victim.expected_to_end = True
    for sent in (10, 20, 30):
        rig.send("responses", examples.answers(10))
        rig.read("predictions", sent)
    victim.end()
    expire_all_work()
    service = rig.start()
    rig.send("responses", examples.answers(10))
    rig.settled({"algebra": 40})
    service.stop()
    expire_all_work()
    rig.start().stop()

    rig.producer.produce(rig.topic("work"), b"unread", b"algebra")
    rig.producer.produce(rig.topic("work"), b"unread", b"algebra")
    rig.producer.flush(30)
    expire_all_work()
    assert "are gone" in rig.launch().refusal()


def test_an_offset_past_the_end_is_never_met_with_advice_to_rewind(rig):
    create(rig, rig.topic("responses"), 1)
    consumer = consumer_of(rig)
    consumer.commit(offsets=[TopicPartition(rig.topic("responses"), 0, 99)], asynchronous=False)
    consumer.close()
    refusal = rig.launch().refusal()
    assert "is 99, past its end at 0" in refusal
    assert "streambma recover-offsets --execute" in refusal
    assert "earliest" not in refusal


def test_a_group_that_is_taken_up_again_with_stale_offsets_is_refused_until_recovered(rig):
    def serve(sent, **settings):
        service = rig.start(settings=settings)
        rig.send("responses", examples.answers(10))
        assert rig.settled({"algebra": sent})["algebra"]["n"] == sent
        return service

    rig.settings["topics.partitions"] = 1
    other = {"kafka.group": f"{rig.prefix}-other"}
    serve(10).stop()
    rig.command("recover-offsets", "--execute", settings=other)
    service = serve(20, **other)
    rig.until(lambda: len(set(watermarks(rig, "work", 0))) == 1, "the trim")
    service.stop()
    assert "under another kafka.group, stop every member and run" in rig.launch().refusal()
    rig.command("recover-offsets", "--execute")
    serve(30)


def test_a_backlog_in_uneven_partitions_is_learnt_in_the_order_of_its_times(rig):
    """The backlog is made small, so that partitions which are ahead have to be paused."""
    rig.settings |= {"model.half_life": 2_000, 'kafka.consumer."max.partition.fetch.bytes"': 20_000}
    topic = rig.topic("responses")
    create(rig, topic, 4)  # the last stays empty
    answers = examples.answers(12_000)
    numbers = random.Random(0).choices(range(3), [20, 5, 1], k=len(answers))
    start = int(time.time() * 1_000) - 60_000
    for number in range(3):
        own = [i for i, chosen in enumerate(numbers) if chosen == number]
        for part in np.array_split(own, 20):
            times = (start + part).tolist()
            send_to(rig, topic, number, [answers[i] for i in part], times)
    rig.start(sabotage="small-backlog:600000")
    posterior = rig.settled({"algebra": len(answers)})["algebra"]
    learnt = sorted(rig.read("predictions", len(answers)), key=lambda one: one["sequence"])
    assert [one["source_partition"] for one in learnt] == numbers
    log = examples.write_csv(rig.folder / "all.csv", answers)
    assert posterior["pips"] == analysed(log, "--config", rig.config())["pips"]


def test_an_open_transaction_in_one_partition_holds_up_no_other(rig):
    topic = rig.topic("responses")
    create(rig, topic, 2)
    writer = Producer({"bootstrap.servers": rig.broker, "transactional.id": topic})
    writer.init_transactions(30)
    writer.begin_transaction()
    writer.produce(topic, wire.encode("responses", examples.answers(1)[0]), partition=0)
    writer.flush(30)
    send_to(rig, topic, 1, examples.answers(20))
    rig.start()
    rig.read("predictions", 20)
    writer.commit_transaction(30)
    rig.read("predictions", 21)


def test_a_batch_that_outlasts_the_transaction_timeout_is_tried_again_smaller(rig):
    create(rig, rig.topic("responses"), 1)
    rig.settings["topics.partitions"] = 1
    courses = [f"course-{number}" for number in range(12)]
    rig.send("responses", [one for course in courses for one in examples.answers(250, course)])
    service = rig.start(
        settings={'kafka.producer."transaction.timeout.ms"': 2_000}, sabotage="slow-send"
    )
    rig.settled(dict.fromkeys(courses, 250))
    assert len(rig.read("predictions", 3_000)) == 3_000
    assert "aborted" in service.log or "afresh" in service.log


def test_inputs_that_wait_for_the_registry_hold_up_no_work_and_outlast_a_rebalance(rig):
    theirs = record("Theirs", student_id="string", problem_id="string", correct="int")
    event = {"student_id": "s", "problem_id": "p", "correct": 1}
    with LocalRegistry() as registry:
        rig.settings |= {"registry.url": registry.url, "topics.partitions": 1}
        header = registry.add("theirs", theirs)
        service = rig.start(settings={"batch.max_events": 200, "kafka.instance": "a"})
        registry.down = True
        rig.send("responses", [header + wire.body_of(theirs, event)] * 3_000)
        rig.until(lambda: "HTTP 500" in service.get("/readyz")[1], "the wait")
        request = Request("r", "s", Attempts([], [], [], np.empty((0, 0))), (0.6, 0.8))
        codec = WorkCodec(load_settings(rig.config(), {}).chosen_predictors)
        rig.producer.produce(rig.topic("work"), *codec.encode("c", requests=[request]), b"c")
        rig.producer.flush(30)
        rig.until(lambda: rig.reader("rankings").poll(), "another member's work", timeout=20)

        visitor = consumer_of(rig)
        visitor.subscribe([rig.topic("rankings")])
        rig.until(lambda: service.log.count("assigned") > 1, "a rebalance")
        registry.down = False
        rig.read("predictions", 3_000)
        visitor.close()
    assert "afresh" not in service.log
