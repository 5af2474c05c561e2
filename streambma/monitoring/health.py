"""Whether the process is alive, ready, and getting anywhere."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from streambma.monitoring.metrics import Metrics
from streambma.threads import computing_seconds

_Result = TypeVar("_Result")
# The loop beats every few seconds, even while it waits for Kafka. Past this, only a restart helps.
_HANG_S = 60.0
# A rebalance or a slow commit takes less than this.
_STALL_S = 20.0
_TICK_S = 1.0
# A computation that uses less of a core than this is waiting for something, such as the disk.
_LEAST_CPU_SHARE = 0.05

log = logging.getLogger(__name__)


class StalledError(Exception):
    """Nothing has failed, but nothing moves. New Kafka clients may help."""


class Health:
    def __init__(self, metrics: Metrics) -> None:
        self._beat_at = self._progress_at = time.monotonic()
        self._trouble: str | None = None
        self.waiting_for: str | None = "starting"
        metrics.ready.set_function(lambda: self.unready() is None)
        metrics.stalled.set_function(self.stalled_seconds)

    def beat(self, waiting_for: str | None, trouble: str | None = None) -> None:
        """Note that the loop is alive.

        `waiting_for` makes the process unready at once. `trouble` does so only if it lasts.
        """
        self._beat_at = time.monotonic()
        self.waiting_for = waiting_for
        self._trouble = waiting_for or trouble
        if self._trouble is None:
            self._progress_at = self._beat_at

    def note_progress(self) -> None:
        self._beat_at = self._progress_at = time.monotonic()

    def await_work(
        self, work: "Future[_Result]", tick: Callable[[], None], steps: Callable[[], int] = int
    ) -> _Result:
        """Wait for a computation. If it hangs, so does this, and the group then moves on.

        It counts as alive while the computing threads (see `streambma.threads`) use the processor,
        as it may be waiting for any of them, or while the count that `steps` gives goes up.
        """
        used = computing_seconds()
        done = steps()
        while not wait([work], _TICK_S).done:
            before, used = used, computing_seconds()
            spent = sum(seconds - before.get(thread, 0.0) for thread, seconds in used.items())
            if spent > _LEAST_CPU_SHARE * _TICK_S or steps() > done:
                self.note_progress()
            done = steps()
            if time.monotonic() < self._beat_at + _STALL_S:
                tick()
        return work.result()

    def without_progress(self) -> float:
        return time.monotonic() - self._progress_at

    def stalled_seconds(self) -> float:
        seconds = self.without_progress()
        return seconds if seconds > _STALL_S else 0.0

    def hang(self) -> str | None:
        silent = time.monotonic() - self._beat_at
        return f"the loop has not turned for {silent:.0f} s" if silent > _HANG_S else None

    def unready(self) -> str | None:
        if seconds := self.stalled_seconds():
            is_turning = time.monotonic() < self._beat_at + _STALL_S
            cause = self._trouble if is_turning else "the loop has not turned"
            return f"no progress for {seconds:.0f} s: {cause}"
        return self.waiting_for

    def log_stalls(self, stop: threading.Event) -> None:
        """For a thread of its own, as a loop that hangs cannot say so."""
        logged = False
        while not stop.wait(_TICK_S):
            is_stalled = bool(self.stalled_seconds())
            if is_stalled and not logged:
                log.warning("%s", self.unready())
            elif logged and not is_stalled:
                log.info("making progress again")
            logged = is_stalled
