"""Edition 2's page, from a file and from a live course."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss

from streambma.client import follow
from streambma.course.editions import FIRST, SECOND
from streambma.course.predictors import Predictors
from streambma.inference.terms import Predictor
from streambma.report.data.replay import predictors_of
from streambma.students.events import Attempts
from streambma.students.records import Overlay
from streambma.students.student_model import StudentModel
from tests.cli.test_report import reported, run
from tests.course import examples
from tests.report import pages

TERMS = ["ability", "skill_ability", "ease", "last_correct"]
FLAGS = ("--edition", 2, "--predictors", ",".join(TERMS))
PANELS = ["teacher", "hardest-skills", "hardest-problems", "curves", "mastery"]


@pytest.fixture(scope="module")
def log():
    return pd.DataFrame(examples.answers(900)).drop(columns="course_id")


def test_the_gain_over_the_base_rate_is_that_of_scikit_learn(log, tmp_path):
    page, _ = reported(tmp_path, log, *FLAGS, "--predictions", tmp_path / "p.csv")
    means = pd.read_csv(tmp_path / "p.csv")["mean"].dropna()
    correct = log.correct[means.index]
    ours = log_loss(correct, means)
    base = log_loss(correct, np.full(len(correct), correct.mean()))
    text = page.panel("teacher").text
    assert f"{correct.mean():.1%} were right" in text
    assert f"{1 - ours / base:.1%} better" in text
    assert f"is {ours:.3f}, against {base:.3f}" in text
    assert [node.attributes["id"] for node in page.all("section")][:6] == [*PANELS, "findings"]
    assert f"student {log.student_id.value_counts().index[0]} is" in page.panel("mastery").text
    assert "lasting strength" in page.panel("glossary").text
    assert "is the student interval" in page.panel("problems").text
    for cells in page.panel("problems").rows().values():
        _, lower, upper = pages.numbers(cells[1])
        assert upper - lower > 30


def test_the_chosen_students_mastery_is_the_models_and_repeats_are_left_out(log, tmp_path):
    sent = log.assign(event_id=log.index)
    twice = pd.concat([sent[:500], sent[300:]])
    page, _ = reported(tmp_path, twice, *FLAGS, "--mastery-of", "student-007")
    model = StudentModel(Overlay())
    names = (log[column].tolist() for column in ("student_id", "problem_id", "skill_id"))
    model.advance(Attempts(*names, np.empty((900, 0))), log.correct.to_numpy(float))
    shown = {
        row.all("bdi")[0].text: pages.numbers(row.all("td")[1].text)
        for body in page.panel("mastery").all("tbody")
        for row in body.all("tr")
    }
    assert shown == {
        one.skill_id: [round(100 * p) for p in (one.mean, one.student_lower, one.student_upper)]
        for one in model.mastery("student-007", model.skills(), 0.9)
    }
    assert "all 900 of" in page.panel("teacher").text
    assert "student-" not in reported(tmp_path, log, *FLAGS, "--mastery-of", "")[0].text


@pytest.mark.parametrize(
    ("change", "anchor", "text"),
    [
        (lambda log: log.drop(columns="skill_id"), "hardest-skills", "name no skill"),
        (lambda log: log.drop(columns="skill_id"), "mastery", "the whole course"),
        (lambda log: log.assign(skill_id="sums"), "hardest-skills", "only one skill"),
        (lambda log: log.assign(skill_id=log.index % 300), "hardest-skills", "Of 300 skills"),
        (
            lambda log: log[:25].assign(student_id=log.index[:25] % 3),
            "curves",
            "Fewer than 5 students",
        ),
        (lambda log: log[:25], "teacher", "No skill stands out"),
    ],
)
def test_unusual_logs_give_a_sensible_page(log, tmp_path, change, anchor, text):
    page, _ = reported(tmp_path, change(log), *FLAGS)
    assert text in page.panel(anchor).text
    assert "nan" not in (tmp_path / "r.html").read_text("utf-8")


def test_a_table_without_students_still_has_its_gain(log, tmp_path):
    page, _ = reported(tmp_path, log[["correct"]].assign(x=log.index % 7), "--edition", 2)
    assert "base rate" in page.panel("teacher").text
    assert page.panel("mastery") is None


def test_names_stay_text(log, tmp_path):
    odd = '"><img src=x> 分数 $x$ '
    names = {column: odd + log[column] for column in ("student_id", "problem_id", "skill_id")}
    page, _ = reported(tmp_path, log.assign(**names), *FLAGS)
    assert not page.all("img")
    assert all(odd in page.panel(anchor).text for anchor in PANELS[1:])


def test_the_records_tell_the_edition_whatever_the_settings_say():
    unnamed = Predictors.of(FIRST)
    modelled = {"mean": 0.5, "student_lower": 0.2}
    assert predictors_of(["ability"], [modelled], unnamed).edition is SECOND
    assert predictors_of(["ability", "ease"], [], unnamed).edition is SECOND
    for plain in ({"mean": 0.5}, {"mean": 0.5, "student_lower": None}):  # the second is migrating
        assert predictors_of(["ability"], [plain], Predictors.of(SECOND)).edition is FIRST
    own = Predictors((), (Predictor("ease"),))
    assert predictors_of(["ability", "ease"], [], own).history == ("ability",)


def test_a_live_course_gives_the_page_of_its_file_and_hides_the_erased(rig, monkeypatch):
    edition = {"edition": 2, "predictors.history": TERMS}
    service = rig.start(settings=edition)
    answers = [
        answer | {"timestamp": 1_767_603_600_000 + 9_000 * at}
        for at, answer in enumerate(examples.answers(600))
    ]
    rig.send("responses", answers)
    rig.settled({"algebra": 600})
    path = examples.write_csv(rig.folder / "log.csv", answers)
    out = rig.folder / "r.html"

    def live(*flags):
        run("report", out, "--config", rig.config(), *flags)
        return pages.read(out)

    def refusal(student):
        flags = ("--config", rig.config(), "--mastery-of", student)
        return run("report", out, *flags, expect=1).stderr

    run("analyze", path, "--report", out, *FLAGS)
    filed = pages.read(out)
    page = live()
    for anchor in [*PANELS, "problems", "glossary", "findings"]:
        assert page.panel(anchor).text == filed.panel(anchor).text

    busiest = page.panel("mastery").all("bdi")[0].text
    run("erase", "--student", busiest, "--config", rig.config(settings=edition))
    page = live()
    assert busiest not in page.text
    assert "student-" in page.panel("mastery").text
    assert "has erased" in refusal(busiest)
    assert "no answer from the student 'Al'" in refusal("Al")

    service.stop()
    monkeypatch.setattr(follow, "MOST_PREDICTIONS", 250)
    page = live("--timeout", 0.3)
    assert "the latest 250 of the course's 600 answers" in page.panel("teacher").text
    assert "student-" not in page.text
    assert "did not say if a student was erased" in page.panel("warnings").text
    assert "is the student interval" in page.panel("problems").text
