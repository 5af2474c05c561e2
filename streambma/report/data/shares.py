"""Shares of right answers: their intervals, and the loss of always predicting one."""

import math
from statistics import NormalDist

from streambma.report.data.reading import Record


def wilson(share: float, n: float, level: float) -> tuple[float, float]:
    """Wilson's interval for the share that was right among n independent answers."""
    z = NormalDist().inv_cdf((1 + level) / 2)
    centre = (share + z * z / (2 * n)) / (1 + z * z / n)
    half = z * math.sqrt(share * (1 - share) / n + z * z / (4 * n * n)) / (1 + z * z / n)
    return max(centre - half, 0.0), min(centre + half, 1.0)


def base_rate(evaluation: Record) -> tuple[float, float]:
    """The share right among the scored answers, and the log loss of always predicting it."""
    right = sum(round(tenth["n"] * tenth["observed"]) for tenth in evaluation["calibration"])
    share = right / evaluation["n"]
    return share, -sum(part * math.log(part) for part in (share, 1 - share) if part)
