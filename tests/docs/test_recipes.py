"""The recipes of docs/guides/recipes.md, each with the page's own schema and settings."""

import json
import re
import tomllib
from datetime import UTC, datetime
from decimal import Decimal
from uuid import UUID

import pytest
from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition

from streambma.client.sample import advise
from streambma.learner.pipeline.route import Router
from streambma.learner.state.pending import PendingBatch
from streambma.settings.sections import Settings
from streambma.wire.avro.registry import Registry
from streambma.wire.outputs import OutputEncoder
from streambma.wire.work import WorkCodec
from tests.broker import wire
from tests.broker.registry import LocalRegistry
from tests.broker.rig import FEW_PREDICTORS
from tests.docs.pages import DOCS, blocks
from tests.ingest.events.events import framed, message
from tests.learner.commands import command

PAGE = DOCS / "guides/recipes.md"
START = 1_750_000_000_000
COUNT = 30
VERBS = "http://adlnet.gov/expapi/verbs/"


def debezium(number):
    """Each recipe's events begin with an answer. None is a tombstone."""
    row = {
        "id": number,
        "user_id": number % 4,
        "question_id": number % 7,
        "is_correct": number % 3 > 0,
        "answered_at": (START + number) * 1_000 + 999,
    }
    yield {"before": None, "after": row, "op": "r" if number < 10 else "c"}
    if number % 5 == 4:
        yield {"before": row, "after": row | {"id": -number}, "op": "u"}
        yield {"before": row, "after": None, "op": "d"}
        yield None


def jdbc(number):
    yield {
        "ID": Decimal(number),
        "STUDENT_ID": Decimal(number % 4),
        "ITEM_ID": str(number % 7),
        "SCORE": Decimal(("59.99", "60.00", "100.00")[number % 3]),
        "SUBMITTED_AT": START + number,
    }


def xapi(number):
    statement = {
        "id": UUID(int=number),
        "actor": {"account": {"name": str(number % 4)}},
        "verb": {"id": f"{VERBS}answered"},
        "object": {"id": str(number % 7)},
        "result": {"success": number % 3 > 0},
        "context": {
            "contextActivities": {"grouping": [], "parent": [{"id": "algebra"}, {"id": "maths"}]},
            "extensions": {"https://example.org/xapi/skill": "area"},
        },
        "timestamp": datetime.fromtimestamp((START + number) / 1_000, UTC).isoformat(),
    }
    yield statement
    yield statement | {"verb": {"id": f"{VERBS}launched"}, "result": None}
    yield statement | {"verb": {"id": f"{VERBS}passed"}}


RECIPES = {
    events: (json.loads(schema), tomllib.loads(settings)["responses"])
    for events, schema, settings in zip(
        (debezium, jdbc, xapi), blocks(PAGE, "json"), blocks(PAGE, "toml"), strict=True
    )
}


@pytest.mark.parametrize("events", RECIPES)
def test_a_recipe_learns_the_answers_and_skips_the_rest_and_init_comes_near_it(events):
    schema, responses = RECIPES[events]
    with LocalRegistry() as registry:
        prefix = registry.add("theirs-value", schema)
        sent = [event for number in range(COUNT) for event in events(number)]
        messages = [message(event and prefix + wire.body_of(schema, event)) for event in sent]
        settings = Settings(edition=2, registry={"url": registry.url}, responses=responses)
        output = PendingBatch()
        router = Router(settings, Registry.of(settings.registry), OutputEncoder(settings, None), 1)
        router.route(messages, output)
        advice = advise(Settings(edition=2, registry={"url": registry.url}), "theirs", messages)

    assert (output.dead_letters, output.events["skipped"]) == ([], len(sent) - COUNT)
    ((_, _, value),) = output.work
    work = WorkCodec(settings.chosen_predictors).decode(value)
    numbers = range(COUNT)
    assert list(work.attempts.students) == [str(number % 4) for number in numbers]
    assert list(work.attempts.problems) == [str(number % 7) for number in numbers]
    assert work.answers.tolist() == [number % 3 > 0 for number in numbers]
    assert work.attempts.times.tolist() == [START + number for number in numbers]
    assert len(set(work.event_ids)) == COUNT
    place = ("algebra", {"area"}) if events is xapi else ("default", {""})
    assert (work.course, set(work.attempts.skills)) == place

    fields = {k: path for k, path in responses["fields"].items() if k not in ("course", "skill")}
    assert advice.proposal.fields == fields
    assert advice.proposal.where == responses.get("where", {})
    assert advice.proposal.pass_mark == (50 if events is jdbc else None)
    assert {finding.verdict for finding in advice.findings} == {"ok"}


def test_skipped_events_leave_resending_erasing_and_recovering_exact(rig):
    schema, responses = RECIPES[debezium]
    (path := rig.folder / "envelope.avsc").write_text(json.dumps(schema))
    rig.settings |= FEW_PREDICTORS | {"topics.partitions": 1, "responses.schemas": [str(path)]}
    rig.settings |= {f"responses.fields.{role}": at for role, at in responses["fields"].items()}

    def send(numbers):
        sent = [event for number in numbers for event in debezium(number)]
        return rig.send("responses", [event and framed(schema, event) for event in sent])

    # The first run has the filter wrong, and refuses the deletes.
    service = rig.start(settings={"responses.where.op": ["c", "r", "d"]})
    places = send(range(COUNT))
    rig.settled({"default": COUNT})
    assert len(rig.read("dead_letters", 6)) == 6
    assert service.metric("streambma_events_total", kind="skipped") == 12
    service.stop()

    rig.settings["responses.where.op"] = responses["where"]["op"]
    command(rig, "dead-letters", "resend")
    unread = [event and framed(schema, event) for event in list(debezium(4))[1:]]
    rig.send("responses", unread)
    send(range(COUNT, COUNT + 5))
    rig.admin.delete_consumer_groups([rig.prefix])[rig.prefix].result()
    shown = command(rig, "recover-offsets", "--execute").stdout
    assert int(re.search(r"responses:0 .*?(\d+)  \(", shown)[1]) == len(places) + len(unread)

    # The resent deletes are read as well, though there was no need.
    first = ConsumerGroupTopicPartitions(rig.prefix, [TopicPartition(rig.topic("requests"), 0, 0)])
    rig.admin.alter_consumer_group_offsets([first])[rig.prefix].result()
    service = rig.start()
    rig.until(lambda: service.metric("streambma_events_total", kind="skipped") == 9, "skips")
    learnt = [one["event_id"] for one in rig.read("predictions", COUNT + 5)]
    assert learnt == [str(number) for number in range(COUNT + 5)]
    assert command(rig, "dead-letters", "list").stdout == "Dead letters waiting: 0\n"
    assert "from 1 course" in command(rig, "erase", "--student", "3").stdout
