"""A learner's metrics, with what each means. The manual's table is tested against this file."""

import threading
from collections.abc import Iterable, Mapping

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streambma.monitoring.collectors import SECONDS, BulkHistogram, Relay, Snapshot
from streambma.monitoring.reader_metrics import HttpMetrics
from streambma.store.metadata import CourseSummary
from streambma.wire.rejection import Reason

_DELAYS = (0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 3600)
_SIZES = (1, 3, 10, 30, 100, 300, 1_000, 3_000, 10_000, 30_000, 100_000)
STAGES = ("poll", "route", "update", "quick", "settle", "commit", "restore")
SCORES = {
    "auc": "Area under the ROC curve of all the course's predictions. 0.5 is chance.",
    "log_loss": "Mean log loss of all the course's predictions. Lower is better.",
    "recent_log_loss": "Log loss with weights that halve every 2,000 answers. A rise means drift.",
    "calibration_error": "Mean gap between predicted and observed rates, over ten bins.",
}


class Metrics:
    def __init__(self, max_courses: int) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.update_seconds = Histogram(
            "streambma_update_seconds",
            "Time to update one course with one micro-batch: predict, learn, quick posterior.",
            buckets=SECONDS,
            registry=registry,
        )
        self.stage_seconds = Histogram(
            "streambma_stage_seconds",
            "Time in each stage of the loop. When poll's share nears zero, add processes.",
            ["stage"],
            buckets=SECONDS,
            registry=registry,
        )
        self.end_to_end = BulkHistogram(
            "streambma_end_to_end_seconds",
            "Time from an answer's Kafka timestamp to the commit of its prediction.",
            _DELAYS,
        )
        self.batch_size = Histogram(
            "streambma_batch_events",
            "Input events in a micro-batch. At batch.max_events there is a backlog.",
            buckets=_SIZES,
            registry=registry,
        )
        self.events = Counter(
            "streambma_events",
            "Committed: answers learnt, requests answered, and the rest that was left out.",
            ["kind"],
            registry=registry,
        )
        self.answers_after_erasure = Counter(
            "streambma_answers_after_erasure",
            "From edition 3: erased students' answers that were let in, as a new history.",
            registry=registry,
        )
        self.dead_letters = Counter(
            "streambma_dead_letters",
            "Events that could not be used. The dead letter's detail header says what to mend.",
            ["reason"],
            registry=registry,
        )
        self.transactions = Counter(
            "streambma_transactions",
            "Transactions by outcome. Aborts are normal around rebalances, and lose nothing.",
            ["outcome"],
            registry=registry,
        )
        self.changelog_bytes = Counter(
            "streambma_changelog_bytes",
            "Bytes of keys and values committed to the changelog, before compression.",
            registry=registry,
        )
        self.restored = Counter(
            "streambma_restored_records",
            "Changelog records applied to the store by restores.",
            registry=registry,
        )
        self.ready = Gauge(
            "streambma_ready",
            "1 while the process is in its group, restored, and able to commit.",
            registry=registry,
        )
        self.stalled = Gauge(
            "streambma_stalled_seconds",
            "How long the process has made no progress, once that is 20 s; otherwise 0.",
            registry=registry,
        )
        self.responses_end = Snapshot(
            "streambma_responses_end_offset",
            "Where an assigned partition of a responses topic ends.",
            ("topic", "partition"),
        )
        self.lag = Snapshot(
            "streambma_lag",
            "Offsets not yet processed in an assigned partition. A work record holds many events.",
            ("topic", "partition"),
        )
        self.restore_remaining = Snapshot(
            "streambma_restore_remaining",
            "Changelog offsets still to be read before a work partition runs; 0 once it does.",
            ("partition",),
        )
        self.courses = CourseGauges(max_courses)
        # Those of its child reader. Without one, the series of HTTP calls stay at zero.
        HttpMetrics(without_calls := CollectorRegistry())
        self.reader = Relay(without_calls.collect)
        snapshots = (self.responses_end, self.lag, self.restore_remaining)
        for collector in (self.end_to_end, *snapshots, self.courses, self.reader):
            registry.register(collector)
        # A series that begins at zero lets rate() see the first event.
        for metric, labels in (
            (self.stage_seconds, STAGES),
            (self.events, ("answer", "request", "repeat", "erased", "skipped")),
            (self.dead_letters, tuple(Reason)),
            (self.transactions, ("committed", "aborted")),
        ):
            for label in labels:
                metric.labels(label)


class CourseGauges(Collector):
    """The latest figures of each course. Past the cap, only the largest courses have series."""

    def __init__(self, cap: int) -> None:
        self._cap = cap
        self._lock = threading.Lock()
        self._summaries: dict[str, CourseSummary] = {}

    def show(self, summaries: Mapping[str, CourseSummary | None]) -> None:
        """None removes a course's series."""
        with self._lock:
            for course, summary in summaries.items():
                if summary is None:
                    self._summaries.pop(course, None)
                else:
                    self._summaries[course] = summary

    def clear(self) -> None:
        with self._lock:
            self._summaries.clear()

    def collect(self) -> Iterable[Metric]:
        with self._lock:
            courses = list(self._summaries.items())
        yield GaugeMetricFamily(
            "streambma_courses",
            "Courses that this process serves. Past metrics.max_courses, some have no series.",
            len(courses),
        )
        answers = GaugeMetricFamily(
            "streambma_course_answers",
            "N: the answers that a course has learnt.",
            labels=["course"],
        )
        pips = GaugeMetricFamily(
            "streambma_course_pip",
            "A term's posterior inclusion probability, as last published.",
            labels=["course", "term"],
        )
        scores = {
            score: GaugeMetricFamily(f"streambma_course_{score}", meaning, labels=["course"])
            for score, meaning in SCORES.items()
        }
        for course, summary in sorted(courses, key=lambda pair: -pair[1].n)[: self._cap]:
            answers.add_metric([course], summary.n)
            for term, pip in summary.pips.items():
                pips.add_metric([course, term], pip)
            for score, value in summary.scores.items():
                scores[score].add_metric([course], value)
        yield from (answers, pips, *scores.values())
