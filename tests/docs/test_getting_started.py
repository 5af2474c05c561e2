"""docs/getting-started.md, followed against real Kafka with the page's own files and commands."""

import json
import random

import fastavro
import pytest
from confluent_kafka.admin import NewTopic

from tests.broker import wire
from tests.broker.registry import LocalRegistry
from tests.docs.pages import DOCS, blocks, steps
from tests.docs.user import User, matches
from tests.reader.calling import ok

PAGE = DOCS / "getting-started.md"
SCHEMA, SETTINGS, CANDIDATES = (blocks(PAGE, language)[0] for language in ("json", "toml", "csv"))
COUNT = 600


def shown(command):
    """The arguments and the output of each place where the page runs this command."""
    return [(arguments, output) for arguments, output in steps(PAGE) if arguments[0] == command]


def attempts(header):
    """Wordy items are harder."""
    schema, chance = fastavro.parse_schema(json.loads(SCHEMA)), random.Random(0)
    for number in range(COUNT):
        words = chance.randint(5, 60)
        record = {
            "id": f"attempt-{number}",
            "subject": "algebra",
            "learner": {"id": chance.randrange(30), "device": chance.choice(["laptop", "phone"])},
            "item": f"item-{chance.randrange(20)}",
            "objective": chance.choice([None, "fractions"]),
            "item_words": words if number % 10 else None,
            "outcome": "RIGHT" if chance.random() > words / 70 else "WRONG",
        }
        yield header + wire.body_of(schema, record)


class Newcomer(User):
    """Has a topic of answers already."""

    responses = "lms.attempts"

    def __init__(self, rig, header):
        super().__init__(rig)
        for made in rig.admin.create_topics([NewTopic(rig.topic("responses"), 1)]).values():
            made.result()
        rig.send("responses", list(attempts(header)))

    def init(self, **flags):
        """With these flags in place of the page's registry."""
        ((arguments, expected),) = shown("init")
        ours = {"lms.attempts": self._rig.topic("responses"), "localhost:9092": self._rig.broker}
        arguments = [ours.get(word, word) for word in arguments[:-2]]
        output = self.run([*arguments, *(f"--{flag}={value}" for flag, value in flags.items())])
        assert matches(f"...{expected}", output), output


def replaced(text, old, new):
    assert old in text
    return text.replace(old, new)


@pytest.fixture
def registry():
    with LocalRegistry() as registry:
        yield registry


def test_the_page_leads_from_a_users_topic_to_a_ranking(rig, registry):
    user = Newcomer(rig, registry.add("lms.attempts-value", json.loads(SCHEMA)))
    user.init(registry=registry.url)
    settings = replaced(SETTINGS, "http://localhost:8081", registry.url)
    (check, sound), (_, faulty) = shown("check")
    user.write("streambma.toml", replaced(settings, '"learner.id"', '"learner_id"'))
    assert matches(faulty, output := user.run(check, expect=1)), output
    user.write("streambma.toml", settings)
    assert matches(sound, output := user.run(check)), output

    user.start(shown("run")[0][0])
    rig.until(lambda: rig.topic("posteriors") in rig.admin.list_topics(timeout=30).topics, "topics")
    posterior = rig.settled({"algebra": COUNT})["algebra"]
    assert posterior["pips"]["words"] > 0.99
    watched = json.loads(user.run([*shown("watch")[0][0], "--once"]))
    assert watched["pips"] == pytest.approx(posterior["pips"])
    assert user.run(shown("dead-letters")[0][0]) == "Dead letters waiting: 0\n"

    user.write("next.csv", CANDIDATES)
    ranking = json.loads(user.run([*shown("rank")[0][0], "--json"]))
    chances = {problem["problem_id"]: problem["mean"] for problem in ranking["problems"]}
    assert chances["item-3"] > 0.5 > chances["item-7"]

    with user.serve(shown("serve")[0][0]) as caller:
        assert "algebra" in caller.get("/").text
        assert "fractions" in [skill["skill_id"] for skill in ok(caller.mastery("17"))["skills"]]


@pytest.mark.parametrize("flag", ["schema", "bare-schema"])
def test_without_a_registry_the_schemas_file_is_enough(rig, flag):
    user = Newcomer(rig, wire.header_of(json.loads(SCHEMA)) if flag == "schema" else b"")
    user.write("attempt.avsc", SCHEMA)
    user.init(**{flag: "attempt.avsc"})
    assert "20 of the latest 20 in lms.attempts can be used" in user.run(shown("check")[0][0])
