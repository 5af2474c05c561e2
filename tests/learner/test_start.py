"""A start from the latest offset or from a time, on real Kafka."""

import random
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import NewPartitions

from streambma.errors import SettingsError, StateError
from streambma.kafka.clients import Clients, PartitionId
from streambma.kafka.start import propose_starts, settle_starts
from streambma.kafka.topics import prepare_topics
from streambma.learner.checks.continuity import require_readable
from streambma.learner.service import Service
from streambma.settings.loading import load_settings
from tests.broker.rig import FEW_PREDICTORS
from tests.learner.commands import command
from tests.learner.test_reading import create, send_to
from tests.learner.test_recover_offsets import (
    answers,
    audit,
    commit,
    delete_before,
    expire_offsets,
    make_again,
    send,
)

NOW_MS = 1000 * int(datetime.now(UTC).timestamp())


@pytest.fixture
def rig(rig):
    rig.settings |= FEW_PREDICTORS | {"topics.partitions": 1, "topics.start": "latest"}
    return rig


def first_steps(rig, start="latest"):
    """What a member does before it joins the group."""
    clients = Clients(load_settings(rig.config(settings={"topics.start": start}), {}))
    layout = prepare_topics(clients)
    layout.starts.update(settle_starts(clients, layout))
    return clients, layout


def by_number(starts):
    return [starts[partition] for partition in sorted(starts)]


def test_nothing_after_the_first_start_is_skipped_and_nothing_before_it_is_learnt(rig):
    topic = rig.topic("responses")
    create(rig, topic, 2)
    send(rig, 0, answers("old", 7))
    send(rig, 1, answers("older", 4))
    first_steps(rig)  # and dies, with no offset committed
    learnt = send(rig, 0, answers("meanwhile", 5))
    rig.admin.create_partitions([NewPartitions(topic, 3)])[topic].result()
    rig.until(lambda: 2 in rig.producer.list_topics(topic, 10).topics[topic].partitions, "it")
    learnt += send(rig, 2, answers("added", 3))
    service = rig.start()
    audit(rig, learnt)
    service.stop()

    expire_offsets(rig)
    send(rig, 1, answers("unread", 2))
    with pytest.raises(StateError, match="would count answers twice"):
        Service(load_settings(rig.config(settings={"metrics.enabled": False}), {})).run()
    plan = command(rig, "recover-offsets").stdout
    for number, offset in enumerate((12, 4, 3)):
        assert f"{topic}:{number}  none -> {offset} " in plan
    make_again(rig, "start_offsets")
    doubt = command(rig, "recover-offsets", expect=1).stderr
    assert f"{topic}:1: there is no record of where" in doubt
    assert f"{topic}:0" not in doubt


def test_members_that_start_together_agree_and_the_start_hides_no_loss(rig):
    topic = rig.topic("responses")
    first_steps(rig, "earliest")
    times = [NOW_MS - 1000 * age for age in (50, 40, 30, 20, 10)]
    send_to(rig, topic, 0, answers("old", 5), times)
    wishes = [datetime.fromtimestamp(time / 1000, UTC).isoformat() for time in times[1:4]]
    with ThreadPoolExecutor() as pool:
        members = list(pool.map(lambda start: first_steps(rig, start), wishes))
    members.append(first_steps(rig, "earliest"))
    (start,) = {layout.starts[topic, 0] for _, layout in members}
    assert start in (1, 2, 3)

    require_readable(*members[0], PartitionId(topic, 0))
    delete_before(rig, "responses", 0, 4)
    with pytest.raises(StateError, match=f"are gone .offsets {start} to 3"):
        require_readable(*members[0], PartitionId(topic, 0))
    make_again(rig, "responses")
    send(rig, 0, answers("new", 5))
    assert first_steps(rig)[1].starts == {}


def test_a_time_finds_the_first_record_so_late_and_no_start_passes_an_open_transaction(rig):
    def proposed(start):
        return propose_starts(
            Clients(load_settings(rig.config(), {}, {"topics.start": start})), layout
        )

    topic = rig.topic("responses")
    create(rig, topic, 4)
    layout = first_steps(rig, "earliest")[1]
    draw = random.Random(0)
    logs = [[NOW_MS - draw.randrange(1, 20) for _ in range(count)] for count in (12, 6, 2, 0)]
    for number, times in enumerate(logs):
        send_to(rig, topic, number, answers("a", len(times)), times)
    writer = Producer({"bootstrap.servers": rig.broker, "transactional.id": rig.prefix})
    writer.init_transactions(60)
    writer.begin_transaction()
    writer.produce(topic, b"open", partition=1)
    writer.flush(60)
    for since in (NOW_MS - 30, NOW_MS - 8, NOW_MS - 3, NOW_MS):
        expected = [next((i for i, t in enumerate(log) if t >= since), len(log)) for log in logs]
        assert by_number(proposed(datetime.fromtimestamp(since / 1000, UTC))) == expected
    assert by_number(proposed("latest")) == [12, 6, 2, 0]
    writer.abort_transaction(60)

    commit(rig, "requests", 0)
    assert "topics.start has no effect" in command(rig, "check", expect=0).stdout
    assert first_steps(rig)[1].starts == {}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        *(({"start": start}, "a time and its zone") for start in ("end", "2026-09-01", 17, ["a"])),
        ({"start": "2026-09-01T08:00"}, "a time and its zone"),
        ({"start": "9000-01-01T00:00Z"}, "yet to come"),
        ({"start": "latest", "check": False}, "start needs check"),
    ],
)
def test_a_start_that_cannot_be_exact_is_refused(given, message):
    with pytest.raises(SettingsError, match=message):
        Service(load_settings(None, {}, {"topics": given}))
