"""`streambma check`, against real Kafka."""

import json
import logging
import re
from contextlib import closing

import pytest
from click.testing import CliRunner
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import BrokerMetadata, ClusterMetadata, NewTopic

from streambma.cli.subcommands.check import check
from streambma.client.check import cluster
from streambma.kafka.clients import Clients
from streambma.kafka.topics import prepare_topics
from streambma.settings.loading import load_settings
from streambma.store import keys
from streambma.store.manifest import Manifest
from streambma.store.rocks import Store
from tests.broker import wire
from tests.broker.kafka import free_port
from tests.broker.registry import LocalRegistry
from tests.course import examples
from tests.wire.schemas import record

SECRET = "c0rrect-h0rse"
THEIRS = record(
    "Attempt", who=record("Who", mail="string"), item="string", ok="string", tag=["null", "string"]
)
MAPPED = {
    "responses.fields.student": "who.mail",
    "responses.fields.problem": "item",
    "responses.fields.correct": "ok",
}


@pytest.fixture(autouse=True)
def _keep_log_level():
    level = logging.getLogger("streambma").level
    yield
    logging.getLogger("streambma").setLevel(level)


def checked(rig, settings=None):
    """The lines of the report, by verdict."""
    done = CliRunner().invoke(
        check, ["--config", rig.config(settings=settings)], catch_exceptions=False
    )
    assert SECRET not in done.output
    lines = {v: re.findall(rf"^{v} +(.*)", done.stdout, re.M) for v in ("ok", "warning", "fault")}
    assert done.exit_code == bool(lines["fault"]), done.output
    return lines


def create(rig, role, partitions=1, **configs):
    config = {name.replace("_", "."): value for name, value in configs.items()}
    (made,) = rig.admin.create_topics(
        [NewTopic(rig.topic(role), partitions, config=config)]
    ).values()
    made.result()
    rig.until(lambda: rig.topic(role) in rig.admin.list_topics(timeout=10).topics, "the topic")


def attempt(header, ok="yes"):
    fields = {"who": {"mail": "ada@example.org"}, "item": "secret-item", "ok": ok, "tag": None}
    return header + wire.body_of(THEIRS, fields)


@pytest.fixture
def theirs(rig):
    """Three events in a schema of the user's, which the settings name."""
    (path := rig.folder / "theirs.avsc").write_text(json.dumps(THEIRS))
    rig.settings["responses.schemas"] = [str(path)]
    create(rig, "responses")
    rig.send("responses", [attempt(wire.header_of(THEIRS))] * 3)


def test_it_changes_nothing_and_runs_beside_a_service_that_holds_the_folder(rig):
    create(rig, "responses")
    with LocalRegistry(f"me:{SECRET}") as registry:
        header = registry.add("theirs-value", THEIRS)
        rig.send("responses", [b"old junk", *[attempt(header)] * 15, *[attempt(header, "no")] * 5])
        rig.settings |= MAPPED | {"registry.url": registry.url, "registry.username": "me"}
        rig.settings["registry.password"] = SECRET
        assert not checked(rig)["warning"]
        assert not rig.state().exists()
        with closing(Store(rig.state())):
            lines = checked(rig)
        assert list(registry.subjects) == ["theirs-value"]
    assert not lines["fault"]
    assert re.search(r"20 of the latest 20 .* used; courses: 1, correct: 75%", lines["ok"][-1])
    topics = rig.admin.list_topics(timeout=10).topics
    assert [topic for topic in topics if rig.prefix in topic] == [rig.topic("responses")]
    groups = rig.admin.list_consumer_groups().result().valid
    assert not [group for group in groups if rig.prefix in group.group_id]


@pytest.mark.usefixtures("theirs")
def test_for_a_missing_field_it_names_the_setting_and_the_fields_but_no_value(rig):
    lines = checked(rig)
    (fault,) = lines["fault"]
    assert "3 of the latest 3" in fault
    assert "student_id is missing. Set responses.fields.student" in fault
    assert fault.endswith("The event has who.mail, item, ok, tag (null), $key")
    assert "ada@" not in str(lines)
    assert "secret-item" not in str(lines)


@pytest.mark.usefixtures("theirs")
def test_a_misspelt_optional_field_is_a_warning_and_a_null_one_is_not(rig):
    optional = {"responses.fields.skill": "tga", "responses.fields.event_id": "tag"}
    lines = checked(rig, MAPPED | optional)
    assert not lines["fault"]
    (warning,) = lines["warning"]
    assert "responses.fields.skill is 'tga', which none" in warning


@pytest.mark.usefixtures("theirs")
def test_each_kind_of_bad_event_is_reported_once(rig):
    create(rig, "requests")
    header = wire.header_of(THEIRS)
    bad = [b'{"a": 1}', attempt(header, "\x1b[2J"), attempt(header, "so-so"), b"\0\0\0\0\7"]
    rig.send("responses", [*bad, b"\0" * 2_000])
    rig.send("requests", [examples.request("r"), examples.request("")])
    lines = checked(rig, MAPPED | {"limits.message_bytes": 1_000})
    expected = (
        "^events +1 of the latest 8 .*offset 3.*looks like JSON",
        r"^events +2 of the latest 8 .*ok is '\\x1b\[2J', but must be",
        "no registry is set",
        "limits.message_bytes is 1,000",
        "1 of the latest 2 .*requests.*request_id is missing",
    )
    for pattern, fault in zip(expected, lines["fault"], strict=True):
        assert re.search(pattern, fault)
    assert "3 of the latest 8" in lines["ok"][-2]


def test_it_reports_every_fault_of_the_topics_in_one_run(rig):
    create(rig, "responses", cleanup_policy="compact")
    create(rig, "posteriors", max_message_bytes="9000")
    create(rig, "work", 2, cleanup_policy="compact")
    create(rig, "changelog", 1, delete_retention_ms="1000")
    lines = checked(rig, {"topics.create": False})
    faults, warnings = "\n".join(lines["fault"]), "\n".join(lines["warning"])
    assert faults.count("topics.create is off") == 4
    assert re.search("work has cleanup.policy=compact.*set it to delete", faults)
    assert re.search("changelog has cleanup.policy=delete.*set it to compact", faults)
    assert "would run with 2 and 1" in faults
    for text in (
        "responses has cleanup.policy=compact",
        "posteriors has cleanup.policy=delete",
        "max.message.bytes=9000",
        "work has retention.ms",
        "delete.retention.ms=1000",
        "has none to try",
    ):
        assert text in warnings


def test_topics_that_would_be_created_wrongly_or_in_vain_are_reported(rig):
    create(rig, "responses")
    misspelt = checked(rig, {"topics.responses": rig.topic("response")})
    assert f"did you mean {rig.topic('responses')}?" in misspelt["warning"][0]
    assert "lower topics.repl" in checked(rig, {"topics.replication_factor": 99})["fault"][0]


def test_it_says_whether_the_stored_state_can_go_on(rig):
    settings = load_settings(rig.config(), {})
    identity = prepare_topics(Clients(settings)).identity
    assert any("no state yet" in line for line in checked(rig)["ok"])
    manifest = Manifest.of(identity, settings.specification)
    producer = Producer({"bootstrap.servers": rig.broker})
    producer.produce(rig.topic("changelog"), manifest.encode(), keys.MANIFEST)
    assert producer.flush(30) == 0
    assert "has no offsets" in checked(rig)["fault"][0]
    with closing(Consumer({"bootstrap.servers": rig.broker, "group.id": rig.prefix})) as member:
        member.commit(offsets=[TopicPartition(rig.topic("work"), 0, 0)], asynchronous=False)
    lines = checked(rig)
    assert (lines["fault"], len(lines["warning"])) == ([], 1)
    assert "predictors.history was" in checked(rig, {"predictors.history": ["streak"]})["fault"][0]


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"kafka.grop": "g"}, "did you mean kafka.group?"),
        ({"model.method": "offline"}, "use shared or per-model"),
        ({"responses.schemas": ["absent.avsc"]}, "cannot read"),
        ({"kafka.consumer.nonsense": SECRET}, "nonsense"),
        ({"kafka.producer.nonsense": SECRET}, "nonsense"),
        ({"state.directory": f"{__file__}/state"}, "set state.directory"),
    ],
)
def test_a_bad_setting_is_a_fault(rig, wrong, message):
    (fault,) = checked(rig, wrong)["fault"]
    assert message in fault


def test_an_absent_broker_and_a_refusing_registry_are_both_reported(rig):
    with LocalRegistry("me:another") as registry:
        settings = {
            "kafka.bootstrap_servers": f"127.0.0.1:{free_port()}",
            "kafka.timeout_s": 0.3,
            "kafka.properties.sasl.password": SECRET,
            "registry.url": registry.url,
            "registry.username": "me",
            "registry.password": SECRET,
        }
        refused, absent = checked(rig, settings)["fault"]
    assert "check registry.username and registry.password" in refused
    assert "cannot reach Kafka" in absent


def test_kafkas_default_of_three_copies_is_a_fault_on_a_new_single_broker(rig, monkeypatch):
    new = ClusterMetadata()
    new.brokers = {0: BrokerMetadata()}
    clients = Clients(load_settings(rig.config(), {}))
    (name, _), *_ = cluster._BROKER_NEEDS.values()
    real = clients.connect()
    configs = cluster._configs(clients, cluster.ResourceType.BROKER, str(min(real.brokers)), real)
    assert name in configs
    monkeypatch.setattr(cluster, "_configs", lambda *_: {name: "3"})
    assert f"{name} is 3" in list(cluster.check_broker(clients, new))[-1].text
