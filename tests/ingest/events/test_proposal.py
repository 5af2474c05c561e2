"""What `init --topic` proposes and `check` reports, on events that no recipe has."""

import json

import pytest

from streambma.client.check.responses import ResponseTrial
from streambma.client.sample import advise
from streambma.errors import InputError
from streambma.settings.sections import Settings
from tests.broker import wire
from tests.broker.registry import LocalRegistry
from tests.ingest.events.events import framed, message
from tests.wire.schemas import record

TEXT = ["null", "string"]
TRACKED = record(
    "Tracked",
    eventType="string",
    userId="string",
    properties={"type": "map", "values": ["string", "boolean"]},
)


@pytest.fixture
def knowing(tmp_path):
    def settings(schema, **responses):
        (path := tmp_path / "theirs.avsc").write_text(json.dumps(schema))
        return Settings(responses={"schemas": [path]} | responses)

    return settings


def tracked(kind, **properties):
    event = {"eventType": kind, "userId": "ada@example.org", "properties": properties}
    return message(framed(TRACKED, event))


TRACKS = [
    tracked("Question Answered", questionId="q", isCorrect=True, type="short_answer"),
    tracked("Question Answered", questionId="r", isCorrect=False, type="choice"),
    tracked("Hint Shown", questionId="q", isCorrect=False, type="choice"),
    tracked("Signed In", success=True),
    message(None),
]


def test_it_finds_fields_in_a_map_and_the_kind_of_event_that_is_an_answer(knowing):
    proposal = advise(knowing(TRACKED), "t", TRACKS).proposal
    assert proposal.where == {"eventType": ["Question Answered"]}
    expected = ["userId", "properties.questionId", "properties.isCorrect"]
    assert proposal.fields == dict(zip(("student", "problem", "correct"), expected, strict=True))
    assert proposal.unused == ["properties.type"]


def test_it_takes_a_union_the_key_and_a_score_and_passes_over_a_time_that_is_none(knowing):
    union = [
        record("a.Marked", task="int", score="double", time="string"),
        record("Left", at="int"),
    ]
    events = [{"task": n, "score": 1.0 + n, "time": "slow"} for n in range(9)]
    sent = [message(framed(union, e), key=b"%d" % (e["task"] % 2)) for e in events]
    proposal = advise(knowing(union), "t", sent).proposal
    assert proposal.fields == {"student": "$key", "problem": "task", "correct": "score"}
    assert (proposal.where, proposal.pass_mark) == ({"$type": ["a.Marked"]}, 4.5)


def test_it_notices_confluents_header_and_names_what_it_cannot_find():
    schema = record("R", who="string", item="string", verdict="string")
    body = wire.body_of(schema, {"who": "ada", "item": "p", "verdict": "Wrong"})
    with LocalRegistry() as registry:
        sent = [message(body, headers=[("__value_schema_id", registry.add("t-value", schema))])]
        settings = Settings(registry={"url": registry.url})
        advice = advise(settings, "t", sent)
    assert (advice.schema_id_header, advice.lacking) == ("__value_schema_id", ["student"])
    assert advice.proposal.fields == {"problem": "item", "correct": "verdict"}
    assert "The events have who, item, verdict" in advice.findings[0].text
    (fault,) = ResponseTrial(Settings(), None, "t", sent).findings()
    assert 'Set responses.schema_id_header = "__value_schema_id"' in fault.text


@pytest.mark.parametrize(
    ("value", "remedy"), [(b"\0\0\0\0\7a", "with --registry"), (b"\2a", "with --bare-schema")]
)
def test_events_that_cannot_be_decoded_name_the_flag_that_would_help(value, remedy):
    with pytest.raises(InputError, match=remedy):
        advise(Settings(), "t", [message(value)])


def test_check_says_what_is_skipped_and_why_and_shows_no_student(knowing):
    fields = advise(knowing(TRACKED), "t", TRACKS).proposal.fields

    def report(**where):
        trial = ResponseTrial(knowing(TRACKED, fields=fields, where=where), None, "t", TRACKS)
        text = "\n".join(f"{verdict}: {text}" for verdict, _, text in trial.findings())
        assert "ada@" not in text
        return text.replace(" of the latest 5 in t", "")

    assert report(eventType="Question Answered").splitlines() == [
        "ok: 1 would be skipped, as they are tombstones",
        "ok: 2 would be skipped, as their eventType is 'Hint Shown' (1), 'Signed In' (1)",
        "ok: 2 can be used; courses: 1, correct: 50%, students: 1, problems: 2, skills: 0, "
        "event ids: 0, times: none",
    ]
    assert "warning: none would be learnt" in report(eventType="question answered")
    assert "fault: 4 would be skipped, as responses.where names 'event'" in report(event="x")
    assert "or skip such events with responses.where" in report()
    assert "To skip tombstones" in report()
