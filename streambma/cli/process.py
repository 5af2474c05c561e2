"""What the commands that run until they are stopped have in common."""

import gc
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from streambma.allocator import tune_allocator

_STOPS = {signal.SIGINT, signal.SIGTERM}


@contextmanager
def starting() -> Iterator[None]:
    """Around the slow imports. A signal is held back until there is a service to stop."""
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)
    tune_allocator()
    yield
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOPS)
    # The work makes a great many small objects without cycles, which need no collector.
    gc.freeze()
    gc.set_threshold(200_000)


def on_signals(stop: Callable[[], None]) -> None:
    def handle(number: int, frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)  # a second one ends the process; nothing is lost
        stop()

    for number in _STOPS:
        signal.signal(number, handle)
