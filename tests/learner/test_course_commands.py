"""`streambma course`, a migration and dismissing dead letters, on real Kafka."""

import json

import pandas as pd
import pytest

from streambma import KnowledgeTracer
from streambma.cli.arguments import settings_from
from streambma.kafka.clients import Clients
from streambma.kafka.manifests import latest_manifests
from streambma.kafka.topics import ensure_topics
from streambma.report import render
from streambma.store import keys
from streambma.store.manifest import Manifest
from tests.broker.rig import Rig
from tests.cli.running import run
from tests.course import examples
from tests.learner.changing import ANSWERS, FIRST, MIGRATE, SECOND
from tests.learner.commands import command
from tests.reader.calling import await_n, ok, path, start

VALUES = ["sequence", "mean", "lower", "upper", "student_lower", "student_upper"]


@pytest.fixture(scope="module")
def served(broker, tmp_path_factory):
    """A service on edition 2, whose course `algebra` is still served by edition 1's estimator."""
    with Rig(broker, tmp_path_factory.mktemp("courses")) as rig:
        rig.settings |= FIRST
        first = rig.start()
        rig.send("responses", ANSWERS[:300])
        rig.settled({"algebra": 300})
        first.stop()
        rig.settings |= SECOND
        checks = [command(rig, "check", expect=1), command(rig, "check", settings=MIGRATE)]
        service, caller = start(rig, settings=MIGRATE)
        with caller:
            yield rig, service, caller, [one.stdout for one in checks]


def listed(rig):
    courses = json.loads(command(rig, "course", "list", "--json").stdout)["courses"]
    return {one["course_id"]: one for one in courses}


def teach(rig, name, answers):
    """Their predictions."""
    before = len(rig.read("predictions", 0))
    rig.send("responses", [answer | {"course_id": name} for answer in answers])
    found = pd.DataFrame(rig.read("predictions", before + len(answers))[before:])
    return found.sort_values("sequence", ignore_index=True)


def test_check_says_what_a_migration_will_do_and_the_service_does_it(served):
    rig, _, caller, (refused, accepted) = served
    assert "state.migrate = true" in refused
    assert "will change the model in place: edition was 1 and is now 2" in accepted
    rig.until(lambda: rig.reader("posteriors").poll()[-1].get("successor_n") == 0, "a posterior")
    assert "state that fits" in command(rig, "check").stdout
    assert (
        "edition was 2" in command(rig, "check", settings=FIRST | {"edition": 1}, expect=1).stdout
    )
    assert "note" in ok(caller.rank())
    assert caller.get(path("algebra", "students", "student-001", "mastery")).status_code == 409

    made = teach(rig, "algebra", ANSWERS[300:400])
    assert listed(rig)["algebra"]["successor_n"] == 100
    made = pd.concat([made, teach(rig, "algebra", ANSWERS[400:])])
    assert made.sequence.tolist() == list(range(301, 3_001))
    assert set(made.status) == {"READY"}
    assert [listed(rig)["algebra"][key] for key in ("estimator", "estimator_n")] == [2, 2_700]
    page = render(rig.settled({"algebra": 3_000})["algebra"])
    assert "the model has changed, leaving the weight of 2,700" in page
    await_n(rig, caller, "algebra", 3_000)
    ranking = ok(caller.rank(limit=1_000))
    assert len(ranking["problems"]) == len({answer["problem_id"] for answer in ANSWERS})
    assert ranking["student_answers"] == sum(a["student_id"] == "student-001" for a in ANSWERS)


def test_a_snapshot_undoes_bad_answers_and_opens_as_a_tracer(served, tmp_path):
    rig, _, caller, _ = served
    file = tmp_path / "biology.npz"
    teach(rig, "biology", ANSWERS[:200])
    command(rig, "course", "snapshot", "biology", file)
    teach(rig, "biology", [answer | {"correct": False} for answer in ANSWERS[200:300]])
    rig.settled({"biology": 300})
    said = command(rig, "course", "restore", "biology", file, "--dry-run").stdout
    assert "replace its 300 answers by the 200" in said
    assert "--yes" in command(rig, "course", "restore", "biology", file, expect=1).stderr
    assert listed(rig)["biology"]["n"] == 300

    command(rig, "course", "restore", "biology", file, "--yes")
    await_n(rig, caller, "biology", 200)
    assert ok(caller.get(path("biology", "posterior")))["n"] == 200
    made = teach(rig, "biology", ANSWERS[200:300])
    expected = KnowledgeTracer.load(file).learn(pd.DataFrame(ANSWERS[200:300]))
    pd.testing.assert_frame_equal(made[VALUES[1:]], expected[VALUES[1:]], rtol=0, atol=1e-12)
    assert made.sequence[0] == 201
    rig.settled({"biology": 300})
    command(rig, "report", page := tmp_path / "page.html", "--course", "biology")
    assert "latest 100 of" in page.read_text()  # the earlier predictions may be another state's


def test_old_answers_are_loaded_from_a_file_without_predictions_or_erased_students(
    served, tmp_path
):
    rig, _, caller, _ = served
    log = examples.write_csv(tmp_path / "old.csv", examples.answers(200, "history", students=4))
    run("analyze", log, "--save", tmp_path / "old.npz", "--config", rig.config())
    command(rig, "erase", "--student", "student-002", "--course", "history")
    before = len(rig.read("predictions", 0))
    said = command(rig, "course", "restore", "history", tmp_path / "old.npz").stdout
    assert "Erased students who are left out: 1" in said
    await_n(rig, caller, "history", 200)
    counts = [
        ok(caller.get(path("history", "students", f"student-00{i}", "mastery"))) for i in (1, 2)
    ]
    assert [one["student_answers"] > 0 for one in counts] == [True, False]
    assert rig.settled({"history": 200})["history"]["status"] == "READY"
    assert len(rig.read("predictions", 0)) == before


def test_a_deleted_course_leaves_no_metrics_and_no_posterior(served):
    rig, service, caller, _ = served
    teach(rig, "over", ANSWERS[:50])
    command(rig, "course", "reset", "over", "--yes")
    assert listed(rig)["over"]["n"] == 0
    await_n(rig, caller, "over", 0)
    assert ok(caller.get(path("over", "posterior")))["status"] == "NOT_READY"
    command(rig, "course", "delete", "over", "--yes")
    assert [one.value() for one in rig.raw("posteriors") if one.key() == b"over"][-1] is None
    assert not service.samples("streambma_course_answers", course="over")
    rig.until(lambda: caller.get(path("over", "posterior")).status_code == 404, "the reader")
    assert "no course 'over'" in command(rig, "course", "delete", "over", "-y", expect=1).stderr


def test_dismissed_letters_are_neither_listed_nor_sent_again(served):
    rig = served[0]
    places = rig.send("responses", [b"", b"{}", b"{}"])
    rig.read("dead_letters", 3)

    def dismiss(*arguments):
        return command(rig, "dead-letters", "dismiss", *arguments).stdout

    assert "bad_framing 2, empty 1" in dismiss("--dry-run")
    source = "{} {}@{}".format(rig.topic("responses"), *places[1])
    slip = command(rig, "dead-letters", "dismiss", "--from", source, "--from", "t:0", expect=1)
    assert "no waiting letter is from 't:0'" in slip.stderr
    assert "dismissed: 1" in dismiss("--from", source, "--yes")
    assert "dismissed: 1" in dismiss("--reason", "bad_framing", "--yes")
    assert "waiting: 1" in command(rig, "dead-letters", "list").stdout
    assert "again: 0" in command(rig, "dead-letters", "resend", "--reason", "bad_framing").stdout


def test_offsets_can_be_recovered_though_a_courses_sequence_has_gone_back(served):
    rig, service, *_ = served
    teach(rig, "again", ANSWERS[:20])
    command(rig, "course", "reset", "again", "--yes")
    service.stop()
    command(rig, "recover-offsets")


def test_the_latest_manifest_is_found_behind_aborted_records_or_at_the_start(rig):
    old, new = (Manifest({}, {"a": number}, 1).encode() for number in (1, 2))
    filler = [(b"key", b"")] * 300
    topic = rig.topic("changelog")
    clients = Clients(settings_from({"config": rig.config()}))
    ensure_topics(clients, ["changelog"])
    producer = clients.producer(transactional_id=rig.prefix)
    producer.init_transactions(30)
    committed = [
        [(keys.MANIFEST, old), *filler * 3, (keys.MANIFEST, new)],
        [(keys.MANIFEST, old), *filler * 3],
    ]
    aborted = [[*filler * 3, (keys.MANIFEST, old)]] * 3
    for partitions, end in (
        (committed, producer.commit_transaction),
        (aborted, producer.abort_transaction),
    ):
        producer.begin_transaction()
        for number, records in enumerate(partitions):
            for key, value in records:
                producer.produce(topic, value, key, number)
        producer.flush(30)
        end(30)
    rig.raw("changelog")  # by now the markers are there
    assert [one.settings["a"] for one in latest_manifests(clients, 3)] == [2, 1]
