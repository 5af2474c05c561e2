import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss

from streambma.course.editions import FIRST, SECOND, UPGRADE_NOTE
from streambma.settings.loading import load_settings
from tests.cli.running import analysed, run, streambma
from tests.course import examples

ANSWERS = [
    answer | {"timestamp": answer["timestamp"] and 1_700_000_000_000 + 900 * i}
    for i, answer in enumerate(examples.timed_answers(400, students=8))
]


@pytest.fixture
def log(tmp_path):
    return examples.write_csv(tmp_path / "log.csv", ANSWERS)


def predicted(log, *flags):
    out = log.with_name("out.csv")
    found = analysed(log, "--predictions", out, *flags)
    return found, pd.read_csv(out, dtype={"student_id": str})


@pytest.mark.slow
def test_the_flag_the_variable_and_the_file_choose_the_edition_alike(log, tmp_path, monkeypatch):
    expected = analysed(log, "--edition", 3)
    assert tuple(expected["terms"]) == SECOND.history.terms
    assert expected["pips"] != analysed(log, "--edition", 2)["pips"]
    run("init", tmp_path / "s.toml")
    assert analysed(log, "--config", tmp_path / "s.toml") == expected
    monkeypatch.setenv("STREAMBMA_EDITION", "3")
    assert analysed(log) == expected
    assert tuple(analysed(log, "--edition", 1)["terms"]) == FIRST.history.terms


def test_one_line_tells_of_edition_3_until_an_edition_is_chosen(log):
    assert run("analyze", log).stderr.splitlines().count(UPGRADE_NOTE) == 1
    for edition in (1, 2, 3):
        assert UPGRADE_NOTE not in run("analyze", log, "--edition", edition).stderr


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("edition = 4", "bad setting edition"),
        ("[model]\nedition = 2", "belongs at the top of the file"),
        ("edition = 2\npredictors.history = ['streak']", "of edition 2, but of 1"),
        ("predictors.history = ['form']", "of edition 1, but of 2"),
    ],
)
def test_a_mistake_about_editions_is_named(log, tmp_path, settings, message):
    (tmp_path / "s.toml").write_text(settings)
    assert message in run("analyze", log, "--config", tmp_path / "s.toml", expect=1).stderr


def test_init_writes_the_defaults_and_overwrites_nothing_unasked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("init", "--bootstrap-servers", 'a"\\:1')
    written = tmp_path / "streambma.toml"
    expected = load_settings(None, {}, {"edition": 3, "kafka.bootstrap_servers": 'a"\\:1'})
    assert load_settings(written, {}).model_dump() == expected.model_dump()
    assert "--force" in run("init", expect=1).stderr
    assert 'a\\"' in written.read_text()
    run("init", "--force")
    assert written.read_text() == run("init", "-").stdout
    assert "is a folder" in run("init", tmp_path, expect=1).stderr
    assert "cannot write" in run("init", "no/such.toml", expect=1).stderr


def test_every_commented_setting_of_init_is_a_real_one(tmp_path):
    lines = run("init", "-").stdout.splitlines()
    text = "\n".join(line.removeprefix("# ") if " = " in line else line for line in lines)
    (tmp_path / "s.toml").write_text(text)
    assert load_settings(tmp_path / "s.toml", {}).topics.responses == "answers"
    assert tomllib.loads(text)["responses"]["fields"]


def test_predictions_are_those_that_the_evaluation_scores(log):
    found, lines = predicted(log, "--edition", 2)
    assert lines.row.tolist() == list(range(1, 401))
    assert lines.correct.tolist() == [answer["correct"] for answer in ANSWERS]
    ready = lines.dropna(subset="mean")
    assert len(ready) == found["evaluation"]["n"] == (lines.n > 0).sum()
    assert log_loss(ready.correct, ready["mean"]) == pytest.approx(found["evaluation"]["log_loss"])
    assert (np.diff(ready[["student_lower", "mean", "student_upper"]]) >= 0).all()
    late = ready[-100:]
    assert (late.student_upper - late.student_lower > late.upper - late.lower).all()


def test_predictions_keep_the_files_row_numbers_and_its_text_as_text(tmp_path):
    rows = [answer | {"event_id": i} for i, answer in enumerate(ANSWERS[:50])]
    rows[3]["correct"] = ""
    rows[5]["event_id"] = 4
    rows[6]["student_id"] = "=1+1"
    rows[7]["student_id"] = "-7"
    _, lines = predicted(examples.write_csv(tmp_path / "log.csv", rows))
    assert lines.row.tolist() == [1, 2, 3, 5, *range(7, 51)]
    assert lines.student_id[4:6].tolist() == ["'=1+1", "-7"]
    assert lines.student_lower.isna().all()


def test_predictions_never_overwrite_the_input(log):
    before = log.read_bytes()
    assert "overwrite its input" in run("analyze", log, "--predictions", log, expect=1).stderr
    assert log.read_bytes() == before


def test_times_are_read_in_any_form_and_their_absence_is_noted(log, tmp_path):
    frame, expected = pd.DataFrame(ANSWERS), analysed(log, "--edition", 2)
    assert not any("times" in warning for warning in expected["warnings"])
    dated = frame.assign(at=pd.to_datetime(frame.pop("timestamp"), unit="ms"))
    dated.to_csv(tmp_path / "dated.csv", index=False)
    assert analysed(tmp_path / "dated.csv", "--edition", 2, "--time", "at") == expected
    frame.to_csv(tmp_path / "bare.csv", index=False)
    (warning,) = analysed(tmp_path / "bare.csv", "--edition", 2)["warnings"]
    assert "need answers with times" in warning


@pytest.mark.slow
@pytest.mark.parametrize("edition", [2, 3])
def test_the_demo_reads_back_what_analyze_prints(log, edition):
    demo = streambma("demo", log, "--edition", edition, "--json")
    assert (demo.returncode, demo.stderr) == (0, "")
    assert json.loads(demo.stdout) == analysed(log, "--edition", edition)
