"""What it costs to keep event ids for good, against the window, on a real store without Kafka."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.log import LENGTH, events
from benchmarks.results import Result, ratios, require, typical
from streambma.store.rocks import Store
from streambma.store.views import StoreView
from streambma.students.events import Attempts, Responses
from streambma.students.records import Overlay, prefixed
from streambma.students.repeats import first_arrivals

_ROUNDS = 5
_BATCH = 5_000
_PREFIX = b"rcourse-0\xff"


class Cost(NamedTuple):
    """Each is for one answer."""

    microseconds: float
    records_written: float
    bytes_written: float
    records_kept: float
    bytes_kept: float


def against_window() -> Iterator[Result]:
    log = list(events(LENGTH))
    event_ids = [one["event_id"] for one in log]
    own = [one["student_id"] for one in log]
    for name, students in (("event ids", own), ("one student's ids", ["ada"] * LENGTH)):
        rounds = [
            (_cost(students, event_ids, for_good=True), _cost(students, event_ids, for_good=False))
            for _ in range(_ROUNDS)
        ]
        for at, measure in enumerate(Cost._fields):
            tries, windows = ([pair[way][at] for pair in rounds] for way in (0, 1))
            title = f"{name}: {measure.replace('_', ' ')} over the window's"
            behind = f"{typical(tries)} an answer against {typical(windows)}"
            yield Result(title, ratios(tries, windows), behind)


def _cost(students: list[str], event_ids: list[str], *, for_good: bool) -> Cost:
    with tempfile.TemporaryDirectory() as folder, closing(Store(Path(folder))) as store:
        stored = StoreView(store, 0, _PREFIX)
        seconds = records = size = 0.0
        for first in range(0, LENGTH, _BATCH):
            names = students[first : first + _BATCH]
            attempts = Attempts(names, names, names, np.empty((len(names), 0)))
            answers = Responses(attempts, np.ones(len(names)), event_ids[first : first + _BATCH])
            courses, learnt = np.zeros(len(names), np.int64), np.array([first])
            overlay = Overlay(stored)
            started = time.process_time()
            fresh = first_arrivals(overlay, answers, courses, learnt, [b""], for_good=for_good)
            store.write({0: (changes := prefixed(_PREFIX, overlay.changes))})
            seconds += time.process_time() - started
            require(fresh.all(), "a new answer was taken for a repeat")
            records += len(changes)
            size += sum(len(key) + len(value or b"") for key, value in changes.items())
        kept = [len(_PREFIX + key + value) for key, value in stored.items(b"")]
    return Cost(*(total / LENGTH for total in (1e6 * seconds, records, size, len(kept), sum(kept))))
