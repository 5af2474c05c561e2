"""When a long computation counts as progress, and when as a stall."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from streambma.monitoring import health as health_module
from streambma.monitoring.health import Health
from streambma.monitoring.metrics import Metrics
from streambma.threads import compute_in_background, computing_pool


@pytest.fixture
def health(monkeypatch):
    monkeypatch.setattr(health_module, "_TICK_S", 0.1)
    monkeypatch.setattr(health_module, "_STALL_S", 1.0)
    health = Health(Metrics(1))
    health.beat(None)
    return health


def use_processor(until, share=1.0):
    while not until.is_set():
        started = time.thread_time()
        while time.thread_time() < started + 0.002:
            pass
        until.wait(0.002 * (1 / share - 1))


@pytest.mark.parametrize("share", [0.08, 1.0])
def test_a_hang_is_a_stall_although_another_thread_uses_the_processor(health, share):
    done = threading.Event()

    def hang():
        """Do nothing until a stall is seen, and return what the health check then says."""
        deadline = time.monotonic() + 20
        while not health.stalled_seconds() and time.monotonic() < deadline:
            time.sleep(0.01)
        return health.unready()

    with computing_pool(1, "courses") as worker, ThreadPoolExecutor(1) as other, ExitStack() as end:
        end.callback(done.set)
        other.submit(use_processor, done, share)
        verdict = health.await_work(worker.submit(hang), lambda: None)
    assert "the loop has not turned" in verdict


@pytest.mark.parametrize("place", ["its own thread", "a helper", "a background thread"])
def test_a_computation_that_outlasts_the_limit_is_no_stall(health, place):
    done = threading.Event()
    stalls = []

    def tick():
        stalls.append(health.stalled_seconds())
        if len(stalls) == 20:  # twice the limit
            done.set()

    def compute():
        use_processor(done)

    with computing_pool(2, "courses") as pool, ExitStack() as end:
        end.callback(done.set)
        # After a stall there are no more ticks, and this ends the computation.
        end.callback((give_up := threading.Timer(30, done.set)).cancel)
        give_up.start()
        begin = {
            "its own thread": lambda: pool.submit(compute),
            "a helper": lambda: pool.submit(lambda: pool.submit(compute).result()),
            "a background thread": lambda: compute_in_background(compute),
        }
        health.await_work(begin[place](), tick)
    assert stalls[:20] == [0.0] * 20
