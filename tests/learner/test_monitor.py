"""When a partition that delivers nothing counts as stalled."""

import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from streambma.cli.arguments import settings_from
from streambma.kafka.clients import Clients, PartitionId
from streambma.kafka.group import Assignment, GroupConsumer
from streambma.learner.group import monitor
from streambma.monitoring.health import StalledError


def test_a_pause_between_two_looks_is_no_stall(rig, monkeypatch):
    monkeypatch.setattr(monitor, "_FETCH_STALL_S", 0.0)
    monkeypatch.setattr(monitor, "Discovery", lambda *_: None)
    partition = PartitionId(rig.topic("work"), 0)
    with closing(GroupConsumer(Clients(settings_from({"config": rig.config()})))) as consumer:
        consumer.assignment = Assignment([partition], None, started={partition: 0})
        poller = SimpleNamespace(drained_at=0.0)
        watching = monitor.Monitor(None, consumer, poller)
        probe = monitor._Probe(consumer.assignment, {partition: 5}, set())
        watching._require_fetching(probe)

        consumer.pause_only({partition})
        poller.drained_at = time.monotonic()
        consumer.pause_only(set())
        watching._require_fetching(probe)
        assert watching.trouble is None

        poller.drained_at = time.monotonic()
        with pytest.raises(StalledError, match="does not fetch"):
            watching._require_fetching(probe)
