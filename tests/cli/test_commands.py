import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from streambma.course.editions import UPGRADE_NOTE
from streambma.students.ratings import TERMS as HISTORY
from tests.broker.kafka import free_port
from tests.cli.running import analysed, run, streambma
from tests.course import examples


@pytest.fixture
def frame():
    random = np.random.default_rng(1)
    frame = pd.DataFrame(random.normal(size=(400, 2)).round(3), columns=["a", "b"])
    frame["kind"] = random.choice(["x", "y", "z"], 400)
    frame["ok"] = (random.logistic(size=400) < frame.a + (frame.kind == "z")).astype(int)
    return frame


@pytest.fixture
def save(tmp_path):
    def save(frame, name="table.csv", **how):
        frame.to_csv(tmp_path / name, **{"index": False} | how)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("flags", "tolerance"),
    [([], 0.005), (["--method", "offline", "--coefficient-prior", "none"], 1e-6)],
)
def test_pima_matches_r(data, flags, tolerance):
    reference = json.loads((data / "tables" / "reference.json").read_text())["pima"]["uniform"]
    found = analysed(data / "tables" / "pima.csv", "--response", "type", *flags)
    assert found["n"] == 532
    assert found["pips"] == pytest.approx(reference["pips"], abs=tolerance)
    for model, expected in zip(found["models"], reference["models"], strict=False):
        assert model["terms"] == expected["terms"]
        assert model["probability"] == pytest.approx(expected["probability"], abs=tolerance)


def test_the_best_model_is_reported_as_statsmodels_fits_it(frame, save):
    found = analysed(
        save(frame), "--response", "ok", "--coefficient-prior", "none", "--always", "kind"
    )
    fit, best = smf.logit("ok ~ a + kind", frame).fit(disp=0), found["models"][0]
    assert (best["terms"], best["bic"]) == (["a", "kind"], pytest.approx(fit.bic, abs=1e-6))
    order = ["Intercept", "a", "kind[T.y]", "kind[T.z]"]
    assert [c["name"] for c in best["coefficients"]] == ["intercept", "a", "kind[y]", "kind[z]"]
    ends = [[c["lower"], c["upper"]] for c in best["coefficients"]]
    np.testing.assert_allclose(ends, fit.conf_int(0.1).loc[order], atol=1e-4)
    assert best["coefficients"][1]["doubling"]["median"] == pytest.approx(
        np.log(2) / fit.params["a"]
    )


def test_flags_and_settings_choose_the_same_model(frame, save, tmp_path):
    (tmp_path / "s.toml").write_text(
        "[model]\nmodel_prior = 'bernoulli'\ninclusion = {b = 0.9}\ninteractions = ['a:b']\n"
        "log_f = {a = 4}\nnormal = {'kind[z]' = [1, 0.5]}\nmax_size = 3\nhalf_life = 300"
    )
    flags = ["--inclusion", "b=0.9", "--interactions", "a:b", "--log-f", "a=4", "--max-size", 3]
    flags += ["--normal", "kind[z]=1,0.5", "--half-life", 300]
    common = (save(frame), "--response", "ok")
    assert analysed(*common, *flags) == analysed(*common, "--config", tmp_path / "s.toml")
    assert analysed(*common, *flags)["pips"]["b"] > 2 * analysed(*common)["pips"]["b"]


def test_unusable_rows_and_columns_are_left_out_and_counted(frame, save):
    dirty = pd.concat(
        [frame, frame[:4].assign(b=[np.nan, np.inf, 1e300, 0], kind=["x", "x", "x", None])]
    )
    dirty.insert(0, "id", [f"row-{i}" for i in range(404)])
    found = analysed(save(dirty, "dirty.csv"), "--response", "ok")
    assert found["pips"] == analysed(save(frame), "--response", "ok")["pips"]
    assert "'id' names the rows" in found["warnings"][0]
    assert (
        "skipped 4 of 404 rows: 'b' is beyond ±1e+19 in 1, first at line 404"
        in found["warnings"][1]
    )


@pytest.mark.parametrize("slip", ["X", "x.", "\uff58"])
def test_levels_that_look_alike_are_named_in_a_warning(frame, save, slip):
    assert analysed(save(frame), "--response", "ok")["warnings"] == []
    frame.loc[0, "kind"] = slip
    (warning,) = analysed(save(frame), "--response", "ok")["warnings"]
    assert all(part in warning for part in ("'kind'", "'x'", repr(slip)))


def test_a_holdout_row_with_an_unknown_level_is_counted_and_not_scored(frame, save):
    held = save(frame[:50].assign(kind=["new"] + ["x"] * 49), "held.csv")
    found = analysed(save(frame), "--response", "ok", "--holdout", held)
    assert found["evaluation"]["n"] == 49
    assert "'kind' holds an unknown level in 1" in found["warnings"][0]


def test_a_log_brings_history_under_any_column_names_and_courses_stay_apart(save):
    algebra, biology = (
        pd.DataFrame(examples.answers(150, c, len(c) + i)) for i, c in enumerate(["a", "b"])
    )
    both, alone = save(pd.concat([biology, algebra]), "both.csv"), analysed(save(algebra))
    assert tuple(alone["pips"]) == HISTORY
    assert analysed(both, "--course", "a") == alone
    assert "choose one with --course" in run("analyze", both, expect=1).stderr
    renamed = algebra.set_axis(["Course ID", "who", "what", "topic", "right"], axis=1).assign(
        hints=1
    )
    flags = ["--student", "who", "--problem", "what", "--skill", "topic", "--response", "right"]
    path = save(renamed, "renamed.csv", sep=";", encoding="utf-16")
    assert analysed(path, *flags)["pips"] == alone["pips"]
    assert list(analysed(path, *flags, "--predictors", "streak,hints")["pips"]) == [
        "streak",
        "hints",
    ]


def test_users_text_is_printed_as_text(frame, save):
    names = {"a": "[bold]a[/x] :cat:", "b": "\x1b[2Jb"}
    shown = run("analyze", save(frame.rename(columns=names)), "--response", "ok").output
    assert "[bold]a[/x] :cat:" in shown
    assert "\x1b" not in shown


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("x,y\n1,0\n2,0\n3,0\n4,1\n5,1\n6,1\n", ["--coefficient-prior", "none"], "separation"),
        ("x,y\n1,0\n2,1\n", [], "needs 3 rows, and there are 2"),
        ("x,y\n1,0\n2,2\n", [], "line 3, column 'y'"),
        ("x,z\n1,0\n", [], "no column 'y'"),
        ("x,y\n1,\n", [], "no usable row"),
        ("y\n1\n0\n", [], "no predictors"),
        ("x,y,y\n1,0,1\n", [], "two columns named 'y'"),
        ("x,y\n1,0\n", ["--predictors", "x,y"], "cannot also be a predictor"),
        ("x,y\n1,0\n", ["--level", "90"], "level must be above 0 and below 1"),
        ("x,y\n1,0\n", ["--student", "x"], "both --student and --problem"),
    ],
)
def test_bad_input_gets_a_message_that_names_the_cause(tmp_path, content, flags, message):
    (tmp_path / "t.csv").write_text(content)
    assert message in run("analyze", tmp_path / "t.csv", "--response", "y", *flags, expect=1).stderr


@pytest.mark.slow
@pytest.mark.parametrize("source", ["table", "real log"])
def test_the_demo_reads_back_what_analyze_prints(frame, save, request, source):
    arguments = [save(frame), "--response", "ok"]
    if source == "real log":
        arguments = [request.getfixturevalue("real_log")]
    demo = streambma("demo", *arguments, "--json")
    assert (demo.returncode, demo.stderr) == (0, UPGRADE_NOTE + "\n")
    assert json.loads(demo.stdout) == analysed(*arguments)


@pytest.mark.slow
def test_the_plain_demo_shows_pips_models_and_a_ranking():
    demo = streambma("demo")
    assert (demo.returncode, demo.stderr) == (0, UPGRADE_NOTE + "\n")
    for part in (
        "20,000 answers, settled",
        "Inclusion probabilities",
        "Leading models",
        "Problems for",
    ):
        assert part in demo.stdout


@pytest.mark.slow
@pytest.mark.parametrize("command", [["run"], ["rank", "p"], ["dead-letters", "list"]])
def test_an_unreachable_broker_gives_one_short_line(tmp_path, command):
    (tmp_path / "s.toml").write_text(
        f"kafka.timeout_s = 1\nmetrics.port = 0\nstate.directory = '{tmp_path}/state'"
    )
    address = f"127.0.0.1:{free_port()}"
    done = streambma(*command, "--config", tmp_path / "s.toml", "--bootstrap-servers", address)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert line.startswith(f"Error: cannot reach Kafka at {address}")


def test_help_imports_no_kernel():
    code = "import sys, streambma.cli; sys.exit(bool({'numba', 'numpy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
