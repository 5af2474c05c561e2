from itertools import pairwise

import numpy as np
import pytest

from streambma.inference.kernels.quantiles import moments, neighbours

SHAPES = {
    "normal": lambda random: random.normal(size=200),
    "two modes": lambda random: random.normal(size=200) + 1e4 * (random.random(200) < 0.1),
    "heavy tails": lambda random: random.standard_cauchy(200) ** 5,
    "ties": lambda random: random.integers(-2, 3, 200) * 1.0,
    "constant": lambda random: np.full(10, -3.0),
    "infinite": lambda random: random.choice([-np.inf, -1e-44, 0.0, 3e38, np.inf], 50),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_neighbours_are_those_of_sorting_whatever_the_guess(shape):
    values = SHAPES[shape](np.random.default_rng(0)).astype(np.float32)
    ordered = np.sort(values).tolist()
    for guide in (moments(values.astype(float)), (1e30, 0.0), (np.nan, np.nan)):
        found = [neighbours(values, rank, *guide) for rank in range(len(values) - 1)]
        assert found == list(pairwise(ordered))


def test_moments_are_numpys():
    values = np.random.default_rng(0).normal(3, 2, 101)
    assert moments(values) == pytest.approx((values.mean(), values.std()), rel=1e-13)
