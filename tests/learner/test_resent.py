"""Dead letters keep their headers, and count once when they are sent again."""

from contextlib import closing

from confluent_kafka import Consumer, TopicPartition

from streambma.kafka.clients import Clients
from streambma.kafka.topics import prepare_topics
from streambma.settings.loading import load_settings
from streambma.wire.headers import raw_headers
from tests.broker import wire
from tests.broker.raw import produce_with_header
from tests.broker.registry import LocalRegistry
from tests.broker.rig import FEW_PREDICTORS, Rig
from tests.course import examples
from tests.learner.commands import command
from tests.wire.schemas import record

THEIRS = record("Theirs", student_id="string", problem_id="string", correct="boolean")
OWN_HEADERS = [
    ("trace", b"\xff\xfe"),
    ("trace", None),
    ("reason", b"mine"),
    ("resent", b"0"),
    ("truncated_from", b"1"),
    ("original.reason", b"older"),
    ("original.other", b""),
]


def positions(predictions):
    return sorted((p["source_partition"], p["source_offset"]) for p in predictions)


def test_a_forbidden_answer_keeps_its_headers_and_position_and_counts_once_everywhere(rig):
    responses = rig.topic("responses")
    with LocalRegistry() as registry:
        rig.settings |= FEW_PREDICTORS | {"registry.url": registry.url}
        header = registry.add("theirs", THEIRS)
        registry.forbidden = {int.from_bytes(header)}
        service = rig.start()
        value = header + wire.body_of(THEIRS, examples.answers(1)[0])
        rig.producer.produce(
            responses, value, b"k", 2, headers=[*OWN_HEADERS, ("big", bytes(900_000))]
        )
        rig.producer.flush(30)
        (first,) = rig.read("dead_letters", 1)
        ours = dict(first.headers())
        assert (ours["reason"], ours["headers_dropped"]) == (b"unknown_schema", b"1")
        assert b"forbids" in ours["detail"]
        assert first.headers()[6:9] == [*OWN_HEADERS[:2], ("original.reason", b"mine")]

        assert command(rig, "dead-letters", "resend").stdout.endswith(": 1\n")
        (second,) = [m for m in rig.read("dead_letters", 3) if m.value() and m is not first]
        assert second.headers() == first.headers()[:5] + first.headers()[6:]
        assert rig.raw("requests")[0].headers()[1:] == OWN_HEADERS
        service.stop()

        registry.forbidden = set()
        command(rig, "dead-letters", "resend")
        inputs = {f"topics.{role}": rig.topic(role) for role in ("responses", "requests")}
        with Rig(rig.broker, rig.folder / "anew") as anew:
            anew.settings |= FEW_PREDICTORS | {"registry.url": registry.url} | inputs
            anew.launch()
            rig.start()
            anew.until(anew.running[0].is_ready, "the second installation")
            assert positions(rig.read("predictions", 1)) == [(2, 0)]
            # These follow the resent letters in every partition.
            for number in range(3):
                asked = wire.encode("requests", examples.request(f"r{number}", "default"))
                rig.producer.produce(rig.topic("requests"), asked, partition=number)
            rig.producer.flush(30)
            anew.read("rankings", 3)
            assert positions(anew.read("predictions", 1)) == [(2, 0)]
            assert anew.raw("dead_letters") == []
    assert len(rig.raw("responses")) == 1


def test_a_header_name_that_is_not_utf_8_is_no_crash_however_often_it_is_read(rig):
    prepare_topics(Clients(load_settings(rig.config(), {})))
    for _ in range(30):
        rig.producer.produce(rig.topic("requests"), b"junk", partition=0, headers={"fine": b"v"})
    assert rig.producer.flush(30) == 0
    produce_with_header(rig.broker, rig.topic("requests"), b"junk", b"\xff\xfe")
    with closing(Consumer({"bootstrap.servers": rig.broker, "group.id": "look"})) as consumer:
        consumer.assign([TopicPartition(rig.topic("requests"), 0, 0)])
        messages = consumer.consume(31, 30)
    for _ in range(2):
        assert list(map(raw_headers, messages)) == [[("fine", b"v")]] * 30 + [[]]
