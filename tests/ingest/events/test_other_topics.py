"""Events as other people's producers write them."""

import json
import random
from decimal import Decimal
from uuid import UUID

import fastavro
import numpy as np
import pytest
from pydantic import ValidationError

from streambma.ingest.convert.policy import for_events
from streambma.ingest.convert.times import instants
from streambma.ingest.events.values import instant
from streambma.settings.responses import ResponseSettings
from streambma.settings.sections import RegistrySettings
from streambma.wire.answers import NO_TIME
from streambma.wire.avro.registry import Registry
from streambma.wire.rejection import Reason, RejectedError
from tests.broker import wire
from tests.broker.registry import LocalRegistry
from tests.ingest.events.events import answer_of, framed, message, read, reader
from tests.wire.schemas import array, record

PARTS = {"student_id": "string", "problem_id": "string", "correct": "boolean"}
ANSWERED = record("lms.Answered", **PARTS)
ANSWER = {"student_id": "s", "problem_id": "p", "correct": True}
BODY = wire.body_of(ANSWERED, ANSWER)
OWN = wire.encode("responses", ANSWER | {"student_id": "ours", "predictors": {}})
MILLIS = 1_750_000_000_123
DAY = MILLIS // 86_400_000
GUID = UUID("5f0c1e7a-3b52-4d0e-9a41-6c2b8f7d1e03")


def marked(kind, logical=None, connect=None, **more):
    marks = {"logicalType": logical, "connect.name": connect} | more
    return {"type": kind} | {key: mark for key, mark in marks.items() if mark is not None}


def one(name, kind, value, stamp=(0, -1), **settings):
    """The answer with this field. The value is written as it is, whatever its logical type."""
    schema = record("R", **PARTS | {name: kind})
    plain = json.loads(json.dumps(schema).replace("logicalType", "doc"))
    sent = message(framed(plain, ANSWER | {name: value}), timestamp=stamp)
    return answer_of(reader(schema, **settings).read([sent]).outcomes()[0])


def students(outcomes):
    return [o.reason if isinstance(o, RejectedError) else o and o.student for o in outcomes]


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (marked("int", "date"), 2**31 - 1),
        (marked("long", "timestamp-micros"), 2**63 - 1),
        (marked("int", "time-millis"), -5),
        (marked("string", "uuid"), "n/a"),
        (marked("bytes", "decimal", precision=1, scale=5), b"\x7f" * 5_000),
        (marked("fixed", "decimal", name="F", size=1, precision=30), b"\1"),
        (["null", "R"], None),
    ],
)
def test_no_value_in_another_field_spoils_an_event(kind, value):
    assert one("other", kind, value).student == "s"


def test_nor_does_a_loose_default_or_bad_text_unless_the_field_is_named():
    schema = record("R", **PARTS, note="string", mood={"type": "enum", "name": "E", "symbols": []})
    sent = [message(wire.header_of(schema) + BODY + b"\4\xff\xfe" + b"\x08")]
    schema["fields"][3]["default"] = None
    schema["fields"][4]["type"]["default"] = "NONE"
    assert students(reader(schema).read(sent).outcomes()) == ["s"]
    for path, detail in (("note", "note is not UTF-8"), ("mood", "mood is not a value")):
        (fault,) = reader(schema, responses={"fields": {"skill": path}}).read(sent).outcomes()
        assert (fault.reason, detail in str(fault)) == (Reason.BAD_AVRO, True)


VARIABLE = record("Scaled", scale="int", value="bytes") | {
    "connect.name": "io.debezium.data.VariableScaleDecimal"
}
CONNECT = {"connect.parameters": {"scale": "1"}}


@pytest.mark.parametrize(
    ("kind", "value", "text"),
    [
        ("string", "Zoë", "Zoë"),
        ("long", -(2**63), "-9223372036854775808"),
        ("double", 1040.0, "1040"),
        (marked("bytes", "decimal", precision=38), (10**30).to_bytes(14), "1" + "0" * 30),
        (marked("bytes", "decimal", precision=9, scale=2), (104_000).to_bytes(3), "1040"),
        (marked("fixed", "decimal", name="F", size=2, precision=4, scale=2), b"\xff\x06", "-2.5"),
        (marked("bytes", None, "org.apache.kafka.connect.data.Decimal", **CONNECT), b"\0", "0"),
        (VARIABLE, {"scale": -1, "value": b"\x68"}, "1040"),
        (marked("string", "uuid"), GUID.hex.upper(), str(GUID)),
        (marked("string", "uuid"), "guest", "guest"),
        (marked("fixed", "uuid", name="F", size=16), GUID.bytes, str(GUID)),
        ({"type": "fixed", "name": "F", "size": 2}, b"\0\xff", "00ff"),
        ({"type": "enum", "name": "E", "symbols": ["ADA", "BO"]}, "BO", "BO"),
    ],
)
def test_an_id_of_any_kind_becomes_text(kind, value, text):
    assert one("student_id", kind, value).student == text


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ("double", 2.0**53),
        ("boolean", True),
        (array("string"), ["s"]),
        (record("N", a="int"), {"a": 1}),
    ],
)
def test_what_may_not_tell_students_apart_is_no_id(kind, value):
    with pytest.raises(RejectedError, match="must be text or a whole number"):
        one("student_id", kind, value)


@pytest.mark.parametrize(
    ("kind", "value", "expected"),
    [
        (marked("long", None, "io.debezium.time.MicroTimestamp"), 5_999, 5),
        (marked("long", None, "io.debezium.time.NanoTimestamp"), -1, -1),
        (marked("long", None, "io.debezium.time.Timestamp"), 1_750_000_000, 1_750_000_000),
        (marked("int", None, "io.debezium.time.Date"), DAY, DAY * 86_400_000),
        (marked("int", "date", "org.apache.kafka.connect.data.Date"), DAY, DAY * 86_400_000),
        (marked("long", "timestamp-millis"), 1_750_000_000, 1_750_000_000),
        ("long", MILLIS * 1_000 + 999, MILLIS),
        ("long", MILLIS * 1_000_000, MILLIS),
        ("long", 5, 5),
        ("double", MILLIS - 0.4, MILLIS),
        ("string", str(MILLIS), MILLIS),
        ("string", "1750000000.123", MILLIS),
        ("string", "20250615", DAY * 86_400_000),
    ],
)
@pytest.mark.parametrize("edition", [1, 2])
def test_a_time_is_read_in_its_own_unit(kind, value, expected, edition):
    assert one("timestamp", kind, value, edition=edition).time == expected


@pytest.mark.parametrize(("kind", "value"), [("int", 1_750_000_000), ("double", 1_750_000_000.0)])
def test_seconds_are_known_in_edition_2_and_can_be_named_in_edition_1(kind, value):
    assert one("timestamp", kind, value).time == 1_750_000_000
    assert one("timestamp", kind, value, edition=2).time == 1_750_000_000_000
    assert one("timestamp", kind, value, responses={"time_unit": "s"}).time == 1_750_000_000_000
    assert one("timestamp", kind, value, edition=2, responses={"time_unit": "ms"}).time == value


def test_a_column_of_times_is_read_as_each_would_be():
    chance = random.Random(0)
    numbers = [
        chance.choice([1, -1]) * chance.getrandbits(chance.randrange(64)) for _ in range(999)
    ]

    def alone(number, policy):
        try:
            return instant(number, "t", policy)
        except RejectedError:
            return NO_TIME

    named = map(for_events, (None, "days", "s", "ms", "us", "ns"))
    for policy in (for_events(None, guesses_seconds=True), *named):
        assert instants(policy, np.array(numbers)).tolist() == [alone(n, policy) for n in numbers]


@pytest.mark.parametrize(
    ("settings", "theirs", "ours"),
    [
        ({}, NO_TIME, NO_TIME),
        ({"edition": 2}, MILLIS, NO_TIME),
        ({"edition": 2, "responses": {"record_time": False}}, NO_TIME, NO_TIME),
        ({"responses": {"record_time": True}}, MILLIS, MILLIS),
        ({"responses": {"fields": {"time": "$timestamp"}}}, MILLIS, NO_TIME),
    ],
)
def test_the_records_timestamp_stands_in_for_a_missing_time(settings, theirs, ours):
    assert one("timestamp", ["null", "long"], None, (1, MILLIS), **settings).time == theirs
    assert one("timestamp", ["null", "long"], None, (0, -1), **settings).time == NO_TIME
    assert reader(**settings).read([message(OWN, timestamp=(1, MILLIS))]).answers[0].time == ours


def test_a_stated_time_comes_before_the_records_and_a_bad_one_is_refused():
    assert one("timestamp", "long", 7, (1, MILLIS), edition=2).time == 7
    for kind, value in (("long", 10**17), ("string", "soon"), ("double", float("nan"))):
        with pytest.raises(RejectedError, match="timestamp is"):
            one("timestamp", kind, value, (1, MILLIS), edition=2)


def test_a_pass_mark_turns_a_score_into_an_answer():
    price = marked("bytes", "decimal", precision=3, scale=2)
    schema = record("R", **PARTS | {"correct": ["null", "boolean", "float", "string", price]})
    scores = [0.7, 0.69, Decimal("0.70"), "0.5", "1", False, "right", None, float("nan"), "so-so"]
    events = [ANSWER | {"correct": score} for score in scores]
    outcomes = read(schema, events, responses={"pass_mark": 0.7})
    assert [o.correct for o in outcomes[:7]] == [True, False, True, False, True, False, True]
    assert students(outcomes[7:]) == [Reason.MISSING_FIELD, Reason.BAD_VALUE, Reason.BAD_VALUE]
    assert "set responses.pass_mark" in str(read(schema, events)[0])


def test_ids_come_from_keys_and_headers():
    key = record("Key", id="long", who="string")
    value = framed(ANSWERED, ANSWER)

    def of(path, keys, **more):
        responses = {"fields": {"student": path}} | more
        sent = [message(value, key=one) for one in keys]
        return students(reader(ANSWERED, key, "long", responses=responses).read(sent).outcomes())

    avro = framed(key, {"id": 7, "who": "é"})
    keys = [b"ada", "Zoë".encode(), b"\xff\1", framed("long", 9), None, avro]
    assert of("$key", keys) == ["ada", "Zoë", "ff01", "9", Reason.MISSING_FIELD, Reason.BAD_VALUE]
    keys = [avro, b"ada", avro[:-1], avro]
    assert of("$key.who", keys) == ["é", Reason.BAD_FRAMING, Reason.BAD_AVRO, "é"]
    keys = [(7).to_bytes(8), (-7).to_bytes(4, signed=True), b"ada"]
    assert of("$key", keys, key_format="integer") == ["7", "-7", Reason.BAD_VALUE]

    headers = [[("a.b", b"old"), ("a.b", b"new")], [("a.b", "é".encode())], [("a.b", None)], None]
    sent = [*(message(value, headers=one) for one in headers), message(OWN)]
    found = reader(ANSWERED, responses={"fields": {"student": "$header.a.b"}}).read(sent)
    assert students(found.outcomes()) == ["new", "é", *[Reason.MISSING_FIELD] * 2, "ours"]


def test_where_picks_the_answers_among_unions_schemas_and_tombstones():
    hinted = record("lms.Hinted", **PARTS)
    union = ["null", ANSWERED, hinted]
    wrapped = record("Wrapped", payload=union)
    values = [
        framed(union, ("lms.Answered", ANSWER)),
        framed(union, ("lms.Hinted", ANSWER)),
        framed(union, None),
        framed(ANSWERED, ANSWER),
        framed(hinted, ANSWER),
        None,
        OWN,
        framed(hinted, ANSWER)[:-1],
        b"",
    ]
    sent = list(map(message, values))
    for name in ("Answered", "lms.Answered"):
        found = reader(union, ANSWERED, hinted, responses={"where": {"$type": name}}).read(sent)
        expected = ["s", None, None, "s", None, None, "ours", Reason.BAD_AVRO, Reason.EMPTY]
        assert students(found.outcomes()) == expected
    assert students(reader().read([message(None)]).outcomes()) == [Reason.EMPTY]

    fields = {role: f"payload.{role}_id" for role in ("student", "problem")}
    fields["correct"] = "payload.correct"
    events = [{"payload": (name, ANSWER)} for name in ("lms.Hinted", "lms.Answered")]
    responses = {"where": {"payload": {"$type": "Answered"}}, "fields": fields}
    assert students(read(wrapped, events, responses=responses)) == [None, "s"]


def test_one_failed_condition_skips_an_event_whatever_else_is_wrong():
    where = {"$header.kind": "answer", "problem_id": ["p", "q"]}
    good = framed(ANSWERED, ANSWER)
    other = framed(ANSWERED, {"student_id": "", "problem_id": "r", "correct": True})
    cases = [(good, "answer"), (good, "view"), (b"{}", "view"), (b"{}", "answer")]
    cases += [(bytes(600_000), "view"), (other, "answer"), (OWN, "view"), (OWN, "answer")]
    sent = [message(value, headers=[("kind", kind.encode())]) for value, kind in cases]
    found = reader(ANSWERED, responses={"where": where}).read(sent)
    expected = ["s", None, None, Reason.BAD_FRAMING, None, None, None, "ours"]
    assert students(found.outcomes()) == expected


def test_a_bare_body_is_read_with_the_named_schema(tmp_path):
    (path := tmp_path / "bare.avsc").write_text(json.dumps(ANSWERED))
    # The second begins as Confluent's format does, and the third as the single-object encoding.
    bodies = [BODY, b"\0\2p\1", b"\xc3\x01" + BODY, OWN, None]
    settings = {"responses": {"bare_schema": path}, "predictors": {"history": ()}}
    settings["predictors"]["supplied"] = {"x": {"fill": 0}}
    found = reader(**settings).read(list(map(message, bodies))).outcomes()
    assert students(found) == ["s", "", Reason.BAD_AVRO, "ours", Reason.EMPTY]


def test_a_schemas_id_may_be_in_a_header():
    with LocalRegistry() as registry:
        prefix = registry.add("theirs-value", ANSWERED, guid=str(GUID))
        ids = [prefix, b"1", (1).to_bytes(4), (1).to_bytes(8), b"\1" + GUID.bytes]
        ids += [b"2", b"\1" + bytes(16), b"one"]
        sent = [message(BODY, headers=[("id", given)]) for given in ids]
        sent += [message(prefix + BODY), message(BODY)]
        client = Registry.of(RegistrySettings(url=registry.url))
        found = reader(registry=client, responses={"schema_id_header": "id"}).read(sent)
    unknown, bad = Reason.UNKNOWN_SCHEMA, Reason.BAD_FRAMING
    assert students(found.outcomes()) == [*"sssss", unknown, unknown, bad, "s", bad]


def test_a_unions_branches_may_share_types():
    who = record("lms.Who", id="long")
    union = [record("lms.Left", who=who), record("lms.Tried", who="Who", **PARTS)]
    canonical = (
        '[{"name":"lms.Left","type":"record","fields":[{"name":"who","type":{"name":"lms.Who",'
        '"type":"record","fields":[{"name":"id","type":"long"}]}}]},{"name":"lms.Tried","type":'
        '"record","fields":[{"name":"who","type":"lms.Who"},{"name":"student_id","type":"string"},'
        '{"name":"problem_id","type":"string"},{"name":"correct","type":"boolean"}]}]'
    )
    prefix = b"\xc3\x01" + bytes.fromhex(fastavro.schema.fingerprint(canonical, "CRC-64-AVRO"))
    found = reader(union, responses={"fields": {"student": "who.id"}})
    assert students(found.read([message(prefix + b"\2\x0e" + BODY)]).outcomes()) == ["7"]


def test_a_union_may_be_made_of_the_registrys_references():
    signed_in = record("lms.SignedIn", student_id="string")
    with LocalRegistry() as registry:
        references = []
        for schema in (signed_in, ANSWERED):
            registry.add(schema["name"], schema)
            references.append({"name": schema["name"], "subject": schema["name"], "version": 1})
        prefix = registry.add("all", ["lms.SignedIn", "lms.Answered"], references=references)
        client = Registry.of(RegistrySettings(url=registry.url))
        sent = [message(prefix + b"\0\2s"), message(prefix + b"\2" + BODY)]
        found = reader(registry=client, responses={"where": {"$type": "Answered"}}).read(sent)
    assert students(found.outcomes()) == [None, "s"]


@pytest.mark.parametrize(
    ("given", "detail"),
    [
        ({"where": {"op": []}}, "op needs one or more values"),
        ({"where": {"op": [["c"]]}}, "op needs one or more values"),
        ({"where": {"$kind": "a"}}, "those with a . are"),
        ({"fields": {"student": "$headers.a"}}, "those with a . are"),
    ],
)
def test_a_bad_path_or_condition_is_named(given, detail):
    with pytest.raises(ValidationError, match=detail):
        ResponseSettings(**given)
