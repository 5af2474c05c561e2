"""A student's chance, whose log odds are taken as normal. See docs/how-it-works/method.md."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, logit, ndtr

from streambma.inference.arrays import Floats
from streambma.inference.posterior.forecast import critical_value, damping

_LEAST_CHANCE = 1e-12


@dataclass(frozen=True)
class LogOdds:
    """One normal distribution for each attempt, and the mean of the chance under it."""

    centres: Floats
    variances: Floats
    means: Floats

    @classmethod
    def of(cls, centres: Floats, variances: Floats) -> Self:
        return cls(centres, variances, expit(centres * damping(variances)))

    @classmethod
    def around(cls, predictions: Floats, variances: Floats, level: float) -> Self:
        """Widen the model average's predictions (mean, lower, upper) by the effects' variances."""
        means, lowers, uppers = logit(predictions.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)).T
        of_coefficients = ((uppers - lowers) / (2 * critical_value(level))) ** 2
        total = variances + of_coefficients
        return cls(means / damping(total), total, predictions[:, 0])

    def interval(self, level: float) -> Floats:
        """The central interval of the chance. Near 0 and 1 it is stretched to hold the mean."""
        half_widths = critical_value(level) * np.sqrt(self.variances)
        lowers = np.minimum(expit(self.centres - half_widths), self.means)
        uppers = np.maximum(expit(self.centres + half_widths), self.means)
        return np.column_stack([lowers, uppers])

    def chance_within(self, low: float, high: float) -> Floats:
        """The probability that the chance lies in this range."""
        deviations = np.sqrt(self.variances)
        below_high = ndtr((logit(high) - self.centres) / deviations)
        below_low = ndtr((logit(low) - self.centres) / deviations)
        return np.asarray(below_high - below_low)
