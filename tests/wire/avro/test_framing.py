import json

import pytest
from hypothesis import given, settings

from streambma.settings.registry import RegistrySettings
from streambma.wire.avro.framing import Decoder, Encoder
from streambma.wire.avro.registry import Registry, RegistryUnavailableError
from streambma.wire.avro.schemas import Schema, own_schema
from streambma.wire.rejection import Reason, RejectedError
from tests.broker import wire
from tests.broker.kafka import free_port
from tests.broker.registry import LocalRegistry
from tests.fuzzing import SEEDED, mutations
from tests.wire.schemas import array, record

ANSWER = {"student_id": "s", "problem_id": "p", "correct": True, "predictors": {"a": 1.5, "b": "x"}}
VALUE = wire.encode("responses", ANSWER)
DECODER = Decoder([own_schema("responses")])


@pytest.fixture
def registry():
    with LocalRegistry("user:hunter2") as registry:
        yield registry


def client(url, password="hunter2"):
    return Registry.of(RegistrySettings(url=url, username="user", password=password))


def crc_64_avro(text):
    """The fingerprint algorithm of the Avro specification, a bit at a time."""
    empty = result = 0xC15D213AA4D7A795
    for byte in text.encode():
        result ^= byte
        for _ in range(8):
            result = (result >> 1) ^ (empty if result & 1 else 0)
    return result


def test_single_object_encoding_is_as_the_specification_says():
    assert crc_64_avro('"null"') == 7195948357588979594  # from Avro's own test data
    canonical = '{"name":"R","type":"record","fields":[{"name":"a","type":"int"}]}'
    value = Encoder(Schema.parse(json.dumps(record("R", a="int")))).encode({"a": -2})
    assert value == b"\xc3\x01" + crc_64_avro(canonical).to_bytes(8, "little") + b"\x03"


@pytest.mark.parametrize(
    ("value", "reason", "detail"),
    [
        (None, Reason.EMPTY, "null"),
        (b"", Reason.EMPTY, "empty"),
        (b"\x07" + VALUE[1:], Reason.BAD_FRAMING, "begins 07 01"),
        (b' {"correct": true}', Reason.BAD_FRAMING, "JSON"),
        (VALUE[:6], Reason.BAD_FRAMING, "within its header"),
        (b"\0\0", Reason.BAD_FRAMING, "within its header"),
        (VALUE[:-3], Reason.BAD_AVRO, "cut off"),
        (VALUE + b"xy", Reason.BAD_AVRO, "2 bytes follow"),
        (VALUE[:10] + b"\2\xfe" + b"\xff" * 7 + b"\x7f", Reason.BAD_AVRO, "not a"),
        (b"\xc3\x01" + bytes(8) + VALUE[10:], Reason.UNKNOWN_SCHEMA, "responses.schemas"),
        (b"\0\0\0\0\x09" + VALUE[10:], Reason.UNKNOWN_SCHEMA, "id 9.*no registry"),
    ],
)
def test_a_bad_value_is_rejected_with_its_reason(value, reason, detail):
    with pytest.raises(RejectedError, match=detail) as caught:
        DECODER.decode(value)
    assert caught.value.reason is reason


@pytest.mark.slow
@settings(SEEDED, max_examples=2000)
@given(mutations(VALUE))
def test_any_bytes_give_a_record_or_a_rejection(value):
    try:
        assert isinstance(DECODER.decode(value)[1]["correct"], bool)
    except RejectedError:
        assert value != VALUE


def nested(depth):
    return array(nested(depth - 1)) if depth else "int"


def doubling(depth):
    return record(f"R{depth}", a=doubling(depth - 1), b=f"R{depth - 1}") if depth else record("R0")


@pytest.mark.parametrize(
    ("schema", "message"),
    [
        (record("R", a=array("null")), "almost no bytes"),
        (record("R", a=array(record("Empty"))), "almost no bytes"),
        (record("R", a=nested(40)), "nested more than 32"),
        (doubling(25), "take no bytes"),
        ({"type": "fixed", "name": "F", "size": "4"}, "not an Avro schema"),
        ({"type": "recrod"}, "not an Avro schema"),
    ],
)
def test_a_schema_under_which_few_bytes_could_cost_much_is_refused(schema, message):
    with pytest.raises(ValueError, match=message):
        Schema.parse(json.dumps(schema))


@pytest.mark.parametrize(
    ("kind", "detail"), [(record("R", next=["null", "R"]), "holds itself"), ("int", "not a record")]
)
def test_only_a_record_of_bounded_depth_is_decoded_whole(kind, detail):
    with pytest.raises(RejectedError, match=detail):
        Decoder([Schema.parse(json.dumps(kind))]).decode(wire.header_of(kind) + b"\0")


def test_a_wide_schema_of_optional_fields_is_accepted():
    optional = record("Item", **{f"f{i}": ["null", "string"] for i in range(2_000)})
    assert Schema.parse(json.dumps(record("R", items=array(optional), deep=nested(20)))).name == "R"


def test_the_registry_is_asked_once_for_a_schema_and_its_references(registry):
    inner = record("Inner", a="int")
    registry.add("inner", inner)
    references = [{"name": "Inner", "subject": "inner", "version": 1}]
    header = registry.add("outer", record("Outer", inner="Inner"), references=references)
    decoder = Decoder([], client(registry.url))
    for _ in range(3):
        assert decoder.decode(header + b"\x04")[1] == {"inner": {"a": 2}}
    assert registry.calls == 2


def test_only_the_registrys_own_word_condemns_an_event(registry):
    protobuf = registry.add("other", "message M {}", schemaType="PROTOBUF")
    lost = [{"name": "Inner", "subject": "lost", "version": 1}]
    for header, detail in (
        (b"\0\0\0\0\x09", "does not have it"),
        (b"\0\x80\0\0\0", "so large an id"),
        (protobuf, "PROTOBUF"),
        (registry.add("outer", record("Outer", inner="Inner"), references=lost), "it refers to"),
    ):
        with pytest.raises(RejectedError, match=detail):
            Decoder([], client(registry.url)).decode(header)
    for broken, detail in (
        (client(registry.url, password="hunter3"), "401: check registry.username"),
        (client(f"{registry.url}/wrong"), "404: check registry.url"),
        (client(f"http://127.0.0.1:{free_port()}"), "cannot reach"),
    ):
        with pytest.raises(RegistryUnavailableError, match=detail) as caught:
            Decoder([], broken).decode(b"\0\0\0\0\x09")
        assert "hunter" not in str(caught.value)


def test_registering_twice_gives_one_id(registry):
    ids = {client(registry.url).register("topic", own_schema("rankings")) for _ in range(2)}
    assert registry.subjects == {"topic-value": list(ids)}
