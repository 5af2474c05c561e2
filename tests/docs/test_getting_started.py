"""docs/getting-started.md, followed against real Kafka with the page's own files and commands."""

import contextlib
import doctest
import json
import logging
import random
import shlex
import sys

import fastavro
import pytest
from click.testing import CliRunner
from confluent_kafka.admin import NewTopic

from streambma.cli import commands
from tests.broker import wire
from tests.broker.kafka import free_port
from tests.broker.registry import LocalRegistry
from tests.broker.rig import ROOT, Running
from tests.docs.pages import DOCS, blocks
from tests.reader.calling import Caller, ok

PAGE = DOCS / "getting-started.md"
SCHEMA, SETTINGS, CANDIDATES = (blocks(PAGE, language)[0] for language in ("json", "toml", "csv"))
COUNT = 600


def shown(command):
    """The arguments and the output of each place where the page runs this command."""
    steps = (step for block in blocks(PAGE, "console") for step in block.split("$ ")[1:])
    found = (step.split("\n", 1) for step in steps if step.startswith(f"streambma {command} "))
    return [(shlex.split(line)[1:], output) for line, output in found]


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


class User:
    """Follows the page, with the test's addresses and topics in place of the page's own."""

    def __init__(self, rig, header):
        self._rig = rig
        self._environment = {
            "PYTHONPATH": str(ROOT),
            "STREAMBMA_KAFKA__BOOTSTRAP_SERVERS": rig.broker,
            "STREAMBMA_TOPICS__PREFIX": rig.prefix,
            "STREAMBMA_TOPICS__RESPONSES": rig.topic("responses"),
            "STREAMBMA_STATE__DIRECTORY": str(rig.state()),
            "STREAMBMA_METRICS__PORT": str(free_port()),
        }
        for made in rig.admin.create_topics([NewTopic(rig.topic("responses"), 1)]).values():
            made.result()
        rig.send("responses", list(attempts(header)))

    def write(self, name, text):
        (self._rig.folder / name).write_text(text)

    def run(self, arguments, expect=0):
        """Within the test's process, which saves its start-up."""
        with contextlib.chdir(self._rig.folder):
            done = CliRunner().invoke(
                commands, arguments, env=self._environment, catch_exceptions=False
            )
        assert done.exit_code == expect, done.output
        output = done.stdout.replace(self._rig.topic("responses"), "lms.attempts")
        return output.replace(self._rig.prefix, "streambma")

    def init(self, **flags):
        """With these flags in place of the page's registry."""
        ((arguments, expected),) = shown("init")
        ours = {"lms.attempts": self._rig.topic("responses"), "localhost:9092": self._rig.broker}
        arguments = [ours.get(word, word) for word in arguments[:-2]]
        output = self.run([*arguments, *(f"--{flag}={value}" for flag, value in flags.items())])
        assert matches(f"...{expected}", output), output

    def start(self, arguments):
        log = self._rig.folder / "service.log"
        self._rig.running.append(Running(self._command(arguments), log, None, self._environment))

    def serve(self, arguments):
        """Returns a caller, once the process is ready."""
        port, health = free_port(), free_port()
        ports = {"STREAMBMA_HTTP__PORT": str(port), "STREAMBMA_METRICS__PORT": str(health)}
        log = self._rig.folder / "serve.log"
        running = Running(self._command(arguments), log, health, self._environment | ports)
        self._rig.running.append(running)
        self._rig.until(running.is_ready, "the reader to be ready")
        return Caller(f"http://127.0.0.1:{port}")

    def _command(self, arguments):
        files = {path.name: path for path in self._rig.folder.iterdir()}
        return [sys.executable, "-m", "streambma", *(files.get(word, word) for word in arguments)]


def matches(expected, output):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return doctest.OutputChecker().check_output(expected, output, flags)


def replaced(text, old, new):
    assert old in text
    return text.replace(old, new)


@pytest.fixture(autouse=True)
def _keep_log_level():
    level = logging.getLogger("streambma").level
    yield
    logging.getLogger("streambma").setLevel(level)


@pytest.fixture
def registry():
    with LocalRegistry() as registry:
        yield registry


def test_the_page_leads_from_a_users_topic_to_a_ranking(rig, registry):
    user = User(rig, registry.add("lms.attempts-value", json.loads(SCHEMA)))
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
    user = User(rig, wire.header_of(json.loads(SCHEMA)) if flag == "schema" else b"")
    user.write("attempt.avsc", SCHEMA)
    user.init(**{flag: "attempt.avsc"})
    assert "20 of the latest 20 in lms.attempts can be used" in user.run(shown("check")[0][0])
