"""Erasing a student: what the command says, what the disks keep, and what cannot undo it."""

import json
from pathlib import Path

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from streambma.errors import StateError
from streambma.kafka.clients import Clients
from streambma.kafka.topics import ensure_topics
from streambma.learner.group.restore import delete_stale_copies
from streambma.learner.state import partitions
from streambma.learner.state.pending import PendingBatch
from streambma.settings.loading import load_settings
from streambma.settings.topics import TOPIC_ROLES
from streambma.store import keys, rocks
from streambma.store.inventory import inventory
from streambma.store.metadata import ChangelogPosition
from streambma.students.history import student_prefix
from streambma.wire import erasures
from tests.broker import wire
from tests.broker.kafka import Cluster
from tests.broker.rig import FEW_PREDICTORS, Rig
from tests.cli.running import run
from tests.course import examples
from tests.learner.steps import Steps

# No four bytes of it recur in other records, so compression cannot hide it. It sorts last, and so
# is among the keys by which RocksDB's MANIFEST describes a file.
ADA = "zQ7#Ada%Xw9"
COURSES = ["algebra", "biology"]
FIXTURE = Path(__file__).parents[1] / "fixtures" / "erasures" / f"format-{erasures.FORMAT}.jsonl"


def adas(count, course="algebra"):
    return [answer | {"student_id": ADA} for answer in examples.answers(count, course)]


def traces(folder, pattern="**/*"):
    """The files that hold the id, as it is or in hexadecimal."""
    forms = (ADA.encode(), ADA.encode().hex().upper().encode())
    found = []
    for path in filter(Path.is_file, folder.glob(pattern)):
        try:
            octets = path.read_bytes()
        except FileNotFoundError:  # it has been renamed or deleted, so look again
            return traces(folder, pattern)
        if any(form in octets for form in forms):
            found.append(path)
    return found


def held(folder):
    """Each course's N and number of students, and whether it has a journal."""
    store = rocks.Store(folder, read_only=True)
    found = {}
    for course in inventory(store)["courses"]:
        journal = store.scan(
            course["partition"],
            keys.estimator_prefix(keys.course_prefix(course["course_id"])) + keys.JOURNAL,
        )
        found[course["course_id"]] = (course["n"], course["students"], bool(list(journal)))
    store.close()
    return found


def erase(rig, *more, student=ADA, expect=0):
    return run("erase", "--student", student, *more, "--config", rig.config(), expect=expect)


def left_out(service):
    return service.metric("streambma_events_total", kind="erased")


@pytest.fixture(scope="module")
def cluster(java, tmp_path_factory):
    """A broker whose files can be searched, which deletes segments soon and enforces denials."""
    properties = {
        "log.initial.task.delay.ms": 0,
        "log.retention.check.interval.ms": 300,
        "log.segment.delete.delay.ms": 0,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "allow.everyone.if.no.acl.found": "true",
    }
    with Cluster(tmp_path_factory.mktemp("erasing"), properties=properties) as cluster:
        yield cluster


@pytest.fixture
def rig(cluster, tmp_path):
    with Rig(cluster.address, tmp_path) as rig:
        rig.settings |= FEW_PREDICTORS
        yield rig
        assert not any(ADA in running.log for running in rig.running)


def test_the_command_says_what_it_found_and_never_overtakes_earlier_answers(rig):
    def is_stranger(course):
        rig.send("requests", [examples.request(s + course, course, s) for s in (ADA, "nobody")])
        wanted = 2 * (COURSES.index(course) + 1)
        replies = [one for one in rig.read("rankings", wanted) if one["course_id"] == course]
        return replies[0]["problems"] == replies[1]["problems"]

    rig.start().stop()
    assert "queued" in erase(rig, "--timeout", 0.1, student="typo", expect=1).stderr
    rig.send("responses", [a for c in COURSES for a in examples.answers(300, c) + adas(5, c)])
    assert "nothing is erased yet" in erase(rig, "--timeout", 0.1, expect=1).stderr
    rig.launch()
    assert erase(rig, "--course", "algebra").stdout.splitlines() == [
        f"Erased {ADA!r} from 1 course.",
        f"The service now holds no history of {ADA!r} in the course 'algebra'.",
    ]
    assert list(map(is_stranger, COURSES)) == [True, False]
    assert held(rig.state()) == {"algebra": (305, 30, False), "biology": (305, 31, True)}
    assert "from 1 course." in erase(rig).stdout
    again = erase(rig)
    assert "was already erased from 2 courses" in again.stdout
    assert not again.stderr
    assert erase(rig, student="typo").stdout.startswith("Nothing was erased")


def test_the_id_leaves_every_disk_without_further_traffic(rig, cluster):
    def on_broker(role):
        return traces(cluster.folder, f"data-0/{rig.topic(role)}-*/*")

    rig.settings |= {
        "edition": 2,
        "predictors.history": ["ability", "ease"],
        "topics.heartbeat_s": 0.2,
        'kafka.producer."compression.type"': "none",
    }
    earlier = rig.start("earlier")
    rig.send("responses", examples.answers(100) + adas(5))
    rig.settled({"algebra": 105})
    earlier.stop()
    owner = rig.start()
    assert all([traces(rig.state()), traces(rig.state("earlier"))])
    erase(rig)
    rig.until(lambda: not traces(rig.state()), "the owner's purge", 10)
    assert all([on_broker("work"), on_broker("changelog")])

    owner.stop()
    rig.start("earlier")
    rig.until(lambda: not traces(rig.state("earlier")), "the earlier owner's purge", 10)

    brief = dict.fromkeys(("segment.ms", "max.compaction.lag.ms", "delete.retention.ms"), 500)
    rig.configure("changelog", brief)
    rig.configure("work", {"segment.ms": 500})
    rig.until(lambda: not on_broker("work") and not on_broker("changelog"), "cleaning", 30)
    elsewhere = {path.parent.name.rpartition("-")[0] for path in on_broker("*")}
    assert elsewhere == {rig.topic("responses"), rig.topic("predictions")}
    assert len(rig.read("predictions", 105)) == 105
    assert not rig.raw("dead_letters")


def test_neither_resending_nor_beginning_anew_brings_the_student_back(rig):
    def begin_anew(name):
        settings = {"topics.prefix": rig.topic(name), "topics.responses": rig.topic("responses")}
        service = rig.start(name, settings | {"limits.courses": 2})
        rig.until(lambda: service.metric("streambma_course_answers") == 42, "every other answer")
        assert left_out(service) == 8
        assert service.metric("streambma_dead_letters_total") == 0
        service.stop()
        assert held(rig.state(name))["biology"][0] == 20

    rig.settings |= {"topics.partitions": 1, "limits.courses": 1}
    first = rig.start()
    rig.send("responses", examples.answers(20) + adas(5))
    rig.settled({"algebra": 25})
    rig.send("responses", examples.answers(20, "biology") + adas(3, "biology"))
    rig.until(lambda: first.metric("streambma_dead_letters_total"), "a refused course")
    first.stop()
    first = rig.start(settings={"limits.courses": 2})
    erase(rig)
    run("dead-letters", "resend", "--config", rig.config())
    assert rig.settled({"biology": 20})["biology"]["n"] == 20
    assert left_out(first) == 3
    rig.send("responses", adas(2))
    rig.settled({"algebra": 27})
    first.stop()

    begin_anew("second")
    rig.admin.delete_topics([rig.topic("erasures")])[rig.topic("erasures")].result()
    begin_anew("third")


def test_an_answer_that_waits_as_a_dead_letter_stays_out_when_it_is_resent(rig):
    strict = rig.start(settings={"limits.identifier_length": len(ADA)})
    rig.send("responses", [answer | {"problem_id": "p" * 20} for answer in adas(2)])
    rig.read("dead_letters", 2)
    strict.stop()
    service = rig.start()
    erase(rig)
    run("dead-letters", "resend", "--config", rig.config())
    rig.until(lambda: left_out(service) == 2, "both to be left out")
    assert not rig.raw("predictions")


@pytest.mark.parametrize("lack", ["topic", "permission"])
def test_without_the_erasures_topic_it_warns_and_still_erases(rig, lack):
    topic = rig.topic("erasures")
    if lack == "topic":
        ensure_topics(Clients(load_settings(rig.config(), {}, {})), TOPIC_ROLES)
        rig.settings |= {"topics.create": False}
    else:
        resource = (ResourceType.TOPIC, topic, ResourcePatternType.LITERAL)
        only_create = AclBinding(
            *resource, "User:ANONYMOUS", "*", AclOperation.CREATE, AclPermissionType.ALLOW
        )
        rig.admin.create_acls([only_create])[only_create].result()
    service = rig.start()
    rig.send("responses", examples.answers(1) + adas(1))
    assert topic in erase(rig).stderr
    service.stop()
    assert topic in service.log
    assert held(rig.state()) == {"algebra": (2, 1, False)}


@pytest.mark.parametrize("method", ["shared", "per-model"])
def test_folding_gives_the_same_results_whatever_is_batched_or_evicted(
    tmp_path, monkeypatch, method
):
    def predictions(name, counts):
        steps = Steps(tmp_path / name, FEW_PREDICTORS | {"model.method": method})
        steps.route(examples.answers(300))
        steps.route(adas(5))
        steps.erase(ADA)
        steps.route(examples.answers(100, seed=1))
        for count in counts:
            steps.step(count)
        assert not list(
            steps.store.scan(0, keys.estimator_prefix(keys.course_prefix("algebra")) + keys.JOURNAL)
        )
        made = steps.step().predictions
        steps.store.close()
        return [wire.decode("predictions", value) for _, value in made]

    in_memory = predictions("a", [1, 1, 1])
    monkeypatch.setattr(partitions, "_BASE_MEMORY_MB", 1 << 20)
    assert predictions("b", [1, 2]) == in_memory
    assert [one["sequence"] for one in in_memory] == list(range(306, 406))


def test_a_filler_record_is_for_used_partitions_and_comes_again_after_an_abort(
    tmp_path, monkeypatch
):
    def fillers_at(now):
        monkeypatch.setattr("time.monotonic", lambda: now)
        output = PendingBatch()
        steps.updater.segments.write(output)
        return [(key, value) for _, key, value in output.work]

    steps = Steps(tmp_path, FEW_PREDICTORS)
    assert fillers_at(0) == fillers_at(9_000) == []
    steps.route(adas(1))
    steps.step()
    assert [len(fillers_at(now)) for now in (9_000, 9_060, 9_061)] == [0, 1, 0]
    steps.work += fillers_at(9_120)
    assert steps.step().changes == {0: {keys.WORK_OFFSET: b"2"}}
    assert [len(fillers_at(now)) for now in (9_121, 12_720, 12_721)] == [0, 0, 1]
    steps.store.close()


@pytest.mark.parametrize("ending", ["a crash before the purge", "a stale copy"])
def test_no_file_of_the_store_keeps_the_id(tmp_path, monkeypatch, ending):
    key = keys.RECORDS + keys.course_prefix("algebra") + student_prefix(ADA)
    store = rocks.Store(tmp_path)
    store.write({0: {keys.POSITION: ChangelogPosition(1, 0.0).encode()}})
    store.purge(0, b"")
    store.await_purges()
    store.write({0: {key: b"history"}})
    store.purge(0, key[:1])
    store.await_purges()
    assert traces(tmp_path)
    if ending == "a stale copy":
        delete_stale_copies(store, owned=[])
    else:
        monkeypatch.setattr(store, "_purge_owed", lambda: None)
        store.write({0: {key: None}})
        store.close()
        store = rocks.Store(tmp_path)
    store.await_purges()
    assert not traces(tmp_path)
    store.close()


def test_stored_entries_cover_their_own_topic_course_and_offsets():
    def is_wanted(source):
        return source == erasures.Source("streambma.responses", "one")

    lines = FIXTURE.read_bytes().splitlines()
    erasure, receipt = (erasures.decode(line, is_wanted) for line in lines)
    assert receipt.courses == ["algebra"]
    assert [erasures.encode(erasure), erasures.encode(receipt)] == lines
    topic_ids = {}
    erased = erasures.ErasedAnswers(topic_ids)
    erased.add([erasure, receipt])
    assert erased.covering("algebra", "ada", (1, 6))
    for course, student, place in [
        ("algebra", "ada", (1, 7)),
        ("algebra", "ada", (2, 0)),
        ("algebra", "bob", (1, 6)),
        ("biology", "ada", (1, 6)),
    ]:
        assert not erased.covering(course, student, place)
    assert erased.covering("algebra", "ada", (1, 6), "streambma.responses")
    assert not erased.covering("algebra", "ada", (1, 6), "quizzes")
    topic_ids["streambma.responses"] = "made again"
    assert not erased.covering("algebra", "ada", (1, 6))
    assert erasures.decode(lines[0], lambda source: False) is None
    assert erasures.decode(b"[]", is_wanted) is None
    with pytest.raises(StateError, match="upgrade"):
        erasures.decode(json.dumps(json.loads(lines[0]) | {"format": 99}).encode(), is_wanted)
