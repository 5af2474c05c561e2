"""Faults of the network, through a relay in front of real Kafka."""

import threading
import time
from contextlib import ExitStack, closing

import pytest
from confluent_kafka import KafkaError, KafkaException

from streambma.cli.arguments import settings_from
from streambma.kafka.clients import Clients
from streambma.kafka.topics import ensure_topics
from streambma.kafka.transactions import AbortedError, TransactionalProducer
from tests.broker.kafka import Cluster
from tests.broker.relay import REPLIES, REQUESTS
from tests.broker.rig import Rig
from tests.faults.load import SETTINGS
from tests.soak.load import SteadyLoad


@pytest.fixture(scope="module")
def cluster(java, tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("relayed"), links=2) as cluster:
        yield cluster


def start(rig, name, link, **more):
    return rig.start(name, {"kafka.bootstrap_servers": link.address} | more)


def await_answers(rig, member):
    before = member.metric("streambma_events_total", kind="answer")
    rig.until(lambda: member.metric("streambma_events_total", kind="answer") > before + 50, "it")


def test_a_commit_that_librdkafka_never_returns_from_is_given_up(cluster, tmp_path):
    """This strategy is the trigger that the service avoids by default."""
    link = cluster.links[0]
    with Rig(cluster.address, tmp_path, SETTINGS) as rig:
        strategy = {'kafka.properties."metadata.recovery.strategy"': "rebootstrap"}
        member = start(rig, "a", link, **strategy)
        with SteadyLoad(rig, 0) as load:
            await_answers(rig, member)
            with link.dropping(REPLIES):
                time.sleep(2)
            link.reset()
            await_answers(rig, member)
        assert load.audit().passed


def test_a_record_that_follows_an_aborted_one_without_a_reply_is_written(cluster, tmp_path):
    link = cluster.links[0]
    with Rig(cluster.address, tmp_path) as rig, ExitStack() as stack:
        config = rig.config(settings={"kafka.bootstrap_servers": link.address})
        clients = Clients(settings_from({"config": config}))
        ensure_topics(clients, ["predictions"])
        topic = rig.topic("predictions")
        group = stack.enter_context(closing(clients.consumer())).consumer_group_metadata()
        producer = stack.enter_context(closing(TransactionalProducer(clients, rig.prefix)))
        producer.start([topic], int)

        def fail_unanswered():
            producer.send(topic, b"answered", partition=0)
            producer._producer.flush(30)
            with link.dropping(REPLIES):
                producer.send(topic, b"unanswered", partition=0)
                time.sleep(0.5)
                stack.enter_context(outage := ExitStack()).enter_context(link.refusing())
            threading.Timer(1, outage.close).start()
            time.sleep(0.3)
            raise KafkaException(KafkaError(KafkaError._TRANSPORT))

        with pytest.raises(AbortedError):
            producer.transact(fail_unanswered, [], group, int)
        producer.transact(lambda: producer.send(topic, b"kept", partition=0), [], group, int)
        time.sleep(0.5)  # for the marker
        assert [one.value() for one in rig.raw("predictions")] == [b"kept"]


def test_a_member_that_is_cut_off_says_so_holds_up_no_other_and_comes_back(cluster, tmp_path):
    with Rig(cluster.address, tmp_path, SETTINGS) as rig:
        cut_off = start(rig, "a", cluster.links[0])
        other = start(rig, "b", cluster.links[1])
        with SteadyLoad(rig, 1) as load:
            await_answers(rig, cut_off)
            with cluster.links[0].dropping(REQUESTS, REPLIES):
                rig.until(lambda: "no progress for" in cut_off.log, "the warning", timeout=30)
                status, text = cut_off.get("/readyz")
                assert (status, text[:15]) == (503, "no progress for")
                assert cut_off.metric("streambma_stalled_seconds") >= 20
                assert cut_off.get("/healthz") == (200, "ok\n")
                rig.until(lambda: other.metric("streambma_courses") == 12, "the takeover")
                await_answers(rig, other)
            await_answers(rig, cut_off)
            rig.until(cut_off.is_ready, "it to be ready")
            assert cut_off.metric("streambma_stalled_seconds") == 0
        assert load.audit().passed


def test_a_process_with_state_waits_for_brokers_that_are_away_at_its_start(cluster, tmp_path):
    link = cluster.links[0]
    with Rig(cluster.address, tmp_path, SETTINGS | {"kafka.timeout_s": 2}) as rig:
        start(rig, "a", link).stop()
        with link.refusing():
            member = rig.launch("a", {"kafka.bootstrap_servers": link.address})
            rig.until(lambda: "cannot reach Kafka" in member.get("/readyz")[1], "the wait")
        rig.until(member.is_ready, "the start")
