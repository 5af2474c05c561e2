"""`streambma course bank` on real Kafka, with a reader, and while answers arrive."""

import json
import shutil
import threading

import numpy as np
import pandas as pd
import pytest

from streambma.course.bank import set_bank
from streambma.course.snapshot import MemoryCourse
from streambma.library.course_file import read_course
from streambma.settings.loading import load_settings
from streambma.students.bank import Bank
from streambma.students.bank_entry import Entry
from streambma.students.events import USUAL_RANGE, Attempts
from streambma.wire.bank import BankDecoder
from streambma.wire.work import WorkCodec
from tests.course import examples
from tests.learner.changing import ANSWERS, SECOND
from tests.learner.commands import command
from tests.reader.calling import await_n, candidates, ok, path, start

SETTINGS = SECOND | {
    "edition": 3,
    "predictors.supplied.words.levels": [],
    "topics.trim_work": False,
}
PROBLEMS = sorted({answer["problem_id"] for answer in ANSWERS})
BANK = {
    name: Entry(f"k{at % 3}", difficulty=at % 5 + 1.0, revision="1", values={"words": at % 7.0})
    for at, name in enumerate(PROBLEMS)
}
# It takes two work records.
LARGER = {
    **{name: one._replace(skills="k3", revision="2") for name, one in list(BANK.items())[:20]},
    PROBLEMS[20]: BANK[PROBLEMS[20]]._replace(active=False),
    **{f"new-{n}": Entry("k4", f"Problem {n}", 9.0, values={"words": 1.0}) for n in range(15_000)},
}


def as_file(path, entries):
    rows = [{"problem_id": name, **one._asdict(), **one.values} for name, one in entries.items()]
    pd.DataFrame(rows).drop(columns="values").to_csv(path, index=False)
    return path


def attempts_of(course, answers):
    names = ([one.get(key, "") for one in answers] for key in ("student_id", "problem_id", "skill"))
    unknown = Attempts(*names, np.full((len(answers), 1), np.nan))
    return Bank(course.records).completed(unknown, course.predictors.supplied)


def learn(course, answers):
    correct = np.array([one["correct"] for one in answers], np.float64)
    return course.learn(attempts_of(course, answers), correct).values[:, 0].tolist()


def require_same_ranking(caller, course, skill, **more):
    problems = course.history.catalogue()
    listed = [problems.problems[row] for row in problems.rows_of(skill)]
    asked = [{"student_id": "student-001", "problem_id": name} for name in listed]
    view = course.view()
    expected = view.order(*view.peek(attempts_of(course, asked)), USUAL_RANGE, None).problems
    found = ok(caller.rank(skill_id=skill, limit=2_000, **more))["problems"]
    assert {one["problem_id"]: one["mean"] for one in found} == pytest.approx(
        {one.problem_id: one.mean for one in expected}, abs=1e-9
    )
    return listed


def listed_n(rig):
    courses = json.loads(command(rig, "course", "list", "--json").stdout)["courses"]
    return {one["course_id"]: one["n"] for one in courses}


def test_a_course_is_launched_from_its_bank_and_follows_a_change_while_answers_arrive(
    rig, tmp_path
):
    rig.settings = rig.settings | SETTINGS
    settings = load_settings(rig.config(), {}, {})
    twin = MemoryCourse("algebra", settings.chosen_predictors, settings.model).course
    service, caller = start(rig)
    with caller:
        unknown = caller.rank()
        assert (unknown.status_code, "course bank" in unknown.text) == (404, True)
        rig.send("responses", ANSWERS[:1])
        (letter,) = rig.until(lambda: rig.raw("dead_letters"), "a dead letter")
        assert dict(letter.headers())["topic"].decode() == rig.topic("responses")
        assert "unless its course's bank has a value" in command(rig, "check").stdout

        file = as_file(tmp_path / "bank.csv", BANK)
        refused = command(rig, "course", "bank", "algebra", file, "--edition", 2, expect=1)
        assert "a bank needs edition 3" in refused.stderr
        assert "dry run" in command(rig, "course", "bank", "algebra", file, "--dry-run").stdout
        bad = as_file(tmp_path / "bad.csv", BANK | {"last": Entry(difficulty="tricky")})
        refused = command(rig, "course", "bank", "algebra", bad, expect=1)
        assert f"line {len(BANK) + 2}" in refused.stderr
        assert listed_n(rig) == {}

        # Before any answer.
        assert f"{len(BANK)} added" in command(rig, "course", "bank", "algebra", file).stdout
        set_bank([twin], BANK)
        assert listed_n(rig) == {"algebra": 0}
        await_n(rig, caller, "algebra", 0)
        assert rig.read("posteriors", 1)[0]["status"] == "NOT_READY"
        assert ok(caller.get(path("algebra", "posterior")))["status"] == "NOT_READY"
        assert rig.reply_to(examples.request("r"), edition=2)["status"] == "READY"
        assert PROBLEMS[0] in require_same_ranking(caller, twin, "k0")
        assert [one["skill_id"] for one in ok(caller.mastery("ada"))["skills"]] == [
            "k0",
            "k1",
            "k2",
        ]
        lacking = caller.rank(candidates=candidates("unheard-of"))
        assert (lacking.status_code, "predictors.words is missing" in lacking.text) == (422, True)
        command(rig, "course", "snapshot", "algebra", saved := tmp_path / "empty.npz")
        assert Bank(read_course(saved)[1].course.records).entries() == BANK
        command(rig, "dead-letters", "resend")
        rig.read("predictions", 1)

        # A larger bank, while answers arrive a few at a time.
        sent = 1
        is_done = threading.Event()

        def answer():
            nonlocal sent
            while not is_done.wait(0.03) and sent < 2_000:
                rig.send("responses", ANSWERS[sent : sent + 3])
                sent += 3

        (students := threading.Thread(target=answer)).start()
        try:
            rig.read("predictions", 30)
            file = as_file(tmp_path / "larger.csv", LARGER)
            said = command(rig, "course", "bank", "algebra", file).stdout
        finally:
            is_done.set()
            students.join()
        assert "15,000 added, 21 changed (20 with a new revision), 0 as they were" in said
        assert "15,021 as they were" in command(rig, "course", "bank", "algebra", file).stdout
        rig.send("responses", ANSWERS[sent : (sent := sent + 10)])

        made = sorted(rig.read("predictions", sent), key=lambda one: one["sequence"])
        before = answers_before_larger_bank(rig, settings) - 1  # one was a dead letter
        assert 30 <= before < sent
        expected = learn(twin, ANSWERS[:before])
        set_bank([twin], LARGER)
        expected += learn(twin, ANSWERS[before:sent])
        assert [one["mean"] for one in made] == pytest.approx(expected, abs=1e-9)
        await_n(rig, caller, "algebra", sent)
        assert require_same_ranking(caller, twin, "k3") == PROBLEMS[:20]
        assert PROBLEMS[20] not in require_same_ranking(caller, twin, "k2")
        assert len(ok(caller.rank(limit=5))["problems"]) == 5
        service.stop()

    # A store that is rebuilt, and a term that begins from this one's content.
    shutil.rmtree(rig.state())
    service, caller = start(rig)
    with caller:
        await_n(rig, caller, "algebra", sent)
        recent = {"problem_id": PROBLEMS[0], "correct": False, "student_id": "student-001"}
        learn(twin, [recent])
        require_same_ranking(caller, twin, "k3", recent=[recent])
        own = {PROBLEMS[0]: BANK[PROBLEMS[0]]._replace(skills="own"), "extra": BANK[PROBLEMS[1]]}
        command(rig, "course", "bank", "spring", as_file(tmp_path / "spring.csv", own))
        command(rig, "course", "restore", "spring", saved, "--content-only", "--yes")
        command(rig, "course", "snapshot", "spring", saved, "--yes")
        assert Bank(read_course(saved)[1].course.records).entries() == BANK | own

        # A learner that passes the probe by, as one of 0.2.0 does, is sent no part.
        others = {"predictors.supplied.words.levels": None}
        refused = command(rig, "course", "bank", "autumn", file, settings=others, expect=1)
        assert "Upgrade every learner" in refused.stderr
        parts = filter(None, (BankDecoder().decode(one.value()) for one in rig.raw("work")))
        assert {part.course for part in parts} == {"algebra", "spring"}
        service.stop()


def answers_before_larger_bank(rig, settings):
    """By the work topic, which fixes the order."""
    codec = WorkCodec(settings.chosen_predictors)
    count = 0
    for message in rig.raw("work"):
        if (part := BankDecoder().decode(message.value())) is None:
            count += len(codec.decode(message.value()).answers)
        elif part.part == part.parts > 1:
            return count
    raise AssertionError("no bank took more than one record")
