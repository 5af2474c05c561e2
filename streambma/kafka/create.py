"""Create topics, with as much of their configuration as the brokers allow."""

import logging
import re
from collections.abc import Mapping

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.cimpl import NewTopic

from streambma.kafka.clients import Clients

_ERASURE = "replaced and erased records stay on the brokers' disks for longer"
# The configurations that a topic can do without, and what is risked if the brokers' own are worse.
_OPTIONAL = {
    "segment.bytes": "a restore reads more",
    "segment.ms": _ERASURE,
    "max.compaction.lag.ms": _ERASURE,
    "delete.retention.ms": "a restore misses deletions, if it is under a day",
    "min.insync.replicas": "the loss of a broker loses records",
}
_REFUSED = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST)

log = logging.getLogger(__name__)


def create_topics(clients: Clients, configs: Mapping[str, dict[str, str]], partitions: int) -> None:
    """Raises KafkaException, whose text names the topic. One that exists already is no fault."""
    brokers = len(clients.connect().brokers)
    replicas = clients.settings.topics.replication_factor or min(brokers, 3)
    # With three copies, a write counts as done only once it would survive the loss of a broker.
    safe = {"min.insync.replicas": "2"} if replicas >= 3 else {}
    wanted = {topic: config | safe for topic, config in configs.items()}
    left = dict(wanted)
    while left:
        topics = [NewTopic(name, partitions, replicas, config=left[name]) for name in left]
        asked = clients.admin.create_topics(topics, request_timeout=clients.timeout + 20)
        for topic, outcome in asked.items():
            config = left.pop(topic)
            try:
                outcome.result()
            except KafkaException as error:
                cause = error.args[0]
                if cause.code() in _REFUSED and config.keys() & _OPTIONAL:
                    left[topic] = _without_refused(config, cause.str())
                elif cause.code() != KafkaError.TOPIC_ALREADY_EXISTS:
                    text = f"{topic}: {cause.str()}"
                    raise KafkaException(KafkaError(cause.code(), text)) from None
            else:
                _warn_of(topic, [key for key in wanted[topic] if key not in config])


def _without_refused(config: dict[str, str], refusal: str) -> dict[str, str]:
    """Less the first optional key that the refusal names; if it names none, the least needed."""
    optional = [key for key in _OPTIONAL if key in config]
    named = (word for word in re.findall(r"[a-z]+(?:\.[a-z]+)+", refusal) if word in optional)
    refused = next(named, optional[0])
    return {key: value for key, value in config.items() if key != refused}


def _warn_of(topic: str, dropped: list[str]) -> None:
    if dropped:
        log.warning(
            "the brokers refuse some configurations, so %s has their own %s. With those it may be "
            "that %s. See docs/operating/managed.md",
            topic,
            ", ".join(dropped),
            "; and that ".join(dict.fromkeys(_OPTIONAL[key] for key in dropped)),
        )
