"""Share the interpreter: micro-batches and HTTP calls go first, and posteriors get what is left."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_MOST_OWED_S = 2.0
# Posteriors spend most of their time without the GIL, and calls hardly any.
_CALL_PRICE = 3
_LONGEST_CALL_S = 0.2
# While a micro-batch has lasted longer than the first, calls are kept apart by the second.
_LONG_BATCH_S = 1.5
_CALL_GAP_S = 0.02


class Turns:
    def __init__(self) -> None:
        self._has_no_batch = threading.Event()
        self._has_no_batch.set()
        self._has_no_call = threading.Event()
        self._has_no_call.set()
        self._batch_began_at = -math.inf
        self._call_ended_at = -math.inf
        self._owed_s = 0.0

    @contextmanager
    def batch(self) -> Iterator[None]:
        """Around a micro-batch's computation."""
        self._batch_began_at = time.monotonic()
        self._has_no_batch.clear()
        try:
            yield
        finally:
            self.release()

    def release(self) -> None:
        """The micro-batch is done, or must itself wait for a posterior."""
        self._has_no_batch.set()

    def before_call(self) -> None:
        """Calls that came without a pause would crowd out learning. Hold no lock here."""
        now = time.monotonic()
        gap_left = self._call_ended_at + _CALL_GAP_S - now
        if gap_left > 0 and now > self._batch_began_at + _LONG_BATCH_S:
            self._has_no_batch.wait(gap_left)

    @contextmanager
    def call(self) -> Iterator[None]:
        started = time.thread_time()
        self._has_no_call.clear()
        try:
            yield
        finally:
            self._has_no_call.set()
            self._call_ended_at = time.monotonic()
            owed = self._owed_s + _CALL_PRICE * (time.thread_time() - started)
            self._owed_s = min(owed, _MOST_OWED_S)

    def before_posterior(self) -> None:
        self._has_no_call.wait(_LONGEST_CALL_S)
        self._has_no_batch.wait()

    def charge(self, most: float) -> float:
        """The seconds that a posterior pays from its budget for recent calls."""
        paid = min(self._owed_s, most)
        self._owed_s -= paid
        return paid
