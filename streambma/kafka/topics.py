"""Create the topics, and check that existing ones can keep the guarantees."""

import logging
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from confluent_kafka import KafkaException
from confluent_kafka.admin import ConfigResource, ResourceType, TopicMetadata

from streambma.errors import BrokerError, UnreachableError
from streambma.kafka.admin import describe_topics, high_watermarks
from streambma.kafka.clients import Clients, PartitionId
from streambma.kafka.create import create_topics
from streambma.kafka.names import refusal_to_create, spelling_hint, unmatched_pattern
from streambma.kafka.responses import find_responses
from streambma.settings.topics import INPUT_ROLES, TOPIC_ROLES, TopicSettings

# A local store that has been away for longer than this may have missed deletions.
TOMBSTONE_LIFETIME_S = 86_400

_COMPACTED = {
    "cleanup.policy": "compact",
    # The active segment is never compacted, so its size bounds the waste that a restore reads.
    "segment.bytes": str(64 << 20),
    "segment.ms": str(86_400_000),
    "max.compaction.lag.ms": str(86_400_000),
    "delete.retention.ms": str(2_000 * TOMBSTONE_LIFETIME_S),
}
CONFIGS = {
    "posteriors": _COMPACTED,
    "changelog": _COMPACTED,
    "start_offsets": {"cleanup.policy": "compact"},
    # The service deletes work records itself, once they are processed.
    "work": {
        "cleanup.policy": "delete",
        "retention.ms": "-1",
        "retention.bytes": "-1",
        "segment.bytes": str(64 << 20),
        "segment.ms": str(86_400_000),
    },
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TopicLayout:
    """The topics as they exist: partitions by role, and what identifies the state's home."""

    partitions: dict[str, int]
    identity: dict[str, Any]
    # By name, for the topics whose offsets matter. Empty if `topics.check` is off.
    topic_ids: dict[str, str] = field(default_factory=dict)
    # Where a partition is read from while the group has no offset in it, if not from its beginning.
    starts: dict[PartitionId, int] = field(default_factory=dict)
    # The topics of answers, and the partitions that each had when it was found.
    responses: dict[str, int] = field(default_factory=dict)

    def consumed(self, topics: TopicSettings) -> list[PartitionId]:
        own = {topics.name(role): self.partitions.get(role, 0) for role in ("requests", "work")}
        counts = self.responses | own
        return [PartitionId(topic, number) for topic in counts for number in range(counts[topic])]


def ensure_topics(
    clients: Clients, roles: Sequence[str], *, to_write: bool = False, partitions: int = 0
) -> dict[str, int]:
    """Create the missing topics, if the settings allow, and return the partitions by role.

    An input that the settings name may be mistyped. There is a warning when one is created, and
    while it is empty, unless the caller is about `to_write` to it.
    """
    settings = clients.settings.topics
    existing = clients.connect().topics
    wanted = {name: r for r in roles for name in settings.names(r)[: 1 if to_write else None]}
    missing = {name: role for name, role in wanted.items() if name not in existing}
    if missing and not settings.create:
        raise BrokerError(
            f"topics.create is off, and these topics are missing or not permitted: "
            f"{', '.join(missing)}. docs/reference/topics.md says how to create them"
        )
    for name, role in missing.items():
        if refusal := refusal_to_create(clients.settings, role, existing, name):
            raise BrokerError(refusal)
    if missing:
        configs = {name: CONFIGS.get(role, {}) for name, role in missing.items()}
        with clients.explaining("create the topics"):
            create_topics(clients, configs, partitions or settings.partitions)
    for name, role in wanted.items():
        is_named_input = role in INPUT_ROLES and getattr(settings, role)
        if is_named_input and (name in missing or not to_write):
            _warn_if_unused(clients, role, existing, name)
    deadline = time.monotonic() + clients.timeout
    while absent := [n for n in wanted if n not in existing or not existing[n].partitions]:
        if time.monotonic() > deadline:
            raise BrokerError(f"the topic {absent[0]} did not appear")
        time.sleep(0.1)
        existing = clients.connect().topics
    return {role: len(existing[settings.name(role)].partitions) for role in roles}


def prepare_topics(clients: Clients) -> TopicLayout:
    layout = describe_layout(clients, ensure_topics(clients, TOPIC_ROLES))
    if missing := set(clients.settings.topics.names("responses")) - layout.responses.keys():
        raise _lacking(min(missing))
    if unmatched := unmatched_pattern(clients.settings, layout.responses):
        log.warning("%s", unmatched)
    return layout


def describe_layout(clients: Clients, partitions: dict[str, int]) -> TopicLayout:
    name = clients.settings.topics.name
    if partitions["work"] != partitions["changelog"]:
        raise BrokerError(
            f"{name('work')} has {partitions['work']} partitions and {name('changelog')} has "
            f"{partitions['changelog']}: they must be equal, and never change"
        )
    cluster = clients.connect()
    responses = find_responses(clients.settings.topics, cluster.topics)
    identity: dict[str, Any] = {
        "the cluster's id": cluster.cluster_id,
        "the number of work partitions": partitions["work"],
    }
    if not clients.settings.topics.check:
        return TopicLayout(partitions, identity, responses=responses)
    _check_policies(clients)
    own = [name(role) for role in ("requests", "work", "changelog") if role in partitions]
    topic_ids = find_topic_ids(clients, [*responses, *own])
    for role in ("work", "changelog"):
        identity[f"the {role} topic's id"] = topic_ids[name(role)]
    return TopicLayout(partitions, identity, topic_ids, responses=responses)


def find_topic_ids(clients: Clients, names: Collection[str]) -> dict[str, str]:
    """Empty if `topics.check` is off."""
    if not (names and clients.settings.topics.check):
        return {}
    with clients.explaining("describe the topics"):
        found = clients.with_retries(lambda: describe_topics(clients, names)())
    topic_ids = {topic: facts.id for topic, facts in found.items() if facts}
    if missing := found.keys() - topic_ids.keys():
        raise _lacking(min(missing))
    return topic_ids


def _lacking(topic: str) -> UnreachableError:
    return UnreachableError(f"cannot describe the topic {topic}: a broker lacks it")


def _warn_if_unused(
    clients: Clients, role: str, existing: Mapping[str, TopicMetadata], name: str
) -> None:
    hint = spelling_hint(clients.settings, role, existing, name)
    if name not in existing:
        log.warning("%s did not exist, and has been created empty. %s", name, hint)
        return
    with suppress(KafkaException):  # a warning is no reason to stop
        ends = partial(high_watermarks, clients, name, existing[name].partitions)
        if not any(clients.with_retries(ends).values()):
            log.warning("%s has never held a record. %s", name, hint)


def _policy_of(clients: Clients, topic: str) -> str:
    resource = ConfigResource(ResourceType.TOPIC, topic)
    found = clients.admin.describe_configs([resource], request_timeout=clients.timeout)
    return str(found[resource].result()["cleanup.policy"].value)


def _check_policies(clients: Clients) -> None:
    """Under the wrong cleanup policy Kafka would silently discard state or answers."""
    needed = {"changelog": "compact", "work": "delete"}
    for role, policy in needed.items():
        topic = clients.settings.topics.name(role)
        try:
            actual = clients.with_retries(partial(_policy_of, clients, topic))
        except KafkaException as error:
            log.warning(
                "cannot check the cleanup policy of %s: %s", topic, clients.text(error.args[0])
            )
            continue
        if actual != policy:
            raise BrokerError(
                f"the topic {topic} has cleanup.policy={actual}, under which Kafka would discard "
                f"records that are still needed: set it to {policy}"
            )
