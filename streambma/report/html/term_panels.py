"""The panels that have a row for each term or column."""

from collections.abc import Sequence

from streambma.report import wording
from streambma.report.data import reading
from streambma.report.data.ranges import Ranges, doubling_within, step_of
from streambma.report.data.reading import MODELS_SHOWN, Record
from streambma.report.html.charts import UNIT, Axis, Chart, whisker
from streambma.report.html.markup import Html, folded, join, listed, name, panel, percent, tag

# Terms past these counts are folded away, and not left out.
_ROWS = 24
_PATHS = 20
_NOTABLE = 0.3  # the weakest correlation that is worth a mention
_CELLS = {
    1: ("up", "+", "the odds rise with it"),
    -1: ("down", "−", "the odds fall with it"),
    0: ("flat", "•", "held, with no one sign to show"),
    None: ("out", "", "left out"),
}
_UNSETTLED = "Only a settled posterior holds this, and the course has none at present."


def leading_models(record: Record) -> Html:
    models = record["models"][:MODELS_SHOWN]
    terms = reading.ranked_terms(record)
    held = {term for model in models for term in model["terms"]}
    shown = [term for at, term in enumerate(terms) if at < _ROWS or term in held]
    rest = [term for term in terms if term not in shown]
    mass = wording.share(sum(model["probability"] for model in models))
    caption = (
        f"Each column is a model, the most probable first. Those shown have {mass} of the "
        "probability. A term's inclusion probability (PIP) is the sum over all models that hold it."
    )
    used = {reading.direction(term, model) for term in shown for model in models}
    key = [
        tag("span", tag(f"i.{kind}", sign), text)
        for direction, (kind, sign, text) in _CELLS.items()
        if direction in used
    ]
    more = f"{wording.counted(len(rest), 'more term')}, in none of these models"
    return panel(
        "models",
        "Leading models",
        caption,
        _heat_map(record, models, shown),
        tag("p.key", key),
        folded(more, _heat_map(record, [], rest)) if rest else "",
    )


def _heat_map(record: Record, models: Sequence[Record], terms: Sequence[str]) -> Html:
    places = [tag("th.model", str(place)) for place in range(1, len(models) + 1)]
    weights = [
        tag(
            "td",
            wording.share(model["probability"]).rstrip("%"),
            title=f"probability {model['probability']:.4f}, BIC {model['bic']:,.1f}",
        )
        for model in models
    ]
    head = [tag("tr", tag("th.name", "model" if models else ""), places, tag("th.pip", "PIP"))]
    if models:
        head.append(tag("tr.weights", tag("th", "probability, %"), weights, tag("td")))
    rows = []
    for term in terms:
        cells = (_CELLS[reading.direction(term, model)] for model in models)
        pip = record["pips"][term]
        bar = tag("span.bar", tag("i", style=f"width:{percent(pip)}"))
        rows.append(
            tag(
                "tr",
                tag("th", name(term), scope="row"),
                [tag(f"td.{kind}", sign) for kind, sign, _ in cells],
                tag("td.pip", tag("div", tag("span", wording.pip(pip)), bar)),
            )
        )
    return tag("table.heat", tag("thead", head), tag("tbody", rows))


def pips_over_time(record: Record) -> Html:
    anchor = "pips"
    title = "Inclusion probabilities over time"
    if not (paths := reading.pip_paths(record)):
        return panel(anchor, title, "Too few answers so far." if record["settled"] else _UNSETTLED)
    first, *_ = paths.values()
    chart = Chart(Axis.logarithmic(first[0][0], first[-1][0], wording.short_count, 4), UNIT)
    tiles = [
        tag(
            "figure",
            tag("figcaption", name(term), tag("span", wording.pip(path[-1][1]))),
            tag(
                "svg",
                chart.x_ticks(),
                chart.segment("guide", (chart.x.low, 0.5), (chart.x.high, 0.5)),
                chart.line(path, filled=True),
                chart.dot(*path[-1], f"after {path[-1][0]:,} answers", 2.5),
                role="img",
                aria_label=f"PIP from {wording.pip(path[0][1])} to {wording.pip(path[-1][1])}",
            ),
        )
        for term, path in paths.items()
    ]
    rest = tiles[_PATHS:]
    return panel(
        anchor,
        title,
        "Each term's PIP, from 0 to 1, against the answers learnt (log scale). A line that still "
        "swings at its right end is not a firm finding.",
        tag("div.tiles", tiles[:_PATHS]),
        folded(wording.counted(len(rest), "more term"), tag("div.tiles", rest)) if rest else "",
    )


def coefficients(record: Record, ranges: Ranges) -> Html:
    anchor = "coefficients"
    title = "Coefficients and odds ratios"
    if not record["models"]:
        return panel(anchor, title, "This record holds no leading model.")
    best, *others = record["models"][:MODELS_SHOWN]
    averaged = [
        tag("tr", tag("th", name(column), scope="row"), tag("td", wording.number(beta)))
        for column, beta in record["coefficients"].items()
    ]
    later = [
        (tag("h3", f"Model {place}: {wording.share(model['probability'])}"), _forest(model, ranges))
        for place, model in enumerate(others, 2)
        if model["coefficients"]  # a brief quick posterior has those of its first model alone
    ]
    return panel(
        anchor,
        title,
        f"Within model 1: medians and {wording.level(record['level'])} intervals, which take the "
        "model as given. They are rates per unit. Where a column hardly varies by a unit, its odds "
        "ratio is for the rise that is named under it. Each row is drawn to its own scale, around "
        "a line at no association. A change that doubles the odds is given only where the column "
        "is known to vary that much.",
        _forest(best, ranges),
        folded("Within the other leading models", later) if later else "",
        folded(
            "Averaged over all models",
            tag("p.caption", "Log odds, counting zero where a model leaves the term out."),
            tag("table.plain", averaged),
        ),
    )


def _forest(model: Record, ranges: Ranges) -> Html:
    titles = ["log odds", "odds ratio"]
    if any(doubling_within(beta, ranges) for beta in model["coefficients"]):
        titles.append("change that doubles the odds")
    rows = []
    for beta in [*model["coefficients"][1:], model["coefficients"][0]]:
        ends = (
            0.5 + 0.47 * beta[end] / reading.reach(beta) for end in ("lower", "median", "upper")
        )
        kind = "up" if beta["lower"] > 0 else "down" if beta["upper"] < 0 else "flat"
        is_intercept = beta is model["coefficients"][0]
        doubling = doubling_within(beta, ranges)
        step = step_of(beta, ranges)
        ratio = wording.interval(step.odds_ratio(beta), ratio=True)
        numbers = [
            wording.interval(beta),
            None if is_intercept else (*ratio, step.words),
            wording.interval(doubling) if doubling else None,
        ]
        lower, median, upper = ends
        drawn = "" if is_intercept else whisker(kind, lower, median, upper, [0.5])
        rows.append(
            tag(
                "tr",
                tag("th", name(beta["name"]), scope="row"),
                tag("td.drawn", drawn),
                [_cell(*texts) if texts else tag("td") for texts in numbers[: len(titles)]],
            )
        )
    head = tag(
        "tr",
        tag("th.name", "column"),
        tag("th.drawn", "lower odds · higher odds"),
        [tag("th", title) for title in titles],
    )
    return tag("table.rows.forest", tag("thead", head), tag("tbody", rows))


def _cell(median: str, *details: str) -> Html:
    return tag("td", median, [(" ", tag("small", detail)) for detail in details if detail])


def correlations(record: Record) -> Html:
    anchor = "correlations"
    title = "Predictor correlations"
    names, matrix = reading.correlation_matrix(record)
    if len(names) < 2:
        return panel(anchor, title, "There is only one column." if names else _UNSETTLED)
    rows = [
        tag(
            "tr",
            tag("th", name(column), " ", tag("small", str(i + 1)), scope="row"),
            [_correlation(value, i, j) for j, value in enumerate(matrix[i])],
        )
        for i, column in enumerate(names)
    ]
    head = tag("tr", tag("th.name"), [tag("th", str(i + 1)) for i in range(len(names))])
    strongest = [
        join(name(first), " with ", name(second), f" ({wording.signed(value)})")
        for first, second, value in reading.correlated_pairs(record)[:3]
        if abs(value) >= _NOTABLE
    ]
    total = len(record["coefficients"]) - 1
    caption = (
        f"The first {len(names)} of {total} columns. " if len(names) < total else "",
        "Blue is positive and orange negative. ",
        join("Strongest: ", listed(strongest), ".") if strongest else f"None reaches ±{_NOTABLE}.",
    )
    size = "few" if len(names) <= 7 else "some" if len(names) <= 20 else "many"
    table = tag(
        f"table.matrix.{size}", tag("thead", head), tag("tbody", rows), style=f"--n:{len(names)}"
    )
    return panel(anchor, title, caption, tag("div.scroll", table))


def _correlation(value: float | None, i: int, j: int) -> Html:
    if value is None:
        return tag("td", "·", title="a constant column has no correlation")
    if i == j:
        return tag("td.out")
    text = wording.signed(value)
    return tag(
        f"td.{'positive' if value > 0 else 'negative'}{'.strong' * (abs(value) > 0.8)}",
        tag("span", text.replace("0.", ".")),
        style=f"--r:{abs(value):.2f}",
        title=f"{i + 1} with {j + 1}: {text}",
    )
