"""The panels about predictions, and about the stream that they were made on."""

import math
from collections.abc import Sequence
from statistics import median

from streambma.report import wording
from streambma.report.data import reading
from streambma.report.data.problems import Chances
from streambma.report.data.reading import Record
from streambma.report.data.shares import wilson
from streambma.report.data.updates import Timing
from streambma.report.html.charts import UNIT, Axis, Chart, chance_row, chance_table
from streambma.report.html.markup import Html, folded, panel, tag


def problems(chances: Chances, level: float, title: str = "Chances of a right answer") -> Html:
    anchor = "problems"
    if not chances.rows:
        return panel(anchor, title, "There is no prediction to show yet.")
    rows = [
        chance_row(row.label, row.detail, (row.lower, row.mean, row.upper), digits=1)
        for row in chances.rows
    ]
    meaning = (
        "interval is the uncertainty about the chance that the model gives, and does not cover "
        "what the predictors miss."
    )
    if chances.of_student:
        meaning = (
            "interval is the student interval: it is for that student's own chance, and so covers "
            "what is not yet known about the student and the problem."
        )
    caption = f"{chances.caption} The {wording.level(level)} {meaning}"
    return panel(anchor, title, caption, chance_table(rows))


def calibration(record: Record, scored: str) -> Html:
    anchor = "calibration"
    title = "Calibration"
    evaluation = record["evaluation"]
    if not evaluation["calibration"]:
        return panel(anchor, title, "No prediction has been scored yet.")
    chart = Chart(UNIT, UNIT)
    marks = []
    rows = []
    for tenth in evaluation["calibration"]:
        x = tenth["predicted"]
        y = tenth["observed"]
        lower, upper = wilson(y, tenth["n"], record["level"])
        note = f"{wording.counted(tenth['n'], 'answer')}: predicted {x:.1%}, right {y:.1%}"
        marks += [chart.segment("range", (x, lower), (x, upper)), chart.dot(x, y, note, 4)]
        rows.append([tag("td", text) for text in (f"{x:.1%}", f"{y:.1%}", f"{tenth['n']:,}")])
    head = [tag("th", text) for text in ("predicted", "right", "answers")]
    return panel(
        anchor,
        title,
        f"The share that was right among {evaluation['n']:,} {scored}. Points on the diagonal are "
        f"well calibrated; the mean gap is {100 * evaluation['calibration_error']:.1f} percentage "
        f"points. Bars are {wording.level(record['level'])} intervals.",
        chart.draw(title, "predicted chance", chart.segment("guide", (0, 0), (1, 1)), marks),
        folded("The numbers", tag("table.plain", [tag("tr", row) for row in (head, *rows)])),
    )


def interval_width(record: Record) -> Html:
    anchor = "width"
    title = "Interval width"
    if not (points := reading.widths(record)):
        reason = "Too few answers so far." if record["settled"] else "It needs a settled posterior."
        return panel(anchor, title, reason)
    chart = Chart(
        Axis.logarithmic(points[0][0], points[-1][0], wording.short_count),
        Axis.from_zero(max(width for _, width in points), lambda width: f"{100 * width:g}"),
    )
    dots = [chart.dot(n, w, f"up to answer {n:,}: {100 * w:.1f} points", 2) for n, w in points]
    return panel(
        anchor,
        title,
        f"The mean width of the {wording.level(record['level'])} intervals around predicted "
        f"chances, in percentage points: {100 * points[0][1]:.1f} at first, and "
        f"{100 * points[-1][1]:.1f} by answer {points[-1][0]:,}. They cover the coefficients "
        "alone.",
        chart.draw(title, "answers learnt (log scale)", chart.line(points, filled=True), dots),
    )


def update_time(timings: Sequence[Timing]) -> Html:
    anchor = "time"
    title = "Update time"
    timings = [timing for timing in timings if timing.answers > 0 and timing.seconds > 0]
    if not timings:
        return panel(anchor, title, "No timed update is left on the topic.")
    each = [timing.seconds / timing.answers for timing in timings]
    low = math.ceil(math.log10(min(each))) - 1
    high = math.floor(math.log10(max(each))) + 1
    chart = Chart(
        Axis.from_zero(max(timing.n for timing in timings), wording.short_count),
        Axis.logarithmic(
            float(f"1e{low}"), float(f"1e{high}"), lambda s: wording.duration(s, tick=True), 7
        ),
    )
    dots = [
        chart.dot(
            n, seconds / size, f"{wording.counted(size, 'answer')} in {wording.duration(seconds)}"
        )
        for n, size, seconds in timings
    ]
    fewest, *_, most = sorted([timing.answers for timing in timings] * 2)
    sizes = f"{fewest:,} to " * (fewest < most) + wording.counted(most, "answer")
    typical = wording.duration(median(timing.seconds for timing in timings))
    return panel(
        anchor,
        title,
        f"The time for each answer (log scale) in {wording.counted(len(timings), 'update')} of "
        f"{sizes}. The median update took {typical}.",
        chart.draw(title, "answers learnt", dots),
    )
