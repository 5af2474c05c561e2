"""Predictions from posterior draws."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import expit, ndtri

from streambma.inference.arrays import Floats
from streambma.inference.kernels.draws import mean_probabilities, predict, predict_few
from streambma.threads import share

# Rows times draws in one task: about half a millisecond.
_LOGITS = 1 << 17


@dataclass(frozen=True)
class Forecast:
    """Draws of β after n rows, one to a column, for rows measured from `centre`."""

    n: int
    centre: Floats
    draws: Floats

    @cached_property
    def evidence(self) -> Floats:
        """For each column, its coefficient's squared mean over its variance: 0 if none holds it."""
        variances = self.draws.var(axis=1)
        squares = self.draws.mean(axis=1) ** 2
        return np.asarray(squares / np.where(variances > 0, variances, np.inf))

    def completed(self, rows: Floats) -> Floats:
        """With each unknown column at its centre, which is a usual value."""
        unknown = np.isnan(rows)
        return np.where(unknown, self.centre, rows) if unknown.any() else rows

    def mean(self, rows: Floats) -> Floats:
        """The mean over the draws of each row's probability."""
        return mean_probabilities(np.ascontiguousarray(rows), self.centre, self.draws)

    def predict(self, rows: Floats, level: float, helper: Executor | None = None) -> Floats:
        """For each row, the mean probability and the ends of its central interval.

        A helper that is free takes on some of many rows.
        """
        values = np.empty((len(rows), 3))
        rows = np.ascontiguousarray(rows)
        forecast = (self.centre, self.draws, float(level))
        block = max(_LOGITS // self.draws.shape[1], 1)
        if len(rows) <= block:
            predict_few(rows, *forecast, values)
            return values
        parts = (slice(first, first + block) for first in range(0, len(rows), block))
        share(helper, [partial(predict, rows[part], *forecast, values[part]) for part in parts])
        return values

    def approximate(self, rows: Floats, level: float) -> Floats:
        """As `predict` would give if the draws were normal, at a small part of its cost."""
        centred = rows - self.centre
        etas = centred @ self.draws.mean(axis=1)
        covariance = np.atleast_2d(np.cov(self.draws))
        variances = np.einsum("ij,ij->i", centred @ covariance, centred).clip(min=0)
        reach = critical_value(level) * np.sqrt(variances)
        damped = etas * damping(variances)
        return np.asarray(expit(np.column_stack([damped, etas - reach, etas + reach])))


def critical_value(level: float) -> float:
    return float(ndtri((1 + level) / 2))


def damping(variances: Floats) -> Floats:
    """MacKay's factor: the mean of logistic(x) is near logistic(factor · the mean of x)."""
    return 1 / np.sqrt(1 + np.pi * variances / 8)
