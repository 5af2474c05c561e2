"""Every check, in order. One that rests on another is left out when that has failed."""

import os
from collections.abc import Iterator

from confluent_kafka.admin import ClusterMetadata

from streambma.client.check.cluster import check_broker, check_topics
from streambma.client.check.events import check_events
from streambma.client.check.finding import Finding
from streambma.client.check.migration import describe_migration
from streambma.errors import BrokerError, StateError, StreamBMAError
from streambma.kafka.clients import Clients
from streambma.kafka.responses import find_responses
from streambma.kafka.start import propose_starts, recorded_starts
from streambma.kafka.topics import TopicLayout, describe_layout
from streambma.learner.checks.continuity import require_continuity
from streambma.learner.service import Service
from streambma.settings.sections import Settings
from streambma.settings.topics import TOPIC_ROLES
from streambma.store.manifest import Manifest
from streambma.wire.avro.registry import Registry

# To say that it lacks this schema, a registry must accept the credentials and read its store.
_UNUSED_SCHEMA_ID = 2**31 - 1


def check_installation(settings: Settings) -> Iterator[Finding]:
    try:
        Service(settings)  # it refuses what the loader cannot judge, and starts nothing
        registry = Registry.of(settings.registry)
        clients = Clients(settings)
        # librdkafka judges properties only when a client is made.
        clients.consumer(enable_partition_eof=True).close()
        clients.producer()
    except StreamBMAError as error:
        yield Finding("fault", "settings", str(error))
        return
    count = len(settings.chosen_predictors.all())
    yield Finding("ok", "settings", f"method {settings.model.method}, predictors: {count}")
    yield _check_folder(settings)
    yield _check_registry(registry, settings)
    try:
        cluster = clients.connect()
        yield from check_broker(clients, cluster)
        topics = list(check_topics(clients, cluster))
        yield from topics
        if all(finding.verdict != "fault" for finding in topics):
            yield from _check_state(clients, cluster)
        yield from check_events(clients, cluster, registry)
    except BrokerError as error:
        yield Finding("fault", "broker", str(error))


def _check_state(clients: Clients, cluster: ClusterMetadata) -> Iterator[Finding]:
    settings = clients.settings
    found = {role: cluster.topics.get(settings.topics.name(role)) for role in TOPIC_ROLES}
    partitions = {role: len(topic.partitions) for role, topic in found.items() if topic}
    if "changelog" not in partitions:
        return
    has_work = "work" in partitions
    responses = find_responses(settings.topics, cluster.topics)
    layout = TopicLayout(partitions, {}, responses=responses)
    if has_work:
        layout = describe_layout(clients, partitions)
    manifest = Manifest.of(layout.identity, settings.specification)
    try:
        with clients.explaining("look for stored state"):
            stored = require_continuity(clients, layout, manifest)
    except StateError as error:
        yield Finding("fault", "state", str(error))
        return
    changelog = settings.topics.name("changelog")
    if others := [one.shape for one in stored if not settings.specification.fits(one.shape)]:
        for text in describe_migration(others[0], settings.specification):
            yield Finding("warning", "migration", text)
    else:
        verdict = "state that fits these settings" if stored else "no state yet"
        yield Finding("ok", "state", f"{changelog} holds {verdict}")
    if has_work:
        with clients.explaining("find where it starts"):
            yield from _check_start(clients, layout)


def _check_start(clients: Clients, layout: TopicLayout) -> Iterator[Finding]:
    topics = clients.settings.topics
    topic = topics.name("start_offsets")
    try:
        starts = recorded_starts(clients, layout)
    except StateError as error:
        yield Finding("fault", "state", str(error))
        return
    if starts is not None:
        text = f"{topic} has settled where to start, so topics.start has no further effect"
        yield Finding("ok", "state", text)
    elif topics.start != "earliest" and propose_starts(clients, layout) is None:
        yield Finding("warning", "state", "topics.start has no effect, as the group has offsets")


def _check_folder(settings: Settings) -> Finding:
    folder = settings.state.directory.absolute()
    # Unlike Path.exists, this does not raise within a folder that may not be entered.
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir():
        return Finding("ok", "folder", f"{folder} can be written")
    return Finding(
        "fault",
        "folder",
        f"{nearest} is not a folder that this user can write: mend that, or set state.directory",
    )


def _check_registry(registry: Registry | None, settings: Settings) -> Finding:
    if registry is None:
        return Finding("ok", "registry", "none is set, so values use Avro single-object encoding")
    try:
        registry.schema(_UNUSED_SCHEMA_ID)
    except BrokerError as error:
        return Finding("fault", "registry", str(error))
    except ValueError:
        pass
    return Finding("ok", "registry", f"{settings.registry.url} answers")
