"""How a course got to where it is, and how its predictors move together, in fixed memory."""

from dataclasses import dataclass

import numpy as np

from streambma.inference.arrays import Floats, State, Stored, Tracked

_MAX_POINTS = 63
_FIRST_RATIO = 1.1
MAX_CORRELATED = 40


@dataclass(frozen=True)
class Point:
    """The PIPs after n answers, and the mean width of the intervals since the point before."""

    n: int
    pips: list[float]
    interval_width: float | None


class Trace:
    """Points at evenly growing N. When they run out, every other one goes."""

    def __init__(self, terms: int) -> None:
        # Each row: n, the number of intervals so far, their summed width, and the PIPs.
        self._points = np.empty((0, 3 + terms))
        self._thinnings = 0
        self._sums = np.zeros(2)

    def update(self, n: int, pips: list[float] | None, widths: Floats) -> None:
        """Extend the trace. `widths` are those of the intervals since the last update, or NaN."""
        self._sums = self._sums_with(widths)
        last = self._points[-1, 0] if len(self._points) else 0
        if pips is None or n < last * _FIRST_RATIO**2**self._thinnings:
            return
        if len(self._points) == _MAX_POINTS:
            self._points = self._points[::2]
            self._thinnings = self._thinnings + 1
        self._points = np.vstack([self._points, [n, *self._sums, *pips]])

    def get(self, n: int, pips: list[float], widths: Floats) -> list[Point]:
        """The points so far, and a last one for now."""
        points = np.vstack(
            [self._points[self._points[:, 0] < n], [n, *self._sums_with(widths), *pips]]
        )
        steps = np.diff(points[:, 1:3], axis=0, prepend=0.0).tolist()
        return [
            Point(int(point[0]), point[3:], total / count if count else None)
            for point, (count, total) in zip(points.tolist(), steps, strict=True)
        ]

    def state(self) -> State:
        return {
            "trace.points": Tracked(self._points, self._thinnings),
            "trace.sums": np.array([*self._sums, self._thinnings]),
        }

    def restore(self, state: Stored) -> None:
        self._points = np.array(state["trace.points"])
        self._sums = state["trace.sums"][:2].copy()
        self._thinnings = int(state["trace.sums"][2])

    def _sums_with(self, widths: Floats) -> Floats:
        return self._sums + np.array([np.isfinite(widths).sum(), np.nansum(widths)])


class Correlations:
    """Pearson correlations of the first columns, from sums about the first row."""

    def __init__(self, width: int) -> None:
        self._width = min(width, 1 + MAX_CORRELATED)
        self._origin = np.zeros(self._width)
        self._products = np.zeros((self._width, self._width))

    def update(self, rows: Floats) -> None:
        self._origin, self._products = self._sums_with(rows)

    def get(self, rows: Floats) -> Floats:
        """The correlations with these rows added, but for the intercept. A constant gives NaN."""
        products = self._sums_with(rows)[1]
        spread = (products - np.outer(products[0], products[0]) / products[0, 0])[1:, 1:]
        scale = np.sqrt(np.where(np.diag(spread) > 0, np.diag(spread), np.nan))
        return np.asarray((spread / np.outer(scale, scale)).clip(-1, 1))

    def state(self) -> State:
        return {"correlations.origin": self._origin, "correlations.products": self._products}

    def restore(self, state: Stored) -> None:
        self._origin[:] = state["correlations.origin"]
        self._products[:] = state["correlations.products"]

    def _sums_with(self, rows: Floats) -> tuple[Floats, Floats]:
        origin = self._origin
        if not self._products[0, 0]:
            origin = np.concatenate([[0.0], rows[0, 1 : self._width]])
        moved = rows[:, : self._width] - origin
        return origin, self._products + moved.T @ moved
