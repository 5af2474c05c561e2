"""How good the predictions were, in fixed memory."""

import math
from dataclasses import dataclass

import numpy as np

from streambma.inference.arrays import Floats, State, Stored
from streambma.inference.kernels.jit import ordered

# The AUC comes from counts in bins of log odds. Predictions in one bin count as tied.
_BINS = 1024
_LOGIT_RANGE = 8.0
_CALIBRATION_BINS = 10
RECENT_HALF_LIFE = 2_000


@dataclass(frozen=True)
class CalibrationBin:
    n: int
    predicted: float
    observed: float


@dataclass(frozen=True)
class Evaluation:
    """Scores of n predictions. A score is None while it is undefined."""

    n: int
    auc: float | None
    log_loss: float | None
    recent_log_loss: float | None
    calibration_error: float | None
    calibration: list[CalibrationBin]


@ordered
def _tally(
    chances: Floats, answers: Floats, histograms: Floats, calibration: Floats, sums: Floats
) -> None:
    fade = 0.5 ** (1 / RECENT_HALF_LIFE)
    for i in range(len(chances)):
        chance = min(max(chances[i], 1e-15), 1 - 1e-15)
        correct = answers[i]
        place = (math.log(chance / (1 - chance)) / _LOGIT_RANGE + 1) * (_BINS / 2)
        histograms[int(correct), min(max(int(place), 0), _BINS - 1)] += 1
        tenth = int(chance * _CALIBRATION_BINS)
        calibration[tenth, 0] += 1
        calibration[tenth, 1] += chance
        calibration[tenth, 2] += correct
        loss = -math.log(chance if correct else 1 - chance)
        sums[0] += loss
        sums[1] = fade * sums[1] + loss
        sums[2] = fade * sums[2] + 1


class Quality:
    def __init__(self) -> None:
        self._histograms = np.zeros((2, _BINS))
        self._calibration = np.zeros((_CALIBRATION_BINS, 3))
        self._sums = np.zeros(3)

    def update(self, chances: Floats, answers: Floats) -> None:
        if np.isnan(chances).any():  # kernels do not check their indexes
            raise ValueError("a prediction to be scored is not a number")
        _tally(
            np.array(chances), np.array(answers), self._histograms, self._calibration, self._sums
        )

    def get(self) -> Evaluation:
        wrong, right = self._histograms
        n = int(self._histograms.sum())
        pairs = wrong.sum() * right.sum()
        if not n:
            return Evaluation(0, None, None, None, None, [])
        loss, recent_loss, recent_weight = self._sums.tolist()
        gaps = self._calibration[:, 1] - self._calibration[:, 2]
        return Evaluation(
            n=n,
            auc=float(right @ (np.cumsum(wrong) - wrong / 2) / pairs) if pairs else None,
            log_loss=loss / n,
            recent_log_loss=recent_loss / recent_weight,
            calibration_error=float(np.abs(gaps).sum() / n),
            calibration=[
                CalibrationBin(int(count), predicted / count, observed / count)
                for count, predicted, observed in self._calibration.tolist()
                if count
            ],
        )

    def state(self) -> State:
        return {
            "quality.ranks": self._histograms,
            "quality.tenths": self._calibration,
            "quality.sums": self._sums,
        }

    def restore(self, state: Stored) -> None:
        self._histograms[:] = state["quality.ranks"]
        self._calibration[:] = state["quality.tenths"]
        self._sums[:] = state["quality.sums"]
