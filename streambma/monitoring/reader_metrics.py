"""A reader's metrics, with what each means. The manual's table is tested against this file."""

from collections.abc import Callable
from itertools import product

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)

from streambma.monitoring.collectors import SECONDS, Snapshot

ROUTES = ("rankings", "mastery", "posterior", "courses", "page", "other")


class HttpMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self.calls = Counter(
            "streambma_http_calls",
            "HTTP calls by route and status.",
            ["route", "code"],
            registry=registry,
        )
        seconds = Histogram(
            "streambma_http_seconds",
            "Time from the headers of an HTTP call to its reply.",
            ["route"],
            buckets=SECONDS,
            registry=registry,
        )
        # A series that begins at zero lets rate() see the first event.
        self._seconds = {route: seconds.labels(route) for route in ROUTES}
        pairs = product(ROUTES, (200, 429, 500, 503))
        self._calls = {pair: self.calls.labels(*pair) for pair in pairs}

    def observe(self, route: str, status: int, seconds: float) -> None:
        route = route if route in ROUTES else "other"
        (self._calls.get((route, status)) or self.calls.labels(route, status)).inc()
        self._seconds[route].observe(seconds)


class ReaderMetrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        self.http = HttpMetrics(registry)
        self.ready = Gauge(
            "streambma_reader_ready",
            "1 while the reader answers calls: it has caught up, and is within http.max_age_s.",
            registry=registry,
        )
        self._age = Gauge(
            "streambma_reader_age_seconds",
            "The most by which a reply may be behind the last commit. 0 until it has caught up.",
            registry=registry,
        )
        self.lag = Snapshot(
            "streambma_reader_lag",
            "Changelog offsets that the reader has yet to read, as far as it knows.",
            ("partition",),
        )
        registry.register(self.lag)
        self._open_courses = Gauge(
            "streambma_reader_open_courses",
            "Courses that the reader holds in memory, within http.memory_mb.",
            registry=registry,
        )
        self.rebuilds = Counter(
            "streambma_reader_rebuilds",
            "Times that the reader has had to build its store again. The log says why.",
            registry=registry,
        )

    def watch(self, age: Callable[[], float], open_courses: Callable[[], int]) -> None:
        self._age.set_function(lambda: 0.0 if (seconds := age()) == float("inf") else seconds)
        self._open_courses.set_function(open_courses)

    def with_process(self) -> CollectorRegistry:
        """For a reader on its own. The metrics of `run` describe the learner's process."""
        ProcessCollector(registry=self.registry)
        return self.registry

    def text(self) -> str:
        return generate_latest(self.registry).decode()
