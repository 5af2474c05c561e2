import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import expit

from streambma.inference.kernels.draws import draw_coefficients, mean_probabilities, predict
from tests.inference import plain


def test_a_draw_is_the_mode_plus_noise_through_the_inverse_factor():
    random = np.random.default_rng(0)
    root = random.normal(size=(2, 4, 9))
    informations, modes = root @ root.transpose(0, 2, 1), random.normal(size=(2, 4))
    chosen, normals = np.array([1, 0, 0, 1, 1]), random.normal(size=(4, 5))
    draws = draw_coefficients(
        np.array([-1, 0, 1, 1]), plain.masks([(0,), (1,)]), modes, informations, chosen, normals
    )
    expected = np.zeros((4, 5))
    for i, model in enumerate(chosen):
        own = [[0, 1], [0, 2, 3]][model]
        factor = np.linalg.cholesky(informations[model, : len(own), : len(own)])
        expected[own, i] = modes[model, own] + np.linalg.solve(factor.T, normals[: len(own), i])
    np.testing.assert_allclose(draws, expected)


@pytest.mark.parametrize("width", [1, 4, 7])
def test_probabilities_are_averaged_over_the_draws(width):
    random = np.random.default_rng(width)
    rows, draws = random.normal(size=(6, width)), random.normal(size=(width, 37))
    centre = random.normal(size=width)
    means = mean_probabilities(rows, centre, draws)
    np.testing.assert_allclose(means, expit((rows - centre) @ draws).mean(axis=1))


@pytest.mark.parametrize(("count", "level"), [(10, 0.999), (37, 0.5), (1_000, 0.9)])
def test_intervals_are_numpys_quantiles(count, level):
    draws = np.random.default_rng(count).normal(size=(5, count)).astype(np.float32).astype(float)
    values = np.zeros((5, 3))
    predict(np.eye(5), np.zeros(5), draws, level, values)
    expected = np.quantile(expit(draws), [(1 - level) / 2, (1 + level) / 2], axis=1)
    np.testing.assert_allclose(values.T, [expit(draws).mean(axis=1), *expected], rtol=1e-13)


PREDICTING = """
import numpy as np
from streambma.inference.posterior.forecast import Forecast
random = np.random.default_rng(0)
forecast = Forecast(1, np.zeros(19), random.normal(size=(19, 1_000)))
rows = random.normal(size=(300, 19))
print(forecast.predict(rows[:100], 0.9).tolist())
print(forecast.predict(rows, 0.9)[:100].tolist())
"""


@pytest.mark.slow
def test_no_bit_depends_on_the_number_of_rows_or_on_whether_the_kernels_were_cached(tmp_path):
    command = [sys.executable, "-c", PREDICTING]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = b"".join(subprocess.check_output(command, env=environment) for _ in range(2))
    assert len(printed.splitlines()) == 4
    assert len(set(printed.splitlines())) == 1
