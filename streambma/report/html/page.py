"""The whole page: one file, with no script and nothing to fetch."""

from collections.abc import Sequence
from importlib.resources import files

from streambma.course.describe import CHANGED, CHANGING, READY, predicts
from streambma.course.predictors import Predictors
from streambma.report import wording
from streambma.report.data.classroom import Classroom
from streambma.report.data.problems import Chances
from streambma.report.data.ranges import Ranges, known_ranges
from streambma.report.data.reading import Record
from streambma.report.data.updates import Timing
from streambma.report.html import stream_panels, term_panels
from streambma.report.html.findings import findings
from streambma.report.html.glossary import glossary
from streambma.report.html.markup import Content, Html, join, name, panel, tag
from streambma.report.html.teacher_panels import teacher_panels
from streambma.students.events import DEFAULT_COURSE
from streambma.students.student_model import StudentModel

# The policy is a second guard, should any text ever escape `markup`.
_HEAD = Html(
    '<meta charset="utf-8">'
    '<meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
)
_UNKNOWN = Predictors(history=())


def build_page(
    record: Record,
    *,
    origin: str = "",
    held_out: bool = False,
    chances: Chances | None = None,
    timings: Sequence[Timing] | None = None,
    predictors: Predictors = _UNKNOWN,
    ranges: Ranges | None = None,
    classroom: Classroom | None = None,
    navigation: Html | None = None,
) -> str:
    """`record` comes from `record_of`. A panel whose data is None is left out.

    `ranges` are those that the columns were seen to have, and the page keeps within them.
    Only a page that the service shows has `navigation`.
    """
    title = f"Course {record['course_id']}"
    if record["course_id"] in (None, DEFAULT_COURSE):  # nobody has named it
        title = origin or "Model average"
        origin = ""
    scored = "held-out answers" if held_out else "answers, each predicted before it was learnt"
    for_teacher = []
    if issubclass(predictors.edition.history, StudentModel):
        for_teacher = teacher_panels(record, classroom, scored, is_live=navigation is not None)
    if record["status"] == READY:
        ranges = {**known_ranges(predictors), **(ranges or {})}
        body = [_figures(record), _warnings(record), *for_teacher]
        body += _panels(record, scored, ranges, chances, timings)
        body.append(glossary(predictors, record["terms"]))
    else:
        title_of_panel = "Too few answers to weigh the models" if predicts(record) else "Not ready"
        learnt = f"{wording.counted(record['n'], 'answer')} learnt, and there is no posterior yet."
        body = [panel("findings", title_of_panel, learnt, _bullets(record["warnings"]))]
        if predicts(record):
            body += for_teacher
            body += [stream_panels.problems(chances, record["level"])] if chances else []
    caption = join(join(name(origin), " · ") if origin else "", _method(record))
    return frame(title, caption, [navigation or "", body])


def frame(title: str, caption: Content, body: Content) -> str:
    style = Html(files(__package__).joinpath("page.css").read_text(encoding="utf-8"))
    head = tag("head", _HEAD, tag("title", f"{title} · streambma"), tag("style", style))
    header = tag(
        "header",
        tag("p.brand", "streambma report"),
        tag("h1", title),
        tag("p.caption", caption),
    )
    return (
        f"<!doctype html>\n{tag('html', head, tag('body', header, tag('main', body)), lang='en')}\n"
    )


def _panels(
    record: Record,
    scored: str,
    ranges: Ranges,
    chances: Chances | None,
    timings: Sequence[Timing] | None,
) -> list[Html]:
    streamed = record["evaluation"] is not None
    panels = [findings(record, ranges), term_panels.leading_models(record)]
    if streamed:
        panels.append(term_panels.pips_over_time(record))
    panels.append(term_panels.coefficients(record, ranges))
    if streamed:
        panels.append(term_panels.correlations(record))
    if chances is not None:
        panels.append(stream_panels.problems(chances, record["level"]))
    if streamed:
        charts = [stream_panels.calibration(record, scored), stream_panels.interval_width(record)]
        if timings is not None:
            charts.append(stream_panels.update_time(timings))
        panels.append(tag("div.charts", charts))
    return panels


def _method(record: Record) -> str:
    kind = "settled" if record["settled"] else "quick"
    parts = [
        f"{record['method']} method",
        f"{kind} posterior" if record["status"] == READY else "no posterior yet",
    ]
    if record["effective_n"] is not None and round(record["effective_n"]) != record["n"]:
        has_changed = any(one.startswith((CHANGING, CHANGED)) for one in record["warnings"])
        cause = "the model has changed" if has_changed else "old answers fade"
        parts.append(f"{cause}, leaving the weight of {record['effective_n']:,.0f}")
    if (error := record["search_error"]) is not None:
        parts.append(f"stochastic search, with a PIP's standard error up to {error:.3f}")
    return " · ".join(parts)


def _figures(record: Record) -> Html:
    likely = sum(pip >= 0.5 for pip in record["pips"].values())
    figures = {
        "answers learnt": f"{record['n']:,}",
        "terms likely in": f"{likely} of {len(record['pips'])}",
    }
    for label, field in (("AUC", "auc"), ("log loss", "log_loss")):
        if (score := (record["evaluation"] or {}).get(field)) is not None:
            figures[f"{label} on {record['evaluation']['n']:,} answers"] = f"{score:.3f}"
    items = [tag("div", tag("dt", label), tag("dd", text)) for label, text in figures.items()]
    return tag("dl", items, id="figures")


def _warnings(record: Record) -> Html:
    if not record["warnings"]:
        return join()
    return tag(
        "section", tag("h2", "Warnings and notes"), _bullets(record["warnings"]), id="warnings"
    )


def _bullets(texts: Sequence[str]) -> Html:
    return tag("ul", [tag("li", text) for text in texts])
