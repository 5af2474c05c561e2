"""The threads that compute: how they share tasks, and how much processor time they use."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from streambma.deadline import in_background

_Result = TypeVar("_Result")
# The processor-time clock of each computing thread.
_clocks: dict[threading.Thread, int] = {}


def computing_pool(threads: int, name: str) -> ThreadPoolExecutor:
    """Make a pool whose processor time shows the health check that a computation is alive."""
    return ThreadPoolExecutor(threads, name, initializer=_note_clock)


def compute_in_background(call: Callable[[], _Result]) -> "Future[_Result]":
    """Run `call` on a computing thread of its own, which the process's exit does not wait for."""

    def run() -> _Result:
        _note_clock()
        return call()

    return in_background(run)


def computing_seconds() -> dict[threading.Thread, float]:
    """The processor time that each living computing thread has used."""
    seconds = {}
    for thread, clock in _clocks.copy().items():
        with suppress(OSError):  # a thread's clock ends with it
            if thread.is_alive():
                seconds[thread] = time.clock_gettime(clock)
    return seconds


def share(
    helper: Executor | None,
    tasks: Iterable[Callable[[], None]],
    first: Callable[[], None] = lambda: None,
) -> None:
    """This thread does `first` and then the tasks. The helper takes some, if it is free."""
    waiting = deque(tasks)

    def work_off() -> None:
        while True:
            try:
                task = waiting.popleft()
            except IndexError:
                return
            task()

    helping = helper.submit(work_off) if helper and waiting else None
    try:
        first()
        work_off()
    finally:
        waiting.clear()
        if helping is not None and not helping.cancel():
            helping.result()


def _note_clock() -> None:
    for thread in _clocks.copy():
        if not thread.is_alive():
            _clocks.pop(thread, None)
    # macOS has no clock for another thread. There the whole process's time has to do.
    clock_of = getattr(time, "pthread_getcpuclockid", lambda _: time.CLOCK_PROCESS_CPUTIME_ID)
    _clocks[threading.current_thread()] = clock_of(threading.get_ident())
