"""`KnowledgeTracer` gives what `analyze` and the service give."""

import json
import subprocess
import sys
from dataclasses import asdict
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from streambma import InputError, KnowledgeTracer, NotReadyError, SettingsError, StateError
from streambma.cli import commands
from streambma.course.course import Course
from streambma.course.editions import SECOND
from streambma.course.predictors import Predictors
from streambma.inference.options import Options
from streambma.students.events import Attempts, Request
from streambma.students.records import Overlay
from tests.broker.rig import ROOT
from tests.library.logs import DEVICES, FEW, assert_same, log, results, trained

LOG = log()
USUAL = {"hints": 1, "device": "phone"}


@pytest.fixture(scope="module")
def tracer():
    return trained(LOG)


@pytest.mark.parametrize(
    ("flags", "parameters"),
    [
        ([], {}),
        (
            ["--course", "algebra", "--predictors", "ease,recency,hints,device", "--level", "0.8"],
            {
                "course": "algebra",
                "history": ["ease", "recency"],
                "supplied": ["hints", "device"],
                "levels": {"device": sorted(DEVICES)},
                "level": 0.8,
            },
        ),
    ],
)
def test_forecasts_posterior_and_holdout_are_those_of_analyze(tmp_path, flags, parameters):
    learnt, held, out = (tmp_path / name for name in ("log.csv", "held.csv", "out.csv"))
    LOG[:300].to_csv(learnt, index=False)
    LOG[300:].to_csv(held, index=False)
    arguments = ["analyze", learnt, "--edition", 2, "--predictions", out, "--holdout", held]
    run = CliRunner().invoke(commands, [*map(str, arguments), "--json", *flags])
    record = json.loads(run.stdout)
    expected = pd.read_csv(out, engine="pyarrow")  # which parses floats exactly

    tracer = KnowledgeTracer(**parameters)
    made = tracer.learn(LOG[:300])
    assert made["mean"].notna().sum() > 250
    assert_same(made.iloc[expected["row"] - 1].reset_index(drop=True), expected[made.columns])
    assert tracer.n == record["n"] == 295
    assert tracer.posterior().pips == record["pips"]
    assert asdict(tracer.score(LOG[300:])) == record["evaluation"]


def test_batching_changes_nothing(tracer, monkeypatch):
    whole = KnowledgeTracer(**FEW).learn(LOG)
    monkeypatch.setattr("streambma.library.tracer._CHUNK", 64)
    batched = KnowledgeTracer(**FEW)
    cuts = [0, 0, 1, 2, 31, 31, 50, 51, 260, 400]
    assert_same(pd.concat([batched.learn(LOG[a:b]) for a, b in pairwise(cuts)]), whole)
    assert results(batched) == results(tracer)


def test_forecasts_follow_the_index_and_a_repeat_has_none():
    frame = LOG.set_axis([f"row {i % 7}" for i in range(len(LOG))])
    tracer = KnowledgeTracer(**FEW)
    made = tracer.learn(frame)
    assert made.index.equals(frame.index)
    assert made.iloc[50::50].drop(columns="n").isna().all(axis=None)
    assert made["n"].iloc[50::50].eq(0).all()
    assert tracer.evaluation().n == made["mean"].notna().sum()
    assert tracer.learn(frame)["n"].eq(0).all()
    assert (tracer.n, trained(frame, event_id=None).n) == (393, 400)


def test_a_prediction_is_the_forecast_that_the_next_answer_gets():
    tracer = trained(LOG[:301])
    assert_same(tracer.predict(LOG[301:302].drop(columns="correct")), tracer.learn(LOG[301:302]))


def test_asking_changes_nothing(tracer):
    asked = trained(LOG[:200])
    asked.predict(LOG[200:])
    asked.score(LOG[200:])
    results(asked)
    asked.learn(LOG[200:])
    assert results(asked) == results(tracer)


def test_a_ranking_is_the_courses_with_the_fields_of_the_schema():
    frame = LOG[:120].assign(skill_id=LOG["skill_id"].fillna(""))
    students, problems, skills = (frame[name].tolist() for name in frame.columns[:3])
    course = Course("default", Predictors(("ease",), (), SECOND), Options(), Overlay())
    times = np.arange(120) * 1000.0
    attempts = Attempts(students, problems, skills, np.empty((120, 0)), times)
    course.learn(attempts, frame["correct"].to_numpy(float))
    chosen = [problems[1], "new", problems[2]]
    candidates = Attempts(
        [students[1]] * 3, chosen, ["", "a~~b", "area"], np.empty((3, 0)), np.full(3, 2e5)
    )
    expected = course.rank(Request("", students[1], candidates, (0.3, 0.5)))

    tracer = KnowledgeTracer(history=["ease"], event_id=None)
    tracer.learn(frame.assign(timestamp=times))
    ranking = tracer.rank(
        students[1], chosen, (0.3, 0.5), skills=[None, ["a", "b"], "area"], timestamp=200_000
    )
    counts = {"student_answers": expected.student_answers, "n": course.forecast.n}
    assert ranking.to_dict("records") == [vars(one) | counts for one in expected.problems]
    schema = json.loads((ROOT / "schemas" / "edition-2" / "ranking.avsc").read_bytes())
    (listed,) = (one["type"]["items"] for one in schema["fields"] if one["name"] == "problems")
    assert list(ranking) == [*(one["name"] for one in listed["fields"]), *counts]


def test_a_ranking_uses_its_time_and_its_candidates_columns():
    tracer = trained(LOG, always=["recency", "hints"])
    candidates = LOG[["problem_id", "skill_id", "hints"]][:3]
    means = []
    for moment in ("2026-01-05T09:25:00", "2026-03-01"):
        ranking = tracer.rank(
            "student-003", candidates, timestamp=moment, supplied={"device": "tablet"}
        )
        same = candidates.assign(student_id="student-003", timestamp=moment, device="tablet")
        means.append(sorted(ranking["mean"]))
        assert means[-1] == sorted(tracer.predict(same)["mean"])
    assert means[0] != means[1]


def test_without_problems_all_that_were_answered_are_ranked(tracer):
    ranking = tracer.rank("newcomer", supplied=USUAL)
    counts = LOG.drop_duplicates("event_id")["problem_id"].value_counts()
    assert ranking.set_index("problem_id")["problem_answers"].to_dict() == counts.to_dict()
    assert ranking["chance_in_range"].is_monotonic_decreasing
    assert ranking["student_answers"].eq(0).all()


def test_mastery_counts_each_skill_of_an_answer(tracer):
    own = LOG.drop_duplicates("event_id").query("student_id == 'student-003'")
    mastery = tracer.mastery("student-003")
    assert list(mastery) == ["skill_id", "answers", "mean", "student_lower", "student_upper"]
    counts = own["skill_id"].str.split("~~").explode().value_counts().to_dict()
    assert (
        mastery.dropna().query("answers > 0").set_index("skill_id")["answers"].to_dict() == counts
    )
    assert mastery["mean"].between(mastery["student_lower"], mastery["student_upper"]).all()
    chosen = tracer.mastery("student-003", ["reading", "new"])
    assert chosen["answers"].tolist() == [counts["reading"], 0]


def test_nothing_to_ask_about_gives_an_empty_frame(tracer):
    assert tracer.predict(LOG[:0]).shape == (0, 6)
    assert tracer.rank("student-003", [], supplied=USUAL).shape == (0, 12)
    assert tracer.mastery("student-003", []).shape == (0, 5)
    assert tracer.score(LOG[:0]).n == 0


@pytest.mark.parametrize("count", [0, 3])
def test_a_young_course_is_not_ready(count):
    tracer = trained(LOG[:count])
    for ask in (
        lambda: tracer.predict(LOG),
        lambda: tracer.rank("student-003", supplied=USUAL),
        lambda: tracer.mastery("student-003"),
        lambda: tracer.score(LOG),
        tracer.posterior,
    ):
        with pytest.raises(NotReadyError, match=f"there are {count}"):
            ask()


def test_supplied_predictors_alone_need_no_ids_and_give_no_mastery():
    tracer = trained(LOG[["correct", "hints", "device"]], history=[])
    assert tracer.predict(LOG[:5])["student_lower"].isna().all()
    assert tracer.rank(None, [1, 2], supplied=USUAL)["problem_id"].tolist() == ["1", "2"]
    with pytest.raises(SettingsError, match="needs the student model"):
        tracer.mastery("student-003")


def test_the_posterior_warns_of_a_predictor_that_describes_the_skill():
    tracer = trained(LOG.assign(hints=LOG["skill_id"].fillna("").str.len()))
    assert any("constant within each skill" in one for one in tracer.posterior().warnings)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"halflife": 100}, "no parameter 'halflife'"),
        ({"level": 2}, "level must be"),
        ({"always": 3}, "always cannot be 3"),
        ({"history": ["abilty"]}, "not a history predictor"),
        ({"history": []}, "no predictors"),
        ({"supplied": {"device": DEVICES}}, "supplied must be a list"),
        ({"levels": {"device": DEVICES}}, "not in supplied"),
        ({"supplied": ["correct"]}, "holds the answers"),
        ({"student": None}, "student must be the name of a column"),
        ({"course": 1.5}, "course must be text"),
    ],
)
def test_a_bad_parameter_is_refused_at_once(parameters, message):
    with pytest.raises(SettingsError, match=message):
        KnowledgeTracer(**parameters)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"student": None}, "student must be an id"),
        ({"problems": "area-01"}, "must be a list of values"),
        ({"problems": ["a", None]}, "problems has no value in row 1"),
        ({"problems": {"item": ["a"]}}, "no column 'problem_id'"),
        ({"skills": ["a", "b"]}, "one entry for each of the 1 problems"),
        ({"wanted": (0.8, 0.6)}, "wanted must be a range"),
        ({"wanted": 0.7}, "wanted must be a range"),
        ({"timestamp": "soon"}, "timestamp must be a datetime"),
        ({"supplied": {"hints": 1}}, "'device' needs a value"),
        ({"supplied": USUAL | {"mood": 1}}, "'mood', which is not a supplied predictor"),
    ],
)
def test_a_bad_request_is_refused(tracer, arguments, message):
    with pytest.raises(InputError, match=message):
        tracer.rank(**{"student": "s", "problems": ["a"], "supplied": USUAL} | arguments)


def test_an_interrupted_tracer_cannot_replace_a_sound_file(tmp_path, monkeypatch):
    def interrupt(*arguments, **keywords):
        raise KeyboardInterrupt

    tracer = trained(LOG[:50])
    monkeypatch.setattr(Course, "_renew", interrupt)
    with pytest.raises(KeyboardInterrupt):
        tracer.learn(LOG[50:])
    for use in (lambda: tracer.save(tmp_path / "course"), lambda: tracer.learn(LOG)):
        with pytest.raises(StateError, match="learn was interrupted"):
            use()


def test_without_pandas_the_class_imports_and_its_constructor_says_what_to_install():
    program = (
        "import sys; sys.modules['pandas'] = None\n"
        "from streambma import *\n"
        "print('imported'); KnowledgeTracer()"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT)
    assert run.stdout == "imported\n"
    assert run.stderr.endswith("pip install pandas\n")
