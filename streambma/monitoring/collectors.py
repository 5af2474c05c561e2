"""Kinds of metric that Prometheus' client lacks."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from streambma.inference.arrays import Floats

SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)


class BulkHistogram(Collector):
    """A histogram that takes a whole micro-batch at once."""

    def __init__(self, name: str, meaning: str, bounds: tuple[float, ...]) -> None:
        self._name = name
        self._meaning = meaning
        self._bounds = bounds
        self._tally = (np.zeros(len(bounds) + 1, np.int64), 0.0)

    def observe(self, values: Floats) -> None:
        counts, total = self._tally
        added = np.bincount(np.searchsorted(self._bounds, values), minlength=len(counts))
        self._tally = (counts + added, total + float(values.sum()))

    def collect(self) -> Iterable[Metric]:
        counts, total = self._tally
        bounds = [*(str(float(bound)) for bound in self._bounds), "+Inf"]
        buckets = list(zip(bounds, np.cumsum(counts).tolist(), strict=True))
        yield HistogramMetricFamily(self._name, self._meaning, buckets, total)


class Snapshot(Collector):
    """A gauge whose series are replaced all at once, so that those of lost partitions go."""

    def __init__(self, name: str, meaning: str, labels: tuple[str, ...]) -> None:
        self._name = name
        self._meaning = meaning
        self._labels = labels
        self.values: Mapping[tuple[object, ...], float] = {}

    def collect(self) -> Iterable[Metric]:
        family = GaugeMetricFamily(self._name, self._meaning, labels=self._labels)
        for labels, value in self.values.items():
            family.add_metric([str(label) for label in labels], value)
        yield family


class Relay(Collector):
    """It shows the metrics that `source` gives, such as those of another process."""

    def __init__(self, source: Callable[[], Iterable[Metric]]) -> None:
        self.source = source

    def collect(self) -> Iterable[Metric]:
        return self.source()
