"""From bytes to checked answers and requests, and on into work records."""

import contextlib
import time
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streambma.errors import StateError
from streambma.ingest.events.mapping import ResponseReader
from streambma.ingest.events.requests import RequestReader
from streambma.settings.sections import Settings
from streambma.wire.rejection import Reason, RejectedError
from streambma.wire.work import MAX_RECORD_BYTES, Packed, WorkCodec
from tests.broker import wire
from tests.course import examples
from tests.fuzzing import SEEDED, mutations
from tests.ingest.events.events import answer_of, message, read
from tests.wire.schemas import record

SUPPLIED = {"hints": {}, "pace": {"fill": 2.5}, "device": {"levels": ["desk", "phone"]}}
SETTINGS = Settings(predictors={"supplied": SUPPLIED})
GOOD = {"hints": 1.0, "pace": 3.0, "device": "phone"}
PLAIN = ["null", "boolean", "long", "double", "string"]
ANYTHING = [*PLAIN, {"type": "map", "values": PLAIN}]
CODEC = WorkCodec(SETTINGS.chosen_predictors)


def own(predictors=GOOD, **fields):
    event = {"student_id": "s", "problem_id": "p", "correct": True, "predictors": predictors}
    schema = record("R", **dict.fromkeys(event | fields, ANYTHING))
    return through(schema, event | fields, predictors={"supplied": SUPPLIED})


def through(schema, event, **settings):
    return answer_of(read(schema, [event], **settings)[0])


@pytest.mark.parametrize("gap", [{}, {"pace": None}, {"pace": np.nan}, {"pace": -np.inf}])
def test_a_fill_stands_for_a_missing_value(gap):
    answer = own({"hints": True, "device": "phone"} | gap)
    assert (answer.course, answer.supplied) == ("default", [1.0, 2.5, 1.0])


@pytest.mark.parametrize(
    ("change", "reason", "detail"),
    [
        ({"predictors": {"device": "desk"}}, Reason.MISSING_FIELD, "predictors.hints is missing"),
        ({"predictors": {"hints": 1}}, Reason.MISSING_FIELD, "device is missing"),
        ({"predictors": GOOD | {"hints": np.nan}}, Reason.BAD_VALUE, "hints is nan"),
        ({"predictors": GOOD | {"hints": np.inf}}, Reason.BAD_VALUE, "hints is inf"),
        ({"predictors": GOOD | {"pace": 1e300}}, Reason.BAD_VALUE, r"pace is 1e\+300"),
        ({"predictors": GOOD | {"hints": "3"}}, Reason.BAD_VALUE, "must be a number"),
        ({"predictors": GOOD | {"device": "tv"}}, Reason.UNKNOWN_LEVEL, "'tv'"),
        ({"student_id": None}, Reason.MISSING_FIELD, "student_id"),
        ({"problem_id": ""}, Reason.MISSING_FIELD, "problem_id"),
        ({"student_id": 1.5}, Reason.BAD_VALUE, "text or a whole number"),
        ({"course_id": "x" * 257}, Reason.TOO_LARGE, "identifier_length"),
        ({"correct": 0.5}, Reason.BAD_VALUE, "correct is 0.5"),
        ({"correct": None}, Reason.MISSING_FIELD, "correct"),
        ({"timestamp": 2**62}, Reason.BAD_VALUE, "timestamp"),
    ],
)
def test_a_bad_answer_is_rejected_with_its_reason(change, reason, detail):
    with pytest.raises(RejectedError, match=detail) as caught:
        own(**change)
    assert caught.value.reason is reason


def test_the_writer_may_add_drop_and_reorder_fields():
    schema = record(
        "Theirs", correct="boolean", extra="double", problem_id="string", student_id="string"
    )
    answer = through(schema, {"correct": False, "extra": 1.0, "problem_id": "p", "student_id": "s"})
    assert answer[:6] == ("default", "s", "p", "", "", False)


def test_users_own_nested_fields_are_mapped():
    price = {"type": "bytes", "logicalType": "decimal", "precision": 4, "scale": 2}
    outcome = {"type": "enum", "name": "Outcome", "symbols": ["INCORRECT", "CORRECT"]}
    schema = record(
        "Event",
        who=record("Who", id="long", tags={"type": "map", "values": "string"}),
        item=["null", record("Item", code="string", weight=price)],
        outcome=outcome,
    )
    event = {
        "who": {"id": 7, "tags": {"class.name": "9b"}},
        "item": {"code": "007", "weight": Decimal("1.25")},
        "outcome": "CORRECT",
    }
    fields = {
        "course": "who.tags.class.name",
        "student": "who.id",
        "problem": "item.code",
        "correct": "outcome",
    }
    chosen = {"predictors": {"supplied": {"weight": {"field": "item.weight"}}}}
    answer = through(schema, event, responses={"fields": fields}, **chosen)
    assert (*answer[:6], answer.supplied) == ("9b", "7", "007", "", "", True, [1.25])
    with pytest.raises(RejectedError, match=r"who\.klass is missing"):
        through(schema, event, responses={"fields": fields | {"course": "who.klass"}})


@pytest.fixture
def far_from_utc(monkeypatch):
    monkeypatch.setenv("TZ", "NZST-12")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ({"type": "long", "logicalType": "timestamp-millis"}, 1_700_000_000_123),
        ({"type": "long", "logicalType": "timestamp-micros"}, 1_700_000_000_123_456),
        ({"type": "long", "logicalType": "local-timestamp-micros"}, 1_700_000_000_123_456),
        ({"type": "long", "logicalType": "timestamp-nanos"}, 1_700_000_000_123_456_789),
        ("long", 1_700_000_000_123),
        ("string", "2023-11-14T23:13:20.123+01:00"),
        ("string", "2023-11-14 22:13:20.123"),
    ],
)
def test_every_spelling_of_a_time_gives_the_same_instant(far_from_utc, kind, value):
    schema = record("R", student_id="string", problem_id="string", correct="int", timestamp=kind)
    answer = through(
        schema, {"student_id": "s", "problem_id": "p", "correct": 1, "timestamp": value}
    )
    assert answer.time == datetime(2023, 11, 14, 22, 13, 20, 123_000, UTC).timestamp() * 1000


@pytest.mark.parametrize(
    ("change", "detail"),
    [
        ({"request_id": ""}, "request_id"),
        ({"student_id": None}, "student_id"),
        ({"wanted_lower": 0.9}, "not a range"),
        ({"wanted_upper": np.nan}, "finite"),
        ({"candidates": [{"problem_id": "p"}] * 2_001}, "limits.candidates"),
        ({"candidates": [{"problem_id": "p", "predictors": {}}]}, "hints is missing"),
    ],
)
def test_a_bad_request_is_rejected(change, detail):
    with pytest.raises(RejectedError, match=detail):
        RequestReader(SETTINGS).request(examples.request("r") | change)


def packed(count, name="s"):
    events = [
        {
            "student_id": f"{name}{i}",
            "problem_id": "p",
            "correct": True,
            "predictors": GOOD | {"hints": i},
        }
        for i in range(count)
    ]
    messages = [message(wire.encode("responses", event)) for event in events]
    answers = ResponseReader(SETTINGS, None).read(messages).answers
    origins = np.arange(count)[:, None] * [0, 1, 0]
    asked = examples.request("r") | {"candidates": [{"problem_id": "p", "predictors": GOOD}]}
    request = RequestReader(SETTINGS).request(asked)[1]
    return list(CODEC.encode("c", Packed(answers, origins), range(count), [request]))


def test_a_large_share_is_split_into_work_records_that_keep_its_order():
    values = packed(9_000, "s" * 200)
    works = [CODEC.decode(value) for value in values]
    assert len(values) > 2
    assert max(map(len, values)) <= MAX_RECORD_BYTES
    assert np.concatenate([w.attempts.supplied[:, 0] for w in works]).tolist() == list(range(9_000))
    assert np.concatenate([w.sources[:, 1] for w in works]).tolist() == list(range(9_000))
    assert [len(work.requests) for work in works] == [0] * (len(works) - 1) + [1]


def test_work_packed_under_other_predictors_is_not_misread():
    swapped = Settings(predictors={"supplied": dict(reversed(SUPPLIED.items()))})
    with pytest.raises(RejectedError, match="other predictors"):
        WorkCodec(swapped.chosen_predictors).decode(packed(2)[0])


@settings(SEEDED, max_examples=1000)
@given(st.deferred(lambda: mutations(packed(2)[0])))
def test_a_mangled_work_record_is_consistent_or_refused(value):
    with contextlib.suppress(RejectedError, StateError):
        work = CODEC.decode(value)
        assert len(work.attempts.students) == len(work.answers) == len(work.sources)
        assert np.isfinite(work.attempts.supplied).all()
