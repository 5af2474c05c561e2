"""A reader's replies are those of the learner's committed state, while that state changes."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from streambma.report import plot, render
from tests.broker.rig import Rig
from tests.course import examples
from tests.learner.changing import ANSWERS, FIRST, MIGRATE, SECOND
from tests.learner.commands import command
from tests.reader.calling import await_n, ok, path, start

PROBLEMS = sorted({answer["problem_id"] for answer in ANSWERS})
TIMED = examples.timed_answers(2_500, students=6)


def require_the_topics_ranking(rig, caller, course, n, student="student-001", edition=2):
    await_n(rig, caller, course, n)
    name = f"{course}-{n}-{random.random()}"
    request = examples.request(name, course, student, PROBLEMS)
    on_the_topic = rig.reply_to(request, edition)
    ranking = ok(caller.rank(course, **request))
    assert ranking["problems"] == [
        {field: value for field, value in one.items() if field in ranking["problems"][0]}
        for one in on_the_topic["problems"]
    ]
    assert (ranking["n"], ranking["status"]) == (on_the_topic["n"], on_the_topic["status"])
    best = ok(caller.rank(course, student_id=student, limit=1))["problems"]
    assert best == ranking["problems"][:1]
    return ranking


@pytest.fixture(scope="module")
def served(broker, tmp_path_factory):
    """The reader has no edition and no predictors of its own: the changelog gives them."""
    with Rig(broker, tmp_path_factory.mktemp("following")) as rig:
        flag = rig.folder / "hold"
        reader, caller = start(rig, "reader", role="serve", wait=False)
        rig.until(lambda: "missing" in reader.get("/readyz")[1], "it to miss the changelog")
        assert caller.get("/v1/courses").status_code == 503
        rig.settings |= {"edition": 2, "batch.quick_every_s": 0.2}
        rig.start(sabotage=f"hold-commits:{flag}")
        rig.until(reader.is_ready, "the reader")
        with caller:
            yield rig, reader, caller, flag


def test_each_ranking_is_the_topics_through_logged_answers_flushes_and_renewals(served):
    rig, _, caller, _ = served
    chance = random.Random(0)
    answers = [one | {"event_id": f"e{i}"} for i, one in enumerate(TIMED)]
    sent = 0
    forecasts = set()
    for count in [1, 3, 150, *chance.choices([1, 2, 7, 16, 16, 16, 17, 120], k=45)]:
        rig.send("responses", answers[sent : sent + count])
        sent += count
        student = answers[sent - 1]["student_id"]
        ranking = require_the_topics_ranking(rig, caller, "algebra", sent, student)
        forecasts.add(ranking["n"])
        own = [one for one in answers[:sent] if one["student_id"] == student]
        again = ok(caller.rank(student_id=student, recent=own[-3:]))
        assert again["student_answers"] == ranking["student_answers"] == len(own)
    assert len(forecasts) > 4


def test_the_page_and_the_posterior_are_there_while_the_course_learns(served):
    rig, _, caller, _ = served
    answers = [one | {"course_id": "busy"} for one in TIMED]
    rig.send("responses", answers[:1_500])
    await_n(rig, caller, "busy", 1_500)
    kinds = set()
    with ThreadPoolExecutor(1) as thread:
        sending = thread.submit(lambda: [rig.send("responses", [one]) for one in answers[1_500:]])
        while not (sending.done() and kinds):
            page = caller.get("/", params={"course": "busy"})
            assert page.status_code == 200
            assert "Strongest" in page.text
            assert "behind the service" in page.text
            kinds.add(ok(caller.get(path("busy", "posterior")))["settled"])
    assert False in kinds
    brief = [one for one in rig.read("posteriors", 1) if not one["settled"] and one["models"][1:]]
    assert not brief[-1]["models"][1]["coefficients"]
    assert "Coefficients and odds ratios" in render(brief[-1])
    assert plot(brief[-1], "models").axes


def test_a_restored_course_has_its_page_and_a_deleted_one_is_gone(served):
    rig, _, caller, _ = served
    answers = [one | {"course_id": "saved"} for one in TIMED]
    file = rig.folder / "saved.npz"
    rig.send("responses", answers[:800])
    command(rig, "course", "snapshot", "saved", file)
    before = require_the_topics_ranking(rig, caller, "saved", 800)
    rig.send("responses", answers[800:1_000])
    assert require_the_topics_ranking(rig, caller, "saved", 1_000)["problems"] != before["problems"]

    command(rig, "course", "restore", "saved", file, "--yes")
    assert require_the_topics_ranking(rig, caller, "saved", 800)["problems"] == before["problems"]
    assert "Strongest" in caller.get("/", params={"course": "saved"}).text
    posteriors = rig.reader("posteriors")

    def settled_again():
        last = [one for one in posteriors.poll() if one["course_id"] == "saved"][-1]
        return last["settled"] and last == ok(caller.get(path("saved", "posterior")))

    rig.until(settled_again, "the settled posterior of the restored course")
    assert "Strongest" in caller.get("/", params={"course": "saved"}).text
    command(rig, "course", "delete", "saved", "--yes")
    rig.until(lambda: caller.rank("saved").status_code == 404, "the deletion")
    assert "saved" not in caller.get("/v1/courses").text


def test_what_is_not_committed_cannot_be_read_and_an_erased_student_is_new(served):
    rig, _, caller, flag = served
    answers = examples.answers(1_200, "held", students=3)
    rig.send("responses", answers[:200])
    await_n(rig, caller, "held", 200)

    def state():
        return list(map(ok, (caller.rank("held"), caller.mastery("student-001", "held"))))

    before = state()
    flag.touch()
    rig.send("responses", answers[200:])
    rig.until(lambda: "holding a commit" in rig.running[1].log, "a commit to be held")
    assert state() == before
    flag.unlink()
    await_n(rig, caller, "held", 1_200)
    own = sum(one["student_id"] == "student-001" for one in answers)
    assert [reply["student_answers"] for reply in state()] == [own, own]
    command(rig, "erase", "--student", "student-001", "--course", "held")
    rig.until(lambda: state()[0]["student_answers"] == 0, "the erasure")
    assert state()[1]["skills"] == ok(caller.mastery("stranger", "held"))["skills"]


def test_a_reader_follows_a_migration_without_being_told_of_it(rig):
    rig.settings |= FIRST
    first = rig.start()
    _, caller = start(rig, "reader", role="serve")
    rig.send("responses", ANSWERS[:300])
    with caller:
        assert "note" in require_the_topics_ranking(rig, caller, "algebra", 300, edition=1)
        first.stop()
        rig.start(settings=SECOND | MIGRATE)
        has_model = []
        for sent in range(300, 3_000, 300):
            for part in (ANSWERS[sent : sent + 295], ANSWERS[sent + 295 : sent + 300]):
                rig.send("responses", part)
                ranking = require_the_topics_ranking(
                    rig, caller, "algebra", sent := sent + len(part)
                )
            has_model.append("note" not in ranking)
        assert has_model == sorted(has_model)
        assert set(has_model) == {False, True}
        assert ok(caller.mastery("student-001"))["skills"]
