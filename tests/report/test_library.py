"""`render` and `plot`, and the page's sentences on chosen data."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from click.testing import CliRunner

from streambma import InputError, NotReadyError, OnlineBMA, SettingsError
from streambma.cli import commands
from streambma.course.editions import EDITIONS
from streambma.report import plot, plot_update_times, render
from streambma.report.html.glossary import MEANINGS
from tests.report.pages import parse


def sample(log_odds, count=800):
    random = np.random.default_rng(3)
    frame = pd.DataFrame(random.normal(size=(count, 3)), columns=["a", "b", "c"])
    return frame, (random.logistic(size=count) < log_odds(frame)).astype(int)


def findings(frame, answers, **options):
    posterior = OnlineBMA(**options).fit(frame, answers).posterior()
    return parse(render(posterior)).panel("findings").text


@pytest.fixture(scope="module")
def fitted():
    frame, answers = sample(lambda x: x.a - x.b)
    return frame, answers, OnlineBMA(coefficient_prior="none").fit(frame, answers).posterior()


@pytest.fixture(scope="module")
def record(fitted, tmp_path_factory):
    path = tmp_path_factory.mktemp("plots") / "table.csv"
    fitted[0].assign(correct=fitted[1]).rename(columns={"a": "$\\frac{$\x1b"}).to_csv(
        path, index=False
    )
    return json.loads(CliRunner().invoke(commands, ["analyze", str(path), "--json"]).stdout)


def test_a_library_posterior_has_the_panels_that_need_no_stream(fitted):
    panels = [node.attributes["id"] for node in parse(render(fitted[2])).all("section")]
    assert panels == ["findings", "models", "coefficients"]


def test_noise_is_not_reported_as_a_finding():
    text = findings(*sample(lambda x: 0 * x.a))
    assert "No term is more likely in the model than out" in text
    assert "holds no term" in text
    assert "double" not in text


def test_a_term_that_is_only_forced_in_is_given_no_direction():
    assert "The direction of c is unclear" in findings(*sample(lambda x: x.a), always=["c"])


def test_terms_that_interact_are_given_no_slope_of_their_own():
    text = findings(*sample(lambda x: x.a + x.b + x.a * x.b), interactions=["a:b"])
    assert text.count("The two terms of a:b interact") == 1
    assert "A rise" not in text


def test_a_posterior_alone_knows_no_ranges_and_so_gives_only_rates(fitted):
    page = parse(render(fitted[2]))
    assert "rise with a, at a rate of" in page.panel("findings").text
    assert "fall with b, at a rate of" in page.panel("findings").text
    assert "A rise" not in page.text
    assert "doubles" not in page.panel("coefficients").all("thead")[0].text


def test_with_a_hundred_terms_each_is_listed_once():
    random = np.random.default_rng(0)
    rows = random.normal(size=(600, 100))
    posterior = OnlineBMA().fit(rows, random.logistic(size=600) < 2 * rows[:, 77]).posterior()
    page = parse(render(posterior))
    names = [node.text for node in page.panel("models").all("bdi")]
    assert (names[0], sorted(names)) == ("x77", sorted(posterior.pips))
    assert "stochastic search" in page.all("header")[0].text


def test_the_models_figure_holds_each_sign_and_pip(fitted):
    heat, bars = plot(fitted[2]).axes
    terms = [label.get_text() for label in heat.get_yticklabels()]
    signs = heat.collections[0].get_array().filled(0)
    assert dict(zip(terms, signs[:, 0], strict=True)) == {"a": 1, "b": -1, "c": 0}
    assert [bar.get_width() for bar in bars.patches] == [fitted[2].pips[term] for term in terms]


def test_the_coefficients_figure_holds_statsmodels_intervals(fitted):
    frame, answers, posterior = fitted
    fit = smf.logit("y ~ a + b", frame.assign(y=answers)).fit(disp=0)
    lower, upper = fit.conf_int(0.1).loc["a"]
    drawn = plot(posterior, "coefficients").axes[0].lines[0].get_xdata()
    assert drawn == pytest.approx([lower / upper, fit.params["a"] / upper, 1], abs=1e-4)


def test_a_records_figures_hold_its_numbers(record, fitted):
    image = plot(record, "correlations").axes[0].images[0].get_array()
    np.testing.assert_allclose(image, fitted[0].corr(), atol=1e-3)
    last = plot(record, "pips").axes[-1]
    assert last.get_title() == "c"
    assert last.lines[0].get_ydata()[-1] == pytest.approx(record["pips"]["c"], abs=0.05)
    width = plot(record, "width").axes[0].lines[0].get_ydata()[-1]
    assert width == record["trace"][-1]["interval_width"]
    points = plot(record, "calibration").axes[0].lines[0].get_xydata().tolist()
    assert points == [[b["predicted"], b["observed"]] for b in record["evaluation"]["calibration"]]


def test_a_ranking_is_plotted_in_its_order():
    problems = [
        {"problem_id": "p", "lower": 0.6, "mean": 0.7, "upper": 0.75},
        {"problem_id": "q", "lower": 0.1, "mean": 0.2, "upper": 0.4},
    ]
    ranking = {"level": 0.9, "wanted_lower": 0.6, "wanted_upper": 0.8, "problems": problems}
    (axes,) = plot(ranking, "problems").axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["p", "q"]
    assert list(axes.lines[1].get_xdata()) == [0.1, 0.2, 0.4]
    wider = [problem | {"student_lower": 0.05, "student_upper": 0.9} for problem in problems]
    (axes,) = plot(ranking | {"problems": wider}, "problems").axes
    assert list(axes.lines[1].get_xdata()) == [0.05, 0.2, 0.9]
    assert "student intervals" in axes.get_title()


def test_update_times_are_plotted_for_each_answer():
    (axes,) = plot_update_times([(10, 10, 0.5), (10, 0, 0.1), (14, 4, 1.0)]).axes
    assert axes.lines[0].get_xydata().tolist() == [[10, 0.05], [14, 0.25]]
    with pytest.raises(InputError, match="no update to plot"):
        plot_update_times([])


def test_every_history_predictor_has_a_meaning():
    for number, edition in EDITIONS.items():
        assert set(MEANINGS[number]) == set(edition.history.terms)


@pytest.mark.parametrize("kind", ["models", "pips", "coefficients", "correlations"])
def test_a_name_in_a_figure_is_no_formula(record, kind):
    picture = io.StringIO()
    plot(record, kind).savefig(picture, format="svg")
    assert "$\\frac{$\\x1b" in picture.getvalue()


def test_what_cannot_be_plotted_is_refused_with_the_remedy(fitted, record):
    with pytest.raises(SettingsError, match="choose from models"):
        plot(record, "heat")
    with pytest.raises(InputError, match="holds no trace of PIPs"):
        plot(fitted[2], "pips")
    with pytest.raises(InputError, match="a Ranking record"):
        plot(record, "problems")
    with pytest.raises(InputError, match=r"give OnlineBMA.posterior\(\)"):
        render(OnlineBMA())
    with pytest.raises(InputError, match="it has no 'status'"):
        render({})
    with pytest.raises(NotReadyError, match="too few"):
        plot(record | {"status": "NOT_READY", "warnings": ["too few"]})


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "guides/reports.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], {})
    assert (tmp_path / "models.pdf").read_bytes().startswith(b"%PDF")
    assert "x0 almost surely" in parse((tmp_path / "report.html").read_text("utf-8")).text
