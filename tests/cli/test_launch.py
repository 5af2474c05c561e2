"""Edition 3 through the commands and pages: young courses, banks, and last term's content."""

import json

import numpy as np
import pandas as pd
import pytest
from confluent_kafka.admin import NewTopic
from sklearn.metrics import log_loss

from streambma import KnowledgeTracer
from tests.cli.running import analysed, run, streambma
from tests.course import examples
from tests.reader import calling
from tests.reader.calling import ok
from tests.report import pages

LOG = pd.DataFrame(examples.answers(600, students=10)).drop(columns="course_id")
LOG["timestamp"] = 1_700_000_000_000 + 60_000 * LOG.index
BANK = LOG[["problem_id"]].drop_duplicates().sort_values("problem_id").reset_index(drop=True)
BANK["skill_id"] = "unit " + BANK.problem_id.str[0]
BANK["title"] = "<i>" + BANK.problem_id.str.upper()
TITLE = dict(zip(BANK.problem_id, BANK.title, strict=True))


@pytest.fixture
def written(tmp_path):
    def write(name, frame):
        frame.to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write


def forecasts(log, *flags):
    run("analyze", log, "--predictions", log.with_name("made.csv"), *flags)
    return pd.read_csv(log.with_name("made.csv"))["mean"]


@pytest.mark.parametrize("count", [1, 5, 30])
def test_a_tiny_log_gets_its_predictions_and_is_told_what_is_missing(written, tmp_path, count):
    log = written("log.csv", LOG[:count])
    means = forecasts(log, "--edition", 3)
    done = run("analyze", log, "--edition", 3, "--report", tmp_path / "r.html")
    loss = log_loss(LOG.correct[:count], means, labels=[False, True])
    assert f"log loss {loss:.4f}" in done.stdout
    page = pages.read(tmp_path / "r.html")
    assert page.panel("problems").rows()
    assert page.panel("mastery").rows()
    for text in (done.stderr, page.text):
        assert ("no PIPs, models or coefficients yet" in text) == (count < 20)
    held = analysed(log, "--edition", 3, "--holdout", written("held.csv", LOG[-9:]))
    assert held["evaluation"]["n"] == 9


def test_a_bank_and_last_terms_content_give_what_the_library_gives(written, tmp_path):
    bank = BANK.assign(difficulty=BANK.index % 5, words=BANK.index % 7, form=BANK.index % 2)
    bank = bank.rename(columns={"form": "kind"}).replace({"kind": {0: "open", 1: "choice"}})
    first, second = written("first.csv", LOG[:300]), written("second.csv", LOG[300:])
    saved, content = tmp_path / "saved.npz", tmp_path / "content.npz"
    model = {"supplied": ["words", "kind"], "levels": {"kind": ["choice", "open"]}}
    named = ["--predictors", "history,words,kind"]
    flags = ["--edition", 3, "--bank", written("bank.csv", bank), *named]

    tracer = KnowledgeTracer(edition=3, **model)
    tracer.set_bank(bank)
    np.testing.assert_allclose(
        forecasts(first, *flags, "--save", saved), tracer.learn(LOG[:300])["mean"]
    )
    run("analyze", first, *flags, "--save", content, "--content-only")
    assert KnowledgeTracer.load(content).n == 0
    expected = KnowledgeTracer(start_from=saved, **model).learn(LOG[300:])["mean"]
    for start in (saved, content):
        np.testing.assert_allclose(forecasts(second, "--start-from", start, *named), expected)

    stray = written("stray.csv", LOG[:50].replace({LOG.problem_id[0]: "unlisted"}))
    assert "'words' for the problem 'unlisted'" in run("analyze", stray, *flags).stderr
    renamed = written("renamed.csv", LOG[:5].assign(problem_id=7))
    assert "a problem of saved.npz" in run("analyze", renamed, "--start-from", saved).stderr


def test_a_bank_alone_gives_a_page_and_a_course_that_ranks(written, tmp_path):
    out, saved = tmp_path / "r.html", tmp_path / "saved.npz"
    flags = ["--edition", 3, "--bank", written("bank.csv", BANK), "--report", out, "--save", saved]
    assert analysed(written("log.csv", LOG[:0]), *flags)["n"] == 0
    assert next(iter(pages.read(out).panel("problems").rows())).startswith(BANK.title[0])
    assert set(KnowledgeTracer.load(saved).rank("ada")["title"]) == set(BANK.title)


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        (["--bank", "bank.csv"], 1, "a bank needs edition 3"),
        (["--edition", 3, "--bank", "bad.csv"], 1, "bad.csv, line 3"),
        (["--edition", 3, "--bank", "bank.csv", "--save", "bank.csv"], 1, "overwrite its input"),
        (["--edition", 3, "--bank", "other.csv"], 0, "other.csv lacks 5 of the 5 problems"),
        (["--start-from", "none.npz"], 1, "cannot read none.npz"),
        (["--start-from", "bank.csv"], 1, "bank.csv"),
        (["--content-only"], 2, "add --save"),
    ],
)
def test_a_slip_is_named(written, tmp_path, monkeypatch, flags, code, message):
    monkeypatch.chdir(tmp_path)
    written("bank.csv", BANK)
    written("bad.csv", BANK[:2].assign(active=["yes", "perhaps"]))
    written("other.csv", BANK.assign(problem_id=BANK.index))
    assert message in run("analyze", written("log.csv", LOG[:5]), *flags, expect=code).stderr


@pytest.mark.slow
def test_the_demo_has_a_bank_with_titles():
    demo = streambma("demo", "--edition", 3)
    assert (demo.returncode, demo.stderr) == (0, "")
    _, heading, _, best, *_ = demo.stdout.partition("Problems for")[2].splitlines()
    problem, title, *_ = best.split()
    assert heading.split()[:2] == ["problem", "title"]
    assert problem.startswith(title.lower())


def test_produce_leaves_a_missing_value_to_the_bank(rig, written):
    for created in rig.admin.create_topics([NewTopic(rig.topic("responses"), 1)]).values():
        created.result()
    rig.settings |= {"edition": 3, "predictors.supplied.words.fill": 0}
    rig.settings |= {"predictors.supplied.kind.levels": ["open", "choice"]}
    log = written("log.csv", LOG[:2].assign(words=[None, 4]))
    assert "'kind' has no value in 2 rows" in run("produce", log, "--config", rig.config()).stderr
    assert [one["predictors"] for one in rig.read("responses", 2)] == [{}, {"words": 4}]


def test_every_command_and_page_follows_a_course_from_before_its_first_answer(rig, written):
    rig.settings |= {"edition": 3}
    _, caller = calling.start(rig)
    own = ["--course", "algebra", "--config", rig.config()]
    student, problem = LOG.student_id[0], LOG.problem_id[0]
    asked = ["--student", student, *own]
    assert "streambma course bank" in run("rank", problem, *asked, expect=1).stderr
    bank = written("bank.csv", BANK)
    run("course", "bank", "algebra", bank, *own[2:])
    out = rig.folder / "r.html"

    learnt = 0
    for count in (0, 1, 5, 30, 600):
        if count:
            run("produce", written("part.csv", LOG[learnt:count]), "--key", "course", *own)
        rig.until(lambda n=count: n in [one["n"] for one in rig.reader("posteriors").poll()], "it")
        calling.await_n(rig, caller, "algebra", learnt := count)
        watched = json.loads(run("watch", "--once", *own).stdout)
        assert (watched["status"] == "READY", watched["evaluation"]["n"]) == (count >= 20, count)
        on_topic = json.loads(run("rank", problem, "--json", *asked).stdout)
        over_http = ok(caller.rank(student_id=student, candidates=calling.candidates(problem)))
        assert on_topic["problems"] == over_http["problems"]
        assert (on_topic["status"], on_topic["problems"][0]["title"]) == ("READY", TITLE[problem])
        assert "<i>" in run("rank", "--url", caller.url, *asked).stdout

        untried = (
            BANK.skill_id.nunique()
            - LOG[:count].query("student_id == @student").problem_id.str[0].nunique()
        )
        assert run("mastery", "--url", caller.url, *asked).stdout.count("not tried") == untried
        page = pages.parse(caller.get("/", params={"course": "algebra", "student": student}).text)
        assert page.panel("mastery").text.count("not tried yet") == untried + bool(untried)
        last = pd.Timestamp(LOG.timestamp[max(count - 1, 0)], unit="ms")
        assert (f"at {last:%Y-%m-%d %H:%M} UTC" in page.panel("mastery").text) == bool(count)
        assert all(label.startswith("<i>") for label in page.panel("problems").rows())
        live = pages.parse(caller.get("/", params={"course": "algebra"}).text)
        assert ("no PIPs" in live.panel("findings").text) == (count < 20)

        run("report", out, *own)
        reported = pages.read(out)
        if count:
            run("analyze", written("log.csv", LOG[:count]), "--bank", bank, "--report", out, *own)
            for anchor in ("hardest-skills", "hardest-problems", "problems"):
                assert reported.panel(anchor).text == pages.read(out).panel(anchor).text
    # A replay knows only the problems that were answered, which by now are all.
    assert reported.panel("mastery").text == pages.read(out).panel("mastery").text
    assert "unit a" in reported.panel("hardest-skills").text
    assert all(label.startswith("<i>") for label in reported.panel("hardest-problems").rows())
    assert {one["status"] for one in rig.read("predictions", 600)} == {"READY"}

    tracer = KnowledgeTracer("algebra", edition=3)
    tracer.set_bank(BANK)
    tracer.learn(LOG)
    expected = tracer.mastery(student, timestamp="2025-01-01")["mean"].tolist()
    assert expected != pytest.approx(tracer.mastery(student)["mean"].tolist())
    for time in ("2025-01-01T01:00:00+01:00", 1_735_689_600_000):
        done = run("mastery", "--url", caller.url, "--timestamp", time, "--json", *asked)
        assert [one["mean"] for one in json.loads(done.stdout)["skills"]] == pytest.approx(expected)
        later = tracer.rank(student, [problem], timestamp=time)["mean"][0]
        assert later != pytest.approx(over_http["problems"][0]["mean"])
        for way in ([], ["--url", caller.url]):
            done = run("rank", problem, "--timestamp", time, "--json", *way, *asked)
            assert json.loads(done.stdout)["problems"][0]["mean"] == pytest.approx(later)
    for time in ("tomorrow", "", "9" * 25):
        assert "--timestamp" in run("rank", problem, "--timestamp", time, *asked, expect=2).stderr
    none = run("rank", "--url", caller.url, "--skill", "mistyped", *asked).stdout
    assert "has no active problem, or none of the skill" in none
    route = calling.path("algebra", "students", student, "mastery")
    for time in ("tomorrow", "", "9" * 25, "9" * 5_000):
        refused = caller.get(route, params={"timestamp": time})
        assert (refused.status_code, refused.json()["field"]) == (422, "timestamp")
        assert caller.rank(timestamp=time).status_code == 422
    described = ok(caller.get("/openapi.json"))["paths"]
    parameters = described["/v1/courses/{course}/students/{student}/mastery"]["get"]["parameters"]
    assert parameters[-1]["name"] == "timestamp"

    # A command that would lose the bank, or last term's content, says so first.
    tracer.save(saved := rig.folder / "saved.npz")
    said = run("course", "restore", "algebra", saved, "--dry-run", *own[2:]).stdout
    assert f"loses the {len(BANK)} entries of its own bank" in said
    for command, fate in (("reset", "stays"), ("delete", "goes too")):
        said = run("course", command, "algebra", "--dry-run", *own[2:]).stdout
        assert f"learnt of its problems, in any term. Any bank {fate}." in said


def test_a_report_says_when_its_mastery_holds(written, tmp_path):
    def caption(log, student):
        flags = ["--edition", 3, "--mastery-of", student, "--report", tmp_path / "r.html"]
        run("analyze", written("log.csv", log), *flags)
        return pages.read(tmp_path / "r.html").panel("mastery").text

    log = LOG[:3].assign(student_id=["ada", "bo", "cy"])
    log["timestamp"] = ["2026-09-07T09:00:00Z", "2026-09-07T09:05:59Z", "2027-01-11T10:00:00Z"]
    # The first student back from a holiday does not move the course's clock for the others.
    assert "at 2026-09-07 09:05 UTC" in caption(log, "ada")
    assert "at 2027-01-11 10:00 UTC" in caption(log, "cy")
    assert "as of" not in caption(log.drop(columns="timestamp"), "ada")
