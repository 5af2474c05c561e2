"""A course whose students hardly ever repeat a problem, as its users meet it in edition 2."""

import json
import re
import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest

from streambma import KnowledgeTracer
from streambma.report import render
from tests.cli.running import run
from tests.course import examples
from tests.reader import calling
from tests.report import pages


@pytest.fixture(scope="module")
def log():
    """Each student answers each problem once, but twelve answers are given a second time."""
    random = np.random.default_rng(0)
    students, problems = np.divmod(random.permutation(2_000), 40)
    log_odds = random.normal(size=50)[students] - random.normal(size=40)[problems]
    correct = random.logistic(size=2_000) < log_odds
    frame = pd.DataFrame({"student_id": students, "problem_id": problems}).astype(str)
    frame = frame.assign(skill_id="sums", correct=correct)
    return frame.iloc[sorted([*range(2_000), *range(100, 1_300, 100)])]


def widest(ranking):
    return (ranking["upper"] - ranking["lower"]).max()


def test_the_library_warns_of_useless_intervals_and_its_advice_mends_them(log):
    tracer = KnowledgeTracer()
    tracer.learn(log)
    with pytest.warns(UserWarning, match=r"problem_ability.*model\.normal.*edition 3") as caught:
        assert widest(tracer.rank("10")) > 0.9
    with pytest.warns(UserWarning, match=r"model\.normal"):
        tracer.predict(log[:5])
    assert any("model.normal" in one for one in tracer.posterior().warnings)

    advice = tomllib.loads(re.search(r"model\.normal = \{.*\}", str(caught[0].message))[0])
    mended = KnowledgeTracer(**advice["model"])
    mended.learn(log)
    with warnings.catch_warnings(action="error"):
        assert widest(tracer.rank("newcomer")) < 0.3
        assert widest(mended.rank("10")) < 0.3
    assert not any("model.normal" in one for one in mended.posterior().warnings)


@pytest.mark.parametrize("students", [30, 200])
def test_a_sound_course_gets_no_such_warning_at_any_age(students):
    frame = pd.DataFrame(examples.timed_answers(3_000, students=students))
    tracer = KnowledgeTracer()
    for first in range(0, len(frame), 500):
        tracer.learn(frame[first : first + 500], keep_order=True)
        assert not any("model.normal" in one for one in tracer.posterior(settled=False).warnings)


def assert_effects_are_sober(page):
    rows = page.panel("coefficients").rows()
    texts = [page.panel("findings").text, *(cells[2] for cells in rows.values())]
    assert not any(re.search(r"\de−?\d|out of range", text) for text in texts)
    _, log_odds, ratio, *_ = rows["problem_ability"]
    ratio, step = map(pages.numbers, ratio.split(" per "))
    beta = pages.numbers(log_odds)
    assert beta[0] > 50
    assert np.log(ratio) == pytest.approx(step[0] * np.array(beta), rel=0.02, abs=0.01)


def test_every_page_and_command_says_so_and_keeps_to_the_columns_real_range(log, rig):
    terms = ["ability", "problem_ability", "ease"]
    rig.settings |= {"edition": 2, "predictors.history": terms, "model.always": terms}
    _, caller = calling.start(rig)
    rig.send("responses", log.assign(course_id="algebra").to_dict("records"))
    (posterior,) = rig.settled({"algebra": len(log)}).values()
    calling.await_n(rig, caller, "algebra", len(log))
    (warning,) = [one for one in posterior["warnings"] if "model.normal" in one]
    assert "problem_ability = [1, 0.25]" in warning

    asked = ["rank", "3", "4", "--course", "algebra", "--student", "10", "--config", rig.config()]
    assert warning in run(*asked).stderr
    over_http = run(*asked, "--url", caller.url)
    assert warning in over_http.stderr
    assert "in range" in over_http.stdout
    assert calling.ok(caller.rank(student_id="10"))["note"] == warning
    assert "note" not in calling.ok(caller.rank(student_id="newcomer"))
    assert "model.normal" in caller.get("/", params={"course": "algebra", "student": "10"}).text

    log.to_csv(rig.folder / "log.csv", index=False)
    out = rig.folder / "r.html"
    done = run("analyze", rig.folder / "log.csv", "--report", out, "--json", *asked[-2:])
    filed = pages.read(out)
    run("report", out, *asked[-2:])
    live = pages.parse(caller.get("/", params={"course": "algebra"}).text)
    for page in (filed, pages.read(out), live, pages.parse(render(json.loads(done.stdout)))):
        assert_effects_are_sober(page)
    for page in (pages.read(out), live):
        assert page.panel("findings").text == filed.panel("findings").text
        assert "A rise of" in page.panel("findings").text
