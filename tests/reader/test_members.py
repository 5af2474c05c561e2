"""Any member answers for any course, from committed state, while members come and go."""

import socket
import ssl
from contextlib import closing

import httpx
import pytest

from tests.broker.certificates import certify
from tests.course import examples
from tests.learner.commands import command
from tests.reader.calling import TOKEN, await_settled, launch, ok, path, start

COURSES = [*(f"course-{number}" for number in range(8)), "..", "a/b é"]
EACH = 60


def fill(rig, caller):
    rig.send("responses", [one for name in COURSES for one in examples.answers(EACH, name, 0, 3)])
    rig.settled(dict.fromkeys(COURSES, EACH))
    await_settled(rig, caller, *COURSES)


def replies(caller):
    return [
        caller.get("/v1/courses"),
        caller.get("/v1/courses", params={"after": "course-1", "limit": 3}),
        *(caller.rank(name) for name in COURSES),
        *(caller.mastery("student-001", name) for name in COURSES),
        *(caller.get(path(name, "posterior")) for name in COURSES),
    ]


def agree(caller, expected):
    """Each reply is the right one, or says to try again."""
    given = replies(caller)
    for reply, right in zip(given, expected, strict=True):
        if reply.status_code == 503:
            assert reply.headers["Retry-After"] == "1"
        else:
            assert ok(reply) == right
    return all(reply.status_code == 200 for reply in given)


def holds_courses(service):
    return service.is_ready() and 0 < service.metric("streambma_courses") < len(COURSES)


def test_members_pass_calls_on_under_tls_and_a_token_and_outlast_each_other(rig):
    certificate, key = certify(rig.folder, "members")
    rig.settings |= {"edition": 2, "http.token": TOKEN}
    rig.settings |= {"http.certificate_file": str(certificate), "http.key_file": str(key)}
    trust = ssl.create_default_context(cafile=certificate)
    first, of_first = start(rig, verify=trust)
    fill(rig, of_first)
    expected = list(map(ok, replies(of_first)))
    assert len(expected[0]["courses"]) == len(COURSES)

    second, of_second = launch(rig, "b", verify=trust)
    with closing(of_first), of_second:
        rig.until(lambda: agree(of_first, expected) and holds_courses(second), "the second")
        rig.until(lambda: agree(of_first, expected) and agree(of_second, expected), "all replies")
        assert holds_courses(first)
        assert all(
            "Mastery" in of_second.get("/", params={"course": name, "student": "a"}).text
            for name in COURSES
        )
        assert {of_second.rank(name, limit=5_000).status_code for name in COURSES} == {413}
        shown = command(rig, "rank", "--url", of_second.url, "--course", "..", "--student", "a")
        assert "new to the course" in shown.stdout
        with pytest.raises(httpx.TransportError):
            of_first.get(of_first.url.replace("https", "http"))

        first.kill()
        assert not agree(of_second, expected)
        rig.until(lambda: agree(of_second, expected), "the second to take over")
        second.stop()
    assert TOKEN not in first.log + second.log


def test_a_member_that_has_left_is_not_called_and_a_restore_is_503(rig):
    rig.settings["edition"] = 2
    gone, of_gone = start(rig, settings={"http.token": TOKEN})
    fill(rig, of_gone)
    expected = list(map(ok, replies(of_gone)))
    gone.stop()

    # The offsets still name its address, where a stranger now listens.
    with closing(of_gone), socket.create_server(("127.0.0.1", of_gone.base_url.port)) as stranger:
        stranger.setblocking(False)
        silent = rig.start("b")
        service, caller = launch(rig, "c", {"http.token": TOKEN}, sabotage="slow-restore")
        with caller:
            rig.until(lambda: holds_courses(service), "a share of the courses")
            assert not agree(caller, expected)
            assert "does not serve HTTP" in caller.get("/v1/courses").text
            silent.stop()
            rig.until(lambda: "moving, or being" in caller.get("/v1/courses").text, "a restore")
            rig.until(lambda: agree(caller, expected), "the restore's end")
        with pytest.raises(BlockingIOError):
            stranger.accept()


def test_what_is_not_committed_cannot_be_read_and_an_erased_student_is_new(rig):
    rig.settings["edition"] = 2
    flag = rig.folder / "hold"
    service, caller = start(rig, sabotage=f"hold-commits:{flag}")
    answers = examples.answers(1_200, students=3)
    rig.send("responses", answers[:200])
    rig.settled({"algebra": 200})

    def state():
        asked = (caller.rank(), caller.mastery("student-001"), caller.get("/v1/courses"))
        return list(map(ok, asked))

    with caller:
        before = state()
        flag.touch()
        rig.send("responses", answers[200:])
        rig.until(lambda: "holding a commit" in service.log, "a commit to be held")
        assert state() == before
        flag.unlink()
        rig.settled({"algebra": 1_200})
        rig.until(lambda: state()[2]["courses"][0]["n"] == 1_200, "the new answers")
        own = sum(one["student_id"] == "student-001" for one in answers)
        assert [reply["student_answers"] for reply in state()[:2]] == [own, own]
        command(rig, "erase", "--student", "student-001")
        rig.until(lambda: state()[0]["student_answers"] == 0, "the erasure")
        assert state()[1]["skills"] == ok(caller.mastery("stranger"))["skills"]
