"""When calls give way to learning, on a clock that the test moves."""

from types import SimpleNamespace

import pytest

from streambma.learner import turns


def test_only_calls_in_quick_succession_wait_and_only_for_a_long_batch(monkeypatch):
    clock = SimpleNamespace(now=0.0, thread_time=lambda: 0.0)
    clock.monotonic = lambda: clock.now
    monkeypatch.setattr(turns, "time", clock)
    shared = turns.Turns()
    waits = {}

    def wait(seconds):
        if not shared._has_no_batch.is_set():
            waits[clock.now] = seconds

    def call_at(*times):
        for clock.now in times:
            shared.before_call()
            with shared.call():
                pass

    monkeypatch.setattr(shared._has_no_batch, "wait", wait)
    with shared.batch():
        call_at(0.1, 0.105, 2.4, 2.405, 2.5)
    call_at(2.505)
    assert waits == {2.405: pytest.approx(0.015)}
