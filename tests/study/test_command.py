import json
import subprocess
import sys

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from streambma.cli import commands
from streambma.study import replicates
from streambma.study.figures import scenario_figure
from streambma.study.plan import CONTENDERS, Plan
from streambma.study.scenarios import SCENARIOS

SCENARIO = "independent-nonsparse"
SMALL = ("--scenario", SCENARIO, "--batches", "21", "--pool-size", "40")


def study(*arguments):
    return CliRunner().invoke(commands, ["study", *map(str, arguments)], env={"COLUMNS": "80"})


def read(folder):
    return pd.read_csv(folder / "measurements.csv")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("study") / "not" / "there"


@pytest.fixture(scope="module")
def summary(folder):
    result = study(*SMALL, "--out", folder, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.fixture(scope="module")
def measured(summary, folder):
    return read(folder)


@pytest.fixture
def plans(monkeypatch, tmp_path):
    """The plans that the command began. Each is interrupted at once, as by Ctrl-C."""
    begun = []

    def interrupted(plan):
        begun.append(plan)
        raise KeyboardInterrupt

    monkeypatch.setattr(replicates, "run_study", interrupted)
    monkeypatch.chdir(tmp_path)
    return begun


@pytest.mark.slow
def test_the_csv_holds_every_batch_of_online_methods_and_checkpoints_of_the_rest(measured):
    for replicate in (1, 2):
        batches = measured[measured.replicate == replicate].groupby("method").batch.agg(list)
        assert batches.to_dict() == {
            "offline": [20, 21],
            "per-model corrected": list(range(22)),
            "per-model plain": list(range(22)),
            "shared": list(range(22)),
            "shared settled": [20, 21],
        }
    assert (measured.n == 100 + 19 * measured.batch).all()
    assert (measured.pip_gap.notna() == (measured.batch >= 20)).all()


@pytest.mark.slow
def test_the_summary_gives_means_and_standard_errors_over_replicates(summary, measured):
    assert summary["n"] == 499
    assert list(summary["scores"][SCENARIO]) == list(CONTENDERS)
    for method, scores in summary["scores"][SCENARIO].items():
        last = measured[(measured.n == 499) & (measured.method == method)]
        assert len(scores) == 7
        for name, estimate in scores.items():
            expected = last[name].agg(["mean", "sem", "min", "max"]).tolist()
            assert list(estimate.values()) == pytest.approx(expected)


@pytest.mark.slow
def test_times_average_ten_batches_of_an_online_method_and_one_of_offline(summary, measured):
    for method, first in {"per-model plain": 12, "offline": 21}.items():
        rows = measured[(measured.method == method) & (measured.batch >= first)]
        time = summary["times"][method][-1]
        assert time["seconds"] == pytest.approx(rows.seconds.mean())
        assert time["seconds_per_model"] == pytest.approx(rows.seconds.sum() / rows.models.sum())
    assert [time["models"] for time in summary["times"]["per-model plain"]] == [40, 40]


@pytest.mark.slow
def test_a_figure_is_written_for_the_chosen_scenario_alone(summary, folder):
    (figure,) = folder.glob("*.png")
    assert figure.name == f"study-{SCENARIO}.png"
    assert matplotlib.image.imread(figure).shape[:2] == (640, 1100)


@pytest.mark.slow
def test_six_panels_plot_each_methods_mean_against_n(measured):
    measurements = [replicates.Measurement(**row) for row in measured.to_dict("records")]
    figure = scenario_figure(Plan((SCENARIO,), 2, 21, 40, 0), SCENARIO, measurements)
    names = [
        "prediction_rmse",
        "coverage",
        "width",
        "coefficient_rmse",
        "median_model_rmse",
        "seconds",
    ]
    for axes, name in zip(figure.axes, names, strict=True):
        lines = {line.get_label(): line.get_xydata() for line in axes.lines}
        for method in CONTENDERS:
            means = measured[measured.method == method].groupby("n")[name].mean()
            np.testing.assert_allclose(lines[method], means.reset_index())


@pytest.mark.slow
def test_the_same_seed_gives_the_same_numbers_in_a_table_of_80_columns(measured, tmp_path):
    result = study(*SMALL, "--replicates", 1, "--out", tmp_path)

    first = measured[measured.replicate == 1].drop(columns="seconds")
    pd.testing.assert_frame_equal(read(tmp_path).drop(columns="seconds"), first, check_exact=True)
    lines = [line.split() for line in result.stdout.splitlines()]
    for row in first[first.n == 499].itertuples():
        cells = (
            f"{row.method} {row.prediction_rmse:.4f} {100 * row.coverage:.1f} {row.width:.3f} "
            f"{row.coefficient_rmse:.4f} {row.median_model_rmse:.3f} {row.auc:.3f} "
            f"{row.pip_gap:.3f}"
        )
        assert cells.split() in lines


def test_the_default_is_quick_and_full_is_the_published_study(plans, tmp_path):
    study()
    study("--full", "--seed", 7)
    assert plans == [
        Plan(tuple(SCENARIOS), replicates=2, batches=100, pool_size=5_000, seed=0),
        Plan(tuple(SCENARIOS), replicates=25, batches=100, pool_size=5_000, seed=7),
    ]
    assert {path.name for path in (tmp_path / "streambma-study").iterdir()} == {"quick", "full"}


@pytest.mark.parametrize("out", ["file", "file/below", "taken"])
def test_a_folder_that_cannot_be_written_stops_the_study_before_it_begins(plans, tmp_path, out):
    (tmp_path / "file").touch()
    (tmp_path / "taken" / "measurements.csv").mkdir(parents=True)
    result = study("--out", out)
    assert (result.exit_code, plans) == (1, [])
    assert f"cannot write to {out}" in result.stderr


@pytest.mark.parametrize(
    "flag", ["--replicates=0", "--batches=0", "--pool-size=0", "--seed=-1", "--scenario=sparse"]
)
def test_a_bad_value_is_refused_by_the_name_of_its_flag(plans, flag):
    result = study(flag)
    assert (result.exit_code, plans) == (2, [])
    assert f"Invalid value for '{flag.split('=')[0]}'" in result.stderr


def test_an_interrupted_study_keeps_its_measurements_and_no_older_figure(monkeypatch, tmp_path):
    def interrupted(plan):
        yield next(replicates.run_replicate(plan, SCENARIO, 1))
        raise KeyboardInterrupt

    monkeypatch.setattr(replicates, "run_study", interrupted)
    (tmp_path / f"study-{SCENARIO}.png").touch()
    assert study(*SMALL, "--out", tmp_path).exit_code == 1
    assert read(tmp_path).n.tolist() == [100, 100, 100]
    assert not list(tmp_path.glob("*.png"))


def test_help_imports_neither_numba_nor_matplotlib():
    command = [sys.executable, "-X", "importtime", "-m", "streambma", "study", "--help"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "streambma.cli.subcommands.study" in imported
    assert "numba" not in imported
    assert "matplotlib" not in imported
