"""No sentence or table speaks of a rise that a column cannot make."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from streambma.course.editions import EDITIONS
from streambma.course.predictors import Predictors
from streambma.course.simulate import simulate
from streambma.report.data.ranges import Range, doubling_within, known_ranges
from streambma.students.records import Overlay
from tests.cli.test_report import reported


def test_flags_and_narrow_columns_are_compared_at_their_ends(tmp_path):
    random = np.random.default_rng(1)
    frame = pd.DataFrame({name: random.integers(2, size=4000) for name in ("weak", "strong")})
    frame["narrow"] = random.choice([0.1, 0.11, 0.12], 4000)
    log_odds = 0.5 * frame.weak + 1.5 * frame.strong - 25 * frame.narrow + 2
    frame["correct"] = (random.logistic(size=4000) < log_odds).astype(int)
    page, _ = reported(tmp_path, frame, "--coefficient-prior", "none")
    betas = smf.logit("correct ~ weak + strong + narrow", frame).fit(disp=0).params
    text = page.panel("findings").text
    for name, high, low in (("weak", 1, 0), ("strong", 1, 0), ("narrow", 0.12, 0.1)):
        ratio = np.exp(betas[name] * (high - low))
        claim = f"{name} is {high} rather than {low}, the odds of a right answer are {ratio:#.3g} ("
        assert claim in text
    assert "A rise" not in text
    ratio = page.panel("coefficients").rows()["narrow"][2]
    assert ratio.startswith(f"{np.exp(0.02 * betas['narrow']):.3f} ")
    assert ratio.endswith(" from 0.1 to 0.12")
    assert {len(cells) for cells in page.panel("coefficients").rows().values()} == {3}


def test_a_doubling_is_given_only_if_all_of_its_interval_fits():
    beta = {"name": "x", "doubling": {"median": -0.9, "lower": -1.03, "upper": -0.8}}
    assert doubling_within(beta, {"x": Range(0, 1)}) is None
    assert doubling_within(beta, {"x": Range(-1, 1)}) == beta["doubling"]
    assert doubling_within(beta, {}) is None


@pytest.mark.parametrize("edition", EDITIONS.values())
def test_history_predictors_keep_within_their_ranges(edition):
    values = edition.history(Overlay()).advance(*simulate(3000, students=10)).terms
    ranges = known_ranges(Predictors.of(edition))
    assert len(ranges) == 8
    for term, (low, high, _) in ranges.items():
        column = values[:, edition.history.terms.index(term)]
        assert low <= column.min() < column.max() <= high
