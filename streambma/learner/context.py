"""What lasts as long as the process does, whatever becomes of its Kafka clients."""

import threading
from dataclasses import dataclass

from streambma.kafka.clients import Clients, PartitionId
from streambma.kafka.topics import TopicLayout
from streambma.learner.changes.erasures import KnownErasures
from streambma.learner.checks.topic_guard import TopicGuard
from streambma.learner.pipeline.backlog import BatchLimit
from streambma.learner.pipeline.route import Router
from streambma.learner.pipeline.update import Updater
from streambma.learner.state.partitions import Partitions
from streambma.monitoring.health import Health
from streambma.monitoring.metrics import Metrics
from streambma.settings.sections import Settings
from streambma.store.manifest import Manifest
from streambma.store.rocks import Store
from streambma.wire.avro.registry import Registry


@dataclass(frozen=True)
class Context:
    settings: Settings
    clients: Clients
    registry: Registry | None
    layout: TopicLayout
    topic_guard: TopicGuard
    manifest: Manifest
    store: Store
    partitions: Partitions
    # Where work partitions begin whose last transaction marker has expired.
    past_markers: dict[PartitionId, int]
    erasures: KnownErasures
    batch_limit: BatchLimit
    router: Router
    updater: Updater
    metrics: Metrics
    health: Health
    stop: threading.Event
