"""State that each released format left behind must open whole: RocksDB, changelog and work."""

import base64
import gzip
import json
import shutil
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.admin import NewTopic

from streambma.course.editions import THIRD
from streambma.kafka.topics import CONFIGS
from streambma.settings.loading import load_settings
from streambma.store import keys
from streambma.store.inventory import inventory
from streambma.store.manifest import FORMAT, Manifest
from streambma.store.metadata import read_lineage
from streambma.store.open_course import OpenCourse
from streambma.store.rocks import Store
from streambma.students.bank import Bank
from streambma.students.events import Attempts
from tests.fixtures.state.make import ANSWERS, BANK, estimates

FIXTURES = sorted(Path(__file__).parents[1].glob("fixtures/state/format-*/*/"))
each_fixture = pytest.mark.parametrize("fixture", FIXTURES, ids=lambda p: "/".join(p.parts[-2:]))


def test_every_format_has_a_fixture():
    assert {path.parent.name for path in FIXTURES} == {f"format-{n + 1}" for n in range(FORMAT)}


@each_fixture
def test_a_stored_database_shows_its_course(fixture, tmp_path):
    store = Store(shutil.copytree(fixture, tmp_path / "state"), read_only=True)
    (course,) = inventory(store)["courses"]
    store.close()
    assert (course["course_id"], course["n"], course["students"]) == ("algebra", 400, 8)


@pytest.mark.parametrize("name", ["shared", "new"])
def test_stored_state_of_edition_3_has_its_effects_bank_and_event_ids(name, tmp_path):
    fixture = Path(__file__).parents[1] / "fixtures/state/format-4" / name
    recorded = json.loads((fixture / "recorded.json").read_text())
    settings = load_settings(None, {}, recorded["settings"])
    with closing(Store(shutil.copytree(fixture, tmp_path / "state"))) as store:
        manifest = Manifest.decode(store.read(0, [keys.MANIFEST])[0])
        lineage = read_lineage(store, 0, "algebra", manifest)
        course = OpenCourse(store, 0, "algebra", settings, lineage).estimators.courses[-1]
        assert (manifest.format, course.predictors.edition, course.n) == (4, THIRD, 400)
        assert course.forecast is not None
        assert estimates(course.history) == pytest.approx(recorded["estimates"], abs=1e-9)
        assert Bank(course.records).entries() == BANK
        counts = Counter(answer["student_id"] for answer in ANSWERS[:400])
        assert {student: course.history.answers_of(student) for student in counts} == counts

        names = ([one[f"{role}_id"] for one in ANSWERS] for role in ("student", "problem", "skill"))
        attempts = Attempts(*names, np.zeros((len(ANSWERS), 1)))
        again = course.learn(attempts, np.ones(len(ANSWERS)), [one["event_id"] for one in ANSWERS])
        assert again.positions.tolist() == list(range(400, 500))


@each_fixture
@pytest.mark.parametrize("source", ["database", "changelog"])
def test_the_service_goes_on_from_stored_state_and_stored_work(rig, fixture, source):
    recorded = json.loads((fixture / "recorded.json").read_text())
    for role in ("changelog", "work"):
        topic = rig.topic(role)
        rig.admin.create_topics([NewTopic(topic, 1, config=CONFIGS[role])])[topic].result()
        for pair in json.loads(gzip.decompress((fixture / f"{role}.json.gz").read_bytes())):
            key, value = (part and base64.b64decode(part) for part in pair)
            rig.producer.produce(topic, value, key)
    assert rig.producer.flush(60) == 0
    consumer = Consumer({"bootstrap.servers": rig.broker, "group.id": rig.prefix})
    place = TopicPartition(rig.topic("work"), 0, recorded["work_offset"])
    consumer.commit(offsets=[place], asynchronous=False)
    consumer.close()
    if source == "database":
        shutil.copytree(fixture, rig.state())

    service = rig.start(settings=recorded["settings"])
    rig.send("responses", [recorded["repeat"]])
    rig.until(lambda: service.metric("streambma_events_total", kind="repeat"), "the repeat")
    assert (service.metric("streambma_restored_records_total") > 0) == (source == "changelog")
    predictions = rig.read("predictions", 100)
    assert [p["sequence"] for p in predictions] == list(range(401, 501))
    within = recorded.get("means_within", 0.02)
    assert [p["mean"] for p in predictions] == pytest.approx(recorded["means"], abs=within)
    quick = next(p for p in rig.read("posteriors", 1) if p["n"] == 500)
    assert quick["status"] == "READY"
    if "means_within" not in recorded:  # edition 3's estimates may improve
        assert quick["pips"] == pytest.approx(recorded["pips"], abs=1e-6)
    assert [reply["status"] for reply in rig.read("rankings", 1)] == ["READY"]
    service.stop()
    store = Store(rig.state(), read_only=True)
    assert inventory(store)["courses"][0]["students"] == 7
    store.close()
