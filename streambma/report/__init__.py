"""A posterior as a web page (`render`) or as a figure (`plot`). See docs/guides/reports.md."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from streambma.report.data.reading import record_of
from streambma.report.html.page import build_page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from streambma.inference.posterior.average import Posterior

__all__ = ["plot", "plot_update_times", "render"]


def render(source: "Posterior | Mapping[str, Any]") -> str:
    """One self-contained HTML page, to be saved as UTF-8.

    `source` is what `OnlineBMA.posterior()` returns, or a Posterior record: the JSON of
    `streambma analyze --json` or `streambma watch`.
    """
    return build_page(record_of(source))


def plot(source: "Posterior | Mapping[str, Any]", kind: str = "models") -> "Figure":
    """One panel of the page as a matplotlib figure.

    `source` is as for `render`. The kinds "models" and "coefficients" take either; "pips",
    "correlations", "width" and "calibration" need a record. "problems" takes a Ranking record:
    the JSON of `streambma rank --json`.
    """
    from streambma.report.figures import draw  # the page does without matplotlib, a slow import

    return draw(source, kind)


def plot_update_times(updates: Iterable[tuple[int, int, float]]) -> "Figure":
    """Each update is the N that it reached, the answers in it, and the seconds that it took."""
    from streambma.report.figures import update_times

    return update_times(updates)
