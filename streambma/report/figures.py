"""The page's panels as matplotlib figures, for notebooks and papers."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter

from streambma.course.describe import READY
from streambma.errors import InputError, NotReadyError, SettingsError
from streambma.inference.posterior.average import Posterior
from streambma.report import wording
from streambma.report.data import reading
from streambma.report.data.problems import chance_of, has_student_interval
from streambma.report.data.ranges import step_of
from streambma.report.data.reading import MODELS_SHOWN, Record
from streambma.report.data.shares import wilson
from streambma.text import printable

_UP = "#1f6fb5"
_DOWN = "#c4560f"
_FLAT = "#6b7280"
_BLANK = "#f0f2f5"
_NAME_LENGTH = 32
# Matplotlib's own font has no Chinese, Japanese or Korean.
_FALLBACKS = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "Source Han Sans SC", "PingFang SC"),
    *("Hiragino Sans GB", "Microsoft YaHei", "WenQuanYi Zen Hei", "Arial Unicode MS"),
)


def draw(source: Posterior | Record, kind: str) -> Figure:
    if kind == "problems":
        return _problems(source)
    if kind not in _KINDS:
        raise SettingsError(f"there is no plot {kind!r}: choose from {', '.join(_KINDS)}, problems")
    record = reading.record_of(source)
    if record["status"] != READY:
        raise NotReadyError(f"there is no posterior to plot yet: {'; '.join(record['warnings'])}")
    return _KINDS[kind](record)


def _models(record: Record) -> Figure:
    models = record["models"][:MODELS_SHOWN]
    terms = reading.ranked_terms(record)
    _require(models, "leading models")
    figure = _figure(9, 1.3 + 0.26 * len(terms))
    heat, bars = figure.subplots(1, 2, sharey=True, width_ratios=[3, 1])
    signs = np.array([[reading.direction(t, model) for model in models] for t in terms], float)
    colours = ListedColormap([_DOWN, _FLAT, _UP]).with_extremes(bad=_BLANK)
    edges = [np.arange(count + 1) - 0.5 for count in (len(models), len(terms))]
    heat.pcolormesh(*edges, signs, cmap=colours, vmin=-1, vmax=1, edgecolor="white")
    for row, column in np.argwhere(~np.isnan(signs)):
        sign = "−•+"[int(signs[row, column]) + 1]
        heat.text(column, row, sign, color="white", ha="center", va="center")
    heat.set_xticks(range(len(models)), [wording.share(model["probability"]) for model in models])
    heat.set(title="Leading models", xlabel="probability of the model", frame_on=False)
    pips = [record["pips"][term] for term in terms]
    drawn = bars.barh(range(len(terms)), pips, 0.6, color=_FLAT)
    bars.bar_label(drawn, list(map(wording.pip, pips)), padding=3, fontsize=8)
    bars.set(title="PIP", xlim=(0, 1.35), xticks=[0, 0.5, 1], frame_on=False)
    bars.tick_params(left=False)
    _name_rows(heat, terms)
    return figure


def _pips(record: Record) -> Figure:
    paths = reading.pip_paths(record)
    _require(paths, "trace of PIPs")
    across = min(len(paths), 4)
    down = math.ceil(len(paths) / across)
    figure = _figure(1 + 2.3 * across, 0.8 + 1.15 * down)
    for at, (term, path) in enumerate(paths.items(), 1):
        axes = figure.add_subplot(down, across, at)
        (ns, pips) = np.array(path).T
        axes.plot(ns, pips, color=_UP, marker="o", markersize=3, markevery=[-1])
        axes.fill_between(ns, pips, color=_UP, alpha=0.14, linewidth=0)
        axes.set(ylim=(-0.05, 1.05), yticks=[0, 1])
        axes.set_title(_label(term), fontsize=9, **_as_text())
        _count_axis(axes)
    figure.supxlabel("answers learnt", fontsize=10)
    figure.supylabel("PIP", fontsize=10)
    return figure


def _coefficients(record: Record) -> Figure:
    _require(record["models"], "leading models")
    model = record["models"][0]
    betas = model["coefficients"][1:] or model["coefficients"]
    axes = _figure(9, 1.3 + 0.42 * len(betas)).subplots()
    notes = []
    for row, beta in enumerate(betas):
        ends = [beta[end] / reading.reach(beta) for end in ("lower", "median", "upper")]
        _whisker(axes, row, ends, _UP if ends[0] > 0 else _DOWN if ends[2] < 0 else _FLAT)
        log_odds = wording.interval(beta)
        step = step_of(beta, {})
        ratio = wording.interval(step.odds_ratio(beta), ratio=True)
        note = "log odds {} ({})\nodds ratio {} ({}) {}".format(*log_odds, *ratio, step.words)
        notes.append(note.rstrip())
    axes.axvline(0, color=_FLAT, linestyle=":")
    axes.set(xlim=(-1.08, 1.08), xticks=[0], xlabel="log odds, each row to its own scale")
    axes.set_title(f"Within model 1, with {wording.level(record['level'])} intervals")
    _name_rows(axes, [beta["name"] for beta in betas])
    axes.secondary_yaxis("right").set_ticks(range(len(notes)), notes, fontsize=8)
    return _whole(axes)


def _correlations(record: Record) -> Figure:
    names, matrix = reading.correlation_matrix(record)
    _require(names, "correlations")
    axes = _figure(4.5 + 0.24 * len(names), 3.5 + 0.24 * len(names)).subplots()
    colours = LinearSegmentedColormap.from_list("correlation", [_DOWN, "white", _UP])
    image = axes.imshow(np.array(matrix, float), colours.with_extremes(bad="#ccc"), vmin=-1, vmax=1)
    _name_rows(axes, names)
    axes.set_xticks(range(len(names)), list(map(_label, names)), rotation=90, **_as_text())
    axes.set_title("Predictor correlations")
    _whole(axes).colorbar(image, shrink=0.6)
    return _whole(axes)


def _width(record: Record) -> Figure:
    points = reading.widths(record)
    _require(points, "trace of interval widths")
    axes = _figure(6, 3.8).subplots()
    axes.plot(*np.array(points).T, color=_UP, marker="o", markersize=3)
    axes.set(ylim=(0, None), xlabel="answers learnt", ylabel="mean width")
    axes.set_title(f"{wording.level(record['level'])} intervals around predicted chances")
    _count_axis(axes)
    return _whole(axes)


def _calibration(record: Record) -> Figure:
    tenths = record["evaluation"]["calibration"] if record["evaluation"] else []
    _require(tenths, "scored predictions")
    axes = _figure(4.8, 4.8).subplots()
    predicted, observed = ([tenth[key] for tenth in tenths] for key in ("predicted", "observed"))
    ends = [wilson(tenth["observed"], tenth["n"], record["level"]) for tenth in tenths]
    lower, upper = np.array(ends).T
    axes.plot(predicted, observed, "o", color=_UP, clip_on=False)
    axes.vlines(predicted, lower, upper, color=_UP, alpha=0.55)
    axes.plot([0, 1], [0, 1], ":", color=_FLAT)
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="predicted chance", ylabel="share right")
    axes.set_title(f"Calibration on {record['evaluation']['n']:,} answers")
    return _whole(axes)


def update_times(updates: Iterable[tuple[int, int, float]]) -> Figure:
    timed = [(n, seconds / size) for n, size, seconds in updates if size > 0 and seconds > 0]
    if not timed:
        raise InputError("there is no update to plot: give at least one (n, answers, seconds)")
    axes = _figure(6, 3.8).subplots()
    axes.plot(*np.array(timed).T, "o", color=_UP, markersize=4, alpha=0.65)
    axes.set(title="Update time", yscale="log", xlim=(0, None))
    axes.set(xlabel="answers learnt", ylabel="seconds for each answer")
    axes.xaxis.set_major_formatter(lambda count, _: wording.short_count(count))
    axes.spines[["top", "right"]].set_visible(False)
    return _whole(axes)


def _problems(ranking: Posterior | Record) -> Figure:
    if not isinstance(ranking, Mapping) or "problems" not in ranking:
        raise InputError("'problems' plots a Ranking record: the JSON of `streambma rank --json`")
    if not (problems := ranking["problems"]):
        raise NotReadyError("this ranking holds no problem: the course is not ready yet")
    axes = _figure(7, 1.3 + 0.32 * len(problems)).subplots()
    for row, problem in enumerate(problems):
        mean, lower, upper = chance_of(problem)
        _whisker(axes, row, [lower, mean, upper], _UP)
    axes.axvspan(ranking["wanted_lower"], ranking["wanted_upper"], color=_BLANK, zorder=0)
    axes.set(xlim=(0, 1), xlabel="chance of a right answer (the wanted range is shaded)")
    kind = "student intervals" if has_student_interval(problems[0]) else "intervals"
    axes.set_title(f"Problems, with {wording.level(ranking['level'])} {kind}")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    _name_rows(axes, [problem["problem_id"] for problem in problems])
    return _whole(axes)


_KINDS: dict[str, Callable[[Record], Figure]] = {
    "models": _models,
    "pips": _pips,
    "coefficients": _coefficients,
    "correlations": _correlations,
    "width": _width,
    "calibration": _calibration,
}


def _require(data: object, what: str) -> None:
    if not data:
        raise InputError(
            f"this posterior holds no {what}: plot a settled record of a course with enough "
            "answers, such as the JSON of `streambma analyze --json`"
        )


def _figure(width: float, height: float) -> Figure:
    """Made without pyplot, so that it needs no display and is freed like any other object."""
    return Figure(figsize=(width, height), layout="constrained")


def _whole(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure


def _whisker(axes: Axes, row: int, ends: list[float], colour: str) -> None:
    axes.plot(ends, [row] * 3, color=colour, linewidth=2, marker="o", markevery=[1])


def _count_axis(axes: Axes) -> None:
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(lambda count, _: wording.short_count(count))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.spines[["top", "right"]].set_visible(False)


def _name_rows(axes: Axes, names: Iterable[str]) -> None:
    labels = list(map(_label, names))
    axes.set_yticks(range(len(labels)), labels, **_as_text())
    axes.set_ylim(len(labels) - 0.5, -0.5)


def _label(name: str) -> str:
    """Long names often differ only at their ends, so the middle is what goes."""
    text = printable(name)
    half = _NAME_LENGTH // 2
    return text if len(text) <= _NAME_LENGTH else f"{text[:half]}…{text[1 - half :]}"


def _as_text() -> dict[str, Any]:
    """A `$` in a user's name begins no formula."""
    family = [*rcParams["font.family"], *_installed_fallbacks()]
    return {"parse_math": False, "usetex": False, "fontfamily": family}


@cache
def _installed_fallbacks() -> list[str]:
    installed = set(font_manager.get_font_names())
    return [font for font in _FALLBACKS if font in installed]
