"""docs/reference/metrics.md says what the code declares, no more and no less."""

import re

from streambma.monitoring.metrics import SCORES, STAGES, Metrics
from streambma.monitoring.reader_metrics import ReaderMetrics
from streambma.store.metadata import CourseSummary
from streambma.wire.rejection import Reason
from tests.broker.rig import ROOT
from tests.docs.pages import DOCS, names, table

PAGE = (ROOT / "docs" / "reference/metrics.md").read_text()


def families():
    """The metrics of a learner and of a reader, with a series in those that begin empty."""
    metrics, reader = Metrics(max_courses=1), ReaderMetrics()
    metrics.lag.values, metrics.restore_remaining.values = {("t", 0): 1}, {(0,): 1}
    metrics.responses_end.values = {("t", 0): 1}
    metrics.courses.show({"c": CourseSummary(1, None, {"term": 0.5}, dict.fromkeys(SCORES, 0.5))})
    reader.lag.values = {(0,): 1}
    both = (*metrics.registry.collect(), *reader.registry.collect())
    return {family.name: family for family in both}.values()


def declared():
    """The name, type and labels of each metric."""
    return [
        (
            family.name + ("_total" if family.type == "counter" else ""),
            family.type,
            {label for sample in family.samples for label in sample.labels} - {"le"},
        )
        for family in families()
        if not family.name.startswith("process_")
    ]


def test_the_tables_list_every_metric_with_its_type_and_labels():
    rows = re.findall(r"^\| `(streambma_\w+)` \| (\w+) \|(.*?)\| \w.+ \|$", PAGE, re.M)
    listed = [(name, kind, set(re.findall(r"`(\w+)`", labels))) for name, kind, labels in rows]
    assert sorted(listed) == sorted(declared())


def test_each_histograms_lowest_and_top_buckets_are_listed():
    listed = {
        name: (float(lowest), float(top.replace(",", "")))
        for cell, lowest, top in table(DOCS / "reference/metrics.md", "histogram")
        for name in names(cell)
    }
    ends = {}
    for family in families():
        if family.type == "histogram":
            bounds = sorted({float(s.labels["le"]) for s in family.samples if "le" in s.labels})
            ends[family.name] = (bounds[0], bounds[-2])
    assert listed == ends


def test_the_manual_explains_every_stage_and_every_reason():
    def first_column(text):
        return re.findall(r"^\| `(?!streambma_)(\w+)` \|", text, re.M)

    assert first_column(PAGE) == list(STAGES)
    reasons = (DOCS / "operating/dead-letters.md").read_text().split("## Headers")[0]
    assert first_column(reasons) == list(Reason)


def test_the_operators_pages_name_no_metric_that_does_not_exist():
    known = {name for name, _, _ in declared()}
    for page in (DOCS / "reference/metrics.md", *(DOCS / "operating").glob("*.md")):
        for name in re.findall(r"\bstreambma_\w+", page.read_text()):
            assert re.sub(r"_(bucket|sum|count)$", "", name) in known, f"{page}: {name}"
