"""Draw coefficients, and push rows through the draws."""

import math

import numpy as np

from streambma.inference.arrays import Floats, Ints, Models
from streambma.inference.kernels.cholesky import factorise, pick_columns, solve_upper
from streambma.inference.kernels.jit import brief, fused, inlined, kernel
from streambma.inference.kernels.link import decay, logistic
from streambma.inference.kernels.quantiles import moments, neighbours

_BLOCK = 4  # rows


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


@fused
def _log_odds(rows: Floats, centre: Floats, draws: Floats, etas: Floats) -> None:
    """Fill in xᵀβ under each draw for up to four rows, with x measured from `centre`.

    Loading the draws takes longer than the arithmetic, so each load serves four rows. Every sum
    runs in the order of the columns, so a row's place among the four does not move a bit.
    """
    width, count = draws.shape
    x = np.zeros((_BLOCK, width + 3))
    for i in range(len(rows)):
        for a in range(width):
            x[i, a] = rows[i, a] - centre[a]
    first, second, third, fourth = etas[0], etas[1], etas[2], etas[3]
    for t in range(count):
        first[t] = second[t] = third[t] = fourth[t] = 0.0
    for a in range(0, width, 4):
        # Past the last column, x is zero.
        b0 = draws[a]
        b1 = draws[min(a + 1, width - 1)]
        b2 = draws[min(a + 2, width - 1)]
        b3 = draws[min(a + 3, width - 1)]
        p0, p1, p2, p3 = x[0, a], x[0, a + 1], x[0, a + 2], x[0, a + 3]
        q0, q1, q2, q3 = x[1, a], x[1, a + 1], x[1, a + 2], x[1, a + 3]
        r0, r1, r2, r3 = x[2, a], x[2, a + 1], x[2, a + 2], x[2, a + 3]
        s0, s1, s2, s3 = x[3, a], x[3, a + 1], x[3, a + 2], x[3, a + 3]
        for t in range(count):
            c0, c1, c2, c3 = b0[t], b1[t], b2[t], b3[t]
            first[t] = first[t] + p0 * c0 + p1 * c1 + p2 * c2 + p3 * c3
            second[t] = second[t] + q0 * c0 + q1 * c1 + q2 * c2 + q3 * c3
            third[t] = third[t] + r0 * c0 + r1 * c1 + r2 * c2 + r3 * c3
            fourth[t] = fourth[t] + s0 * c0 + s1 * c1 + s2 * c2 + s3 * c3


@inlined
def _mean_probability(eta: Floats) -> float:
    total = 0.0
    for t in range(len(eta)):
        total += logistic(eta[t], decay(eta[t]))
    return total / len(eta)


@kernel
def mean_probabilities(rows: Floats, centre: Floats, draws: Floats) -> Floats:
    means = np.empty(len(rows))
    etas = np.empty((_BLOCK, draws.shape[1]))
    for i in range(len(rows)):
        if i % _BLOCK == 0:
            _log_odds(rows[i : i + _BLOCK], centre, draws, etas)
        means[i] = _mean_probability(etas[i % _BLOCK])
    return means


@inlined
def _predict(rows: Floats, centre: Floats, draws: Floats, level: float, values: Floats) -> None:
    """Fill in each row's mean probability, and the ends of its central interval.

    The ends interpolate between neighbouring draws, as NumPy's quantiles do by default.
    """
    count = draws.shape[1]
    etas = np.empty((_BLOCK, count))
    logits = np.empty(count, np.float32)
    for i in range(len(rows)):
        if i % _BLOCK == 0:
            _log_odds(rows[i : i + _BLOCK], centre, draws, etas)
        eta = etas[i % _BLOCK]
        values[i, 0] = _mean_probability(eta)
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
