"""Draw coefficients, and push rows through the draws."""

import math

import numpy as np

from streambma.inference.arrays import Floats, Ints, Models
from streambma.inference.kernels.cholesky import factorise, pick_columns, solve_upper
from streambma.inference.kernels.jit import brief, inlined, kernel
from streambma.inference.kernels.link import decay, logistic
from streambma.inference.kernels.quantiles import moments, neighbours


@kernel
def draw_coefficients(
    term_of: Ints,
    models: Models,
    coefficients: Floats,
    informations: Floats,
    chosen: Ints,
    normals: Floats,
) -> Floats:
    """One draw from Normal(β̂, J⁻¹) for each entry of `chosen`, which names a model.

    `informations` holds each model's J among its own columns. Draws lie one to a column.
    """
    width = len(term_of)
    factors = informations.copy()
    picked = np.empty((len(models), width), np.int64)
    sizes = np.empty(len(models), np.int64)
    for model in range(len(models)):
        sizes[model] = pick_columns(models, model, term_of, picked[model])
        factorise(factors[model], sizes[model])
    draws = np.zeros((width, len(chosen)))
    noise = np.empty(width)
    for i in range(len(chosen)):
        model = chosen[i]
        for a in range(sizes[model]):
            noise[a] = normals[a, i]
        solve_upper(factors[model], sizes[model], noise)
        for a in range(sizes[model]):
            column = picked[model, a]
            draws[column, i] = coefficients[model, column] + noise[a]
    return draws


@inlined
def _mean_probability(row: Floats, centre: Floats, draws: Floats, eta: Floats) -> float:
    """The mean of logistic(xᵀβ) over the draws, for x measured from `centre`. `eta` gets xᵀβ."""
    width, count = draws.shape
    for t in range(count):
        eta[t] = 0.0
    a = 0
    while a + 4 <= width:
        x0 = row[a] - centre[a]
        x1 = row[a + 1] - centre[a + 1]
        x2 = row[a + 2] - centre[a + 2]
        x3 = row[a + 3] - centre[a + 3]
        b0 = draws[a]
        b1 = draws[a + 1]
        b2 = draws[a + 2]
        b3 = draws[a + 3]
        for t in range(count):
            eta[t] += x0 * b0[t] + x1 * b1[t] + x2 * b2[t] + x3 * b3[t]
        a += 4
    for rest in range(a, width):
        x0 = row[rest] - centre[rest]
        b0 = draws[rest]
        for t in range(count):
            eta[t] += x0 * b0[t]
    total = 0.0
    for t in range(count):
        total += logistic(eta[t], decay(eta[t]))
    return total / len(eta)


@kernel
def mean_probabilities(rows: Floats, centre: Floats, draws: Floats) -> Floats:
    means = np.empty(len(rows))
    eta = np.empty(draws.shape[1])
    for i in range(len(rows)):
        means[i] = _mean_probability(rows[i], centre, draws, eta)
    return means


@inlined
def _predict(rows: Floats, centre: Floats, draws: Floats, level: float, values: Floats) -> None:
    """Fill in each row's mean probability, and the ends of its central interval.

    The ends interpolate between neighbouring draws, as NumPy's quantiles do by default.
    """
    count = draws.shape[1]
    eta = np.empty(count)
    logits = np.empty(count, np.float32)
    for i in range(len(rows)):
        values[i, 0] = _mean_probability(rows[i], centre, draws, eta)
        for t in range(count):
            logits[t] = eta[t]
        mean, deviation = moments(eta)
        for side in range(2):
            place = (count - 1) * (1 + level if side else 1 - level) / 2
            rank = min(int(place), count - 2)
            low, high = neighbours(logits, rank, mean, deviation)
            below = 1.0 / (1.0 + math.exp(-low))
            above = 1.0 / (1.0 + math.exp(-high))
            values[i, 1 + side] = below + (place - rank) * (above - below)


@kernel
def predict(rows: Floats, centre: Floats, draws: Floats, level: float, values: Floats) -> None:
    _predict(rows, centre, draws, level, values)


@brief
def predict_few(rows: Floats, centre: Floats, draws: Floats, level: float, values: Floats) -> None:
    _predict(rows, centre, draws, level, values)
