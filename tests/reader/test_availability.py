"""A reader goes on answering, or mends itself, whatever becomes of learners, Kafka and its disk."""

import json
import os
import re
import signal
import socket
import ssl
import time
from contextlib import closing

import httpx
import pytest

from streambma.reader import child
from streambma.reader.folder import delete_abandoned_copy
from streambma.settings.loading import load_settings
from streambma.settings.sections import Settings
from streambma.store import keys
from streambma.store.metadata import ChangelogPosition
from streambma.store.rocks import Store
from tests.broker.certificates import certify
from tests.broker.kafka import Cluster
from tests.broker.rig import Rig
from tests.course import examples
from tests.learner.commands import command
from tests.learner.test_erase import ADA, traces
from tests.reader.calling import TOKEN, age_of, await_n, await_settled, ok, path, start

COURSES = [*(f"course-{number}" for number in range(8)), "..", "a/b é"]
EACH = 60


def fill(rig, caller):
    rig.send("responses", [one for name in COURSES for one in examples.answers(EACH, name, 0, 3)])
    for name in COURSES:
        await_n(rig, caller, name, EACH)
    await_settled(rig, caller, *COURSES)


def replies(caller):
    given = [
        caller.get("/v1/courses"),
        caller.get("/v1/courses", params={"after": "course-1", "limit": 3}),
        *(caller.rank(name) for name in COURSES),
        *(caller.mastery("student-001", name) for name in COURSES),
        *(caller.get(path(name, "posterior")) for name in COURSES),
    ]
    return list(map(ok, given))


def children(service):
    return list(map(int, re.findall(r"started a reader as process (\d+)", service.log)))


def test_every_member_answers_for_every_course_under_tls_while_another_is_killed(rig):
    certificate, key = certify(rig.folder, "members")
    rig.settings |= {"edition": 2, "http.token": TOKEN}
    rig.settings |= {"http.certificate_file": str(certificate), "http.key_file": str(key)}
    trust = ssl.create_default_context(cafile=certificate)
    first, of_first = start(rig, verify=trust)
    fill(rig, of_first)
    expected = replies(of_first)
    assert len(expected[0]["courses"]) == len(COURSES)

    def answers_until(caller, reached, what):
        def step():
            assert replies(caller) == expected
            return reached()

        rig.until(step, what)

    second, of_second = start(rig, "b", verify=trust, wait=False)
    with closing(of_first), of_second:
        answers_until(of_first, second.is_ready, "the second")
        answers_until(of_second, lambda: second.metric("streambma_courses"), "its share")
        assert second.metric("streambma_courses") < len(COURSES)
        shown = command(rig, "rank", "--url", of_second.url, "--course", "..", "--student", "a")
        assert "new to the course" in shown.stdout
        with pytest.raises(httpx.TransportError):
            of_first.get(of_first.url.replace("https", "http"))

        first.kill()
        answers_until(
            of_second, lambda: second.metric("streambma_courses") == len(COURSES), "the takeover"
        )

        def is_closed():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", of_first.base_url.port)) != 0

        rig.until(is_closed, "the killed member's reader to end")

        os.kill(children(second)[0], signal.SIGKILL)
        rig.until(lambda: "the reader is not ready" in second.get("/readyz")[1], "its readiness")
        assert second.get("/healthz")[0] == 200
        assert second.metric("streambma_reader_ready") == 0
        rig.until(second.is_ready, "another reader")
        assert replies(of_second) == expected
        assert second.metric("streambma_http_calls_total", route="mastery") == len(COURSES)
        second.stop()
    assert len(children(second)) == 2
    with pytest.raises(ProcessLookupError):
        os.kill(children(second)[1], 0)
    assert TOKEN not in first.log + second.log


def test_the_child_gets_the_parents_settings():
    given = {
        "edition": 2,
        "kafka.properties.sasl.password": "secret",
        "http": {"port": 0, "token": TOKEN, "ca_file": "a.pem"},
        "topics.changelog": "elsewhere",
        "predictors": {"history": False, "supplied": {"a": {"levels": ["x", "y"], "fill": "y"}}},
        "model": {"level": 0.8, "half_life": 500, "always": ["a"], "normal": {"a": [0, 2]}},
    }
    settings = load_settings(None, {}, given)
    passed = Settings.model_validate(json.loads(child.encoded(settings)))
    assert passed.model_copy(update={"metrics": settings.metrics}) == settings
    assert not passed.metrics.enabled


@pytest.mark.slow
def test_while_the_broker_is_away_replies_go_on_for_a_bounded_time_and_give_their_age(
    java, tmp_path
):
    with Cluster(tmp_path / "kafka") as cluster, Rig(cluster.address, tmp_path) as rig:
        rig.settings["edition"] = 2
        rig.start()
        reader, caller = start(rig, "reader", {"http.max_age_s": 12}, role="serve")
        fill(rig, caller)
        expected = ok(caller.rank("course-0"))
        cluster.kill()
        ages = []
        with caller:
            while (reply := caller.rank("course-0")).status_code == 200:
                assert reply.json() == expected
                ages.append(age_of(reply))
            assert max(ages) > 10
            assert (reply.status_code, reply.headers["Retry-After"]) == (503, "1")
            assert "http.max_age_s" in reply.text
            assert age_of(reply) > 12
            assert "http.max_age_s" in reader.get("/readyz")[1]
            assert reader.get("/healthz")[0] == 200
            assert reader.metric("streambma_reader_age_seconds") > 12

            cluster.start()
            cluster.await_ready()
            rig.until(reader.is_ready, "the reader to be current again")
            rig.send("responses", examples.answers(5, "course-0"))
            await_n(rig, caller, "course-0", EACH + 5)
        assert reader.metric("streambma_reader_rebuilds_total") == 0
        reader.stop()


def test_damage_that_only_a_call_meets_has_the_store_rebuilt(rig):
    rig.settings |= {"edition": 2, "topics.partitions": 1}
    rig.start()
    reader, caller = start(rig, "reader", role="serve")
    rig.send("responses", examples.answers(3_000))
    await_n(rig, caller, "algebra", 3_000)
    await_settled(rig, caller, "algebra")
    with caller:
        expected = ok(caller.rank())
    reader.stop()
    table = max(rig.state("reader").rglob("*.sst"), key=lambda file: file.stat().st_size)
    with table.open("r+b") as file:  # the checkpoint's pages, which no start reads
        file.seek(table.stat().st_size // 4)
        file.write(b"\x55" * 64)

    reader, caller = start(rig, "reader", role="serve")
    with caller:
        assert reader.metric("streambma_reader_rebuilds_total") == 0
        refusal = caller.rank()
        assert (refusal.status_code, "damaged" in refusal.text) == (503, True)
        rig.until(lambda: caller.rank().status_code == 200, "the rebuild")
        assert ok(caller.rank()) == expected
    assert reader.metric("streambma_reader_rebuilds_total") == 1
    assert "rebuilding the reader's store" in reader.log


def test_an_erasure_reaches_the_folder_of_a_live_a_stopped_and_a_long_stopped_reader(rig):
    rig.settings |= {"edition": 2, "topics.partitions": 1}
    rig.start()
    names = ("live", "stopped", "away")
    served = {name: start(rig, name, role="serve", wait=False) for name in names}
    own = [one | {"student_id": ADA} for one in examples.answers(45)]
    for sent, part in ((340, [*examples.answers(300), *own[:40]]), (345, own[40:])):
        rig.send("responses", part)  # the last few stay in the answer log
        for reader, caller in served.values():
            rig.until(reader.is_ready, "the reader")
            await_n(rig, caller, "algebra", sent)
    for name in names[1:]:
        served[name][1].close()
        served[name][0].stop()
    with closing(Store(rig.state("away") / "reader")) as store:
        # A week ago, and compaction has since removed the deletions that it has yet to read.
        at = ChangelogPosition.decode(store.read(0, [keys.POSITION])[0])
        old = ChangelogPosition(at.offset, at.current_at - 7 * 86_400)
        unseen = keys.RECORDS + keys.course_prefix("gone") + b"s" + ADA.encode()
        store.write({0: {keys.POSITION: old.encode(), unseen: b"no deletion will come"}})
    assert all(traces(rig.state(name)) for name in names)

    command(rig, "erase", "--student", ADA)
    with served["live"][1] as caller:
        rig.until(lambda: ok(caller.mastery(ADA))["student_answers"] == 0, "the erasure")
    rig.until(lambda: not traces(rig.state("live")), "the purge")
    for name in names[1:]:
        _, caller = start(rig, name, role="serve")
        with caller:
            assert ok(caller.mastery(ADA))["student_answers"] == 0
            assert not traces(rig.state(name))


def test_a_learner_deletes_a_readers_store_that_has_lain_unused_for_a_day(rig):
    folder = rig.state() / "reader"
    with closing(Store(folder)) as store:
        store.write({0: {b"r": ADA.encode()}})
    delete_abandoned_copy(rig.state())
    assert traces(folder)

    def backdate():
        for file in folder.glob("rocksdb/*"):
            os.utime(file, (0, time.time() - 2 * 86_400))

    with closing(Store(folder)):  # as by a reader that cannot reach Kafka
        backdate()
        delete_abandoned_copy(rig.state())
    assert traces(folder)
    backdate()
    rig.start()
    rig.until(lambda: not traces(folder), "the deletion")


def test_a_folder_that_followed_another_changelog_is_not_served(rig, broker):
    rig.settings["edition"] = 2
    rig.start()
    reader, caller = start(rig, "reader", role="serve")
    rig.send("responses", examples.answers(20))
    with caller:
        await_n(rig, caller, "algebra", 20)
    reader.stop()
    with Rig(broker, rig.folder / "other") as other:
        other.start()
        other.send("responses", examples.answers(900, "biology"))
        other.read("predictions", 900)
        _, caller = start(
            other, settings={"state.directory": str(rig.state("reader"))}, role="serve"
        )
        with caller:
            assert ok(caller.get("/v1/courses"))["courses"] == [{"course_id": "biology", "n": 900}]
