"""`streambma init --topic`, where it cannot do all. Getting started's test has it succeed."""

import json
import tomllib

from confluent_kafka.admin import NewTopic

from tests.cli.running import run
from tests.ingest.events.events import framed
from tests.wire.schemas import record

SECRET = "c0rrect-h0rse"
THEIRS = record("Marked", who="string", item="string", score="int", action="string")


def test_it_names_what_is_lacking_and_writes_no_secret(rig, monkeypatch, caplog):
    caplog.set_level("WARNING", "streambma")  # so that the level which init sets is undone
    monkeypatch.setenv("STREAMBMA_KAFKA__BOOTSTRAP_SERVERS", rig.broker)
    monkeypatch.setenv("STREAMBMA_KAFKA__PROPERTIES__SASL_PASSWORD", SECRET)
    (schema := rig.folder / "theirs.avsc").write_text(json.dumps(THEIRS))
    (file := rig.folder / "conf" / "s.toml").parent.mkdir()
    topic = rig.topic("theirs")

    def init(name, file=file):
        return run("init", file, "--topic", name, "--schema", schema, expect=1)

    rig.admin.create_topics([NewTopic(topic, 2)])[topic].result()
    rig.until(lambda: topic in rig.admin.list_topics(timeout=10).topics, "the topic")
    assert f"Check --topic: did you mean {topic}?" in init(topic[:-1]).stderr
    assert "has no events to sample" in init(topic).stderr
    assert not file.exists()

    kinds = ['"answer" \\ é', "view"]
    events = [{"who": "ada", "item": "p", "score": 80, "action": kind} for kind in kinds]
    rig.send("theirs", [framed(THEIRS, event) for event in events])
    assert "no field seems to hold student" in init(topic).stdout
    assert SECRET not in file.read_text()
    written = tomllib.loads(file.read_text())
    assert written["kafka"] == {"bootstrap_servers": rig.broker}
    assert written["responses"] == {
        "schemas": ["../theirs.avsc"],
        "where": {"action": kinds[:1]},
        "pass_mark": 50,
        "fields": {"problem": "item", "correct": "score"},
    }
    assert tomllib.loads(init(topic, "-").stdout)["topics"]["responses"] == topic
