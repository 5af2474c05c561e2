"""The student model speaks first, and the model average takes over as it earns it.

See docs/how-it-works/method.md, "The first answers".
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from streambma.course.predictors import Predictors
from streambma.inference.arrays import Floats
from streambma.inference.kernels.jit import brief
from streambma.inference.posterior.forecast import Forecast, critical_value
from streambma.students.history import OwnForecast

# The model average has half the weight once so many rows stand behind it.
_EVEN_ROWS = 5_000
# The student model knows nothing of supplied predictors. Each unit of their χ² counts as so many.
_ROWS_PER_EVIDENCE = 500
# The model average gains nothing before about so many rows; or so many, with supplied predictors.
_FIRST_RENEWAL = 500
_FIRST_RENEWAL_WITH_SUPPLIED = 100
_LEAST_CHANCE = 1e-12


def first_renewal(predictors: Predictors) -> int:
    return _FIRST_RENEWAL_WITH_SUPPLIED if predictors.supplied else _FIRST_RENEWAL


@dataclass(frozen=True)
class Blend:
    """Gives each row's mean, lower and upper.

    Where a row has no `own` forecast of the student model, the model average's is all there is.
    Where there is no `forecast` yet, the student model's is.
    """

    forecast: Forecast | None
    level: float
    first_supplied: int  # the first of a row's columns that is no history predictor
    half_life: float | None

    @property
    def n(self) -> int:
        """The rows behind the model average's share."""
        return 0 if self.forecast is None else self.forecast.n

    @property
    def weight(self) -> float:
        """The model average's share."""
        if (forecast := self.forecast) is None:
            return 0.0
        rows = min(forecast.n, (self.half_life or math.inf) / math.log(2))
        if self.first_supplied < len(forecast.centre):
            rows += _ROWS_PER_EVIDENCE * forecast.evidence[self.first_supplied :].sum()
        return float(rows**2 / (rows**2 + _EVEN_ROWS**2))

    def completed(self, rows: Floats) -> Floats:
        return rows if self.forecast is None else self.forecast.completed(rows)

    def mean(self, rows: Floats, own: OwnForecast | None) -> Floats:
        means = np.zeros(len(rows)) if self.forecast is None else self.forecast.mean(rows)
        return means if own is None else self.weight * means + (1 - self.weight) * expit(own.logits)

    def predict(
        self, rows: Floats, own: OwnForecast | None, helper: Executor | None = None
    ) -> Floats:
        if self.forecast is None:
            return self._with_own(np.full((len(rows), 3), 0.5), own)
        return self._with_own(self.forecast.predict(rows, self.level, helper), own)

    def approximate(self, rows: Floats, own: OwnForecast | None) -> Floats:
        """Nearly as `predict` gives, at a small part of its cost."""
        if self.forecast is None:
            return self.predict(rows, own)
        return self._with_own(self.forecast.approximate(rows, self.level), own)

    def _with_own(self, values: Floats, own: OwnForecast | None) -> Floats:
        if own is not None:
            _mix(values, own.logits, own.course_variances, self.weight, critical_value(self.level))
        return values


@brief
def _logit(chance: float) -> float:
    chance = min(max(chance, _LEAST_CHANCE), 1.0 - _LEAST_CHANCE)
    return math.log(chance / (1.0 - chance))


@brief
def _mix(values: Floats, logits: Floats, variances: Floats, weight: float, reach: float) -> None:
    """Mix the means, and the variances of the log odds, and give the interval that those imply.

    `reach` is the half width of the interval in standard deviations.
    """
    for i in range(len(values)):
        mean = weight * values[i, 0] + (1.0 - weight) / (1.0 + math.exp(-logits[i]))
        deviation = (_logit(values[i, 2]) - _logit(values[i, 1])) / (2.0 * reach)
        variance = weight * deviation**2 + (1.0 - weight) * variances[i]
        centre = _logit(mean) * math.sqrt(1.0 + math.pi * variance / 8.0)
        half_width = reach * math.sqrt(variance)
        values[i, 0] = mean
        values[i, 1] = min(1.0 / (1.0 + math.exp(half_width - centre)), mean)
        values[i, 2] = max(1.0 / (1.0 + math.exp(-half_width - centre)), mean)
