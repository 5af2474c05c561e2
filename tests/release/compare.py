"""Compare results with a release's: its keys and words, and numbers within a tolerance.

A record may gain fields. A difference is absolute for numbers up to 1, and relative above that.
Mastery's numbers are measured here too, but only test_mastery.py judges them.
"""

import math
from typing import NamedTuple

from tests.release.tolerances import tolerance

MASTERY = "mastery"
_OF_MASTERY = {"mean", "student_lower", "student_upper"}
# A number is of the kind of the first of these keys that is on its path.
_KINDS = {
    "trace": "trace",
    "calibration": "calibration bins",
    "auc": "AUC",
    "log_loss": "log loss",
    "recent_log_loss": "log loss",
    "calibration_error": "calibration error",
    "early forecasts": "early forecasts",
    "predictions": "predictions",
    "forecasts": "predictions",
    "ranking": "predictions",
    "pips": "PIPs",
    "search_error": "PIPs",
    "probability": "model probabilities",
    "bic": "BICs",
    "odds_ratio": "odds ratios",
    "odds_ratios": "odds ratios",
    "doubling": "odds ratios",
    "coefficients": "coefficients",
    "covariance": "coefficients",
}
# These are keyed by term, column, course or answer, so a new key in one is a changed result.
_KEYED_BY_DATA = ("pips", "coefficients", "odds_ratios", "posteriors", "predictions")
# With all 18 history predictors, a course's first two forecasts rest on so many answers.
_EARLY_FORECAST_NS = ([20], [38])


class Difference(NamedTuple):
    size: float
    allowed: float
    place: str

    @property
    def excess(self):
        """Above 1, it fails."""
        return self.size / self.allowed if self.allowed else math.inf if self.size else 0


class Comparison:
    """The worst difference of each kind, and the changes that are not in a number's size."""

    def __init__(self, release):
        self.release = release
        self.worst = {}
        self.changes = []

    def add(self, case, found, released):
        """The name of the case chooses its tolerances."""
        self._walk(found, released, (case,))
        return self

    def failures(self):
        return self.changes + [
            f"{kind} moved by {one.size:.2g} at {one.place}; {one.allowed:g} is allowed"
            for kind, one in self.worst.items()
            if one.excess > 1 and kind != MASTERY
        ]

    def table(self):
        lines = [f"{'kind':27} {'worst':>8} {'allowed':>8}  where"]
        for kind, (size, allowed, place) in sorted(self.worst.items()):
            lines.append(f"{kind:27} {size:8.1e} {allowed:8.1e}  {place if size else ''}")
        return "\n".join(lines + self.changes)

    def _walk(self, found, released, path):
        if isinstance(released, dict) and isinstance(found, dict):
            self._walk_keys(_aligned(found), _aligned(released), path)
        elif isinstance(released, list) and isinstance(found, list) and len(found) == len(released):
            # The third value of a service's prediction is the N behind its forecast.
            if "predictions" in path and released[2:3] in _EARLY_FORECAST_NS:
                path = (*path, "early forecasts")
            for position, pair in enumerate(zip(found, released, strict=True)):
                self._walk(*pair, (*path, position))
        elif type(found) is not type(released):
            self._change(found, released, path)
        elif isinstance(released, float) or (isinstance(released, int) and "calibration" in path):
            self._measure(found, released, path)
        elif found != released:
            self._change(found, released, path)

    def _walk_keys(self, found, released, path):
        if self.release.edition > 1 and "warnings" in found.keys() & released.keys():
            # From edition 2 on, a doubtful result may gain a warning. None may be lost.
            kept = [one for one in found["warnings"] if one in released["warnings"]]
            found = found | {"warnings": kept}
        if gone := sorted(released.keys() - found.keys()):
            self.changes.append(f"{_place(path)} has lost {gone}")
        is_keyed_by_data = path[-1] in _KEYED_BY_DATA or "predictions" in path
        if is_keyed_by_data and (new := sorted(found.keys() - released.keys())):
            self.changes.append(f"{_place(path)} has gained {new}")
        for key in released:
            if key in found:
                self._walk(found[key], released[key], (*path, key))

    def _measure(self, found, released, path):
        kind = _kind(path)
        size = abs(found - released) / max(abs(released), 1)
        allowed = tolerance(self.release, path[0], kind)
        difference = Difference(math.inf if math.isnan(size) else size, allowed, _place(path))
        if kind not in self.worst or difference.excess > self.worst[kind].excess:
            self.worst[kind] = difference

    def _change(self, found, released, path):
        self.changes.append(f"{_place(path)} was {released!r:.200} and is {found!r:.200}")


def assert_same_results(release, case, found, released):
    failures = Comparison(release).add(case, found, released).failures()
    assert not failures, "\n".join(failures)


def _kind(path):
    if "mastery" in path and _OF_MASTERY.intersection(path):
        return MASTERY
    return next((kind for key, kind in _KINDS.items() if key in path), "other numbers")


def _place(path):
    return " / ".join(map(str, path))


def _aligned(record):
    """Pair models by their terms, so that two that swap places are not taken to have moved far."""
    if isinstance(record.get("models"), list):
        models = {"+".join(model["terms"]): model for model in record["models"]}
        record = record | {"models": models, "order of models": ", ".join(models)}
    return record
