"""Check the brokers, and each topic's existence, partitions, permissions and policies."""

from collections.abc import Iterator

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import ClusterMetadata, ConfigResource, ResourceType

from streambma.client.check.finding import Finding
from streambma.errors import BrokerError
from streambma.kafka.clients import Clients
from streambma.kafka.names import refusal_to_create, spelling_hint, unmatched_pattern
from streambma.kafka.responses import find_responses
from streambma.kafka.topics import CONFIGS, TOMBSTONE_LIFETIME_S
from streambma.settings.topics import INPUT_ROLES, TOPIC_ROLES

_INTERNAL = ("work", "changelog")
_RECORD_BYTES = 1_000_000
_ERASURE_TIMES = ("segment.ms", "max.compaction.lag.ms", "delete.retention.ms")
# Kafka makes these topics on first use, and waits for ever if it has too few brokers for them.
_BROKER_NEEDS = {
    "__transaction_state": (
        "transaction.state.log.replication.factor",
        "transaction.state.log.min.isr",
    ),
    "__consumer_offsets": ("offsets.topic.replication.factor",),
}


def check_broker(clients: Clients, cluster: ClusterMetadata) -> Iterator[Finding]:
    count = len(cluster.brokers)
    configs = _configs(clients, ResourceType.BROKER, str(min(cluster.brokers)), cluster)
    servers = clients.settings.kafka.bootstrap_servers
    yield Finding("ok", "broker", f"{servers} answers; brokers: {count}")
    for topic, names in _BROKER_NEEDS.items():
        for name in names:
            if topic not in cluster.topics and int(configs.get(name, 1)) > count:
                yield Finding(
                    "fault",
                    "broker",
                    f"{name} is {configs[name]}, more than there are brokers, so the service "
                    f"would wait for ever: set it to {count} on the brokers",
                )


def check_topics(clients: Clients, cluster: ClusterMetadata) -> Iterator[Finding]:
    settings = clients.settings.topics
    roles = TOPIC_ROLES if settings.start == "earliest" else (*TOPIC_ROLES, "start_offsets")
    responses = find_responses(settings, cluster.topics)
    wanted = dict.fromkeys([*settings.names("responses"), *responses], "responses")
    wanted |= {settings.name(role): role for role in roles}
    if unmatched := unmatched_pattern(clients.settings, responses):
        yield Finding("warning", "topic", unmatched)
    partitions = {}
    for name, role in wanted.items():
        if name not in cluster.topics:
            partitions[role] = settings.partitions
            yield _missing(clients, cluster, role, name)
            continue
        partitions[role] = len(cluster.topics[name].partitions)
        configs = _configs(clients, ResourceType.TOPIC, name, cluster)
        found = [
            *_check_access(clients, cluster, role, name),
            *_check_policies(role, name, configs),
        ]
        policy = configs.get("cleanup.policy", "not checked")
        summary = f"{name}: partitions: {partitions[role]}, cleanup policy: {policy}"
        yield from found or [Finding("ok", "topic", summary)]
    if partitions["work"] != partitions["changelog"]:
        yield Finding(
            "fault",
            "topic",
            f"{settings.name('work')} and {settings.name('changelog')} must have equally many "
            f"partitions, but would run with {partitions['work']} and {partitions['changelog']}. "
            "If they hold nothing yet, create them anew; if not, use another topics.prefix",
        )


def _missing(clients: Clients, cluster: ClusterMetadata, role: str, name: str) -> Finding:
    settings = clients.settings.topics
    lack = f"{name} is missing, or hidden from this user"
    if not settings.create:
        return Finding(
            "fault",
            "topic",
            f"{lack}, and topics.create is off: create it as docs/reference/topics.md says",
        )
    if refusal := refusal_to_create(clients.settings, role, cluster.topics, name):
        return Finding("fault", "topic", refusal)
    if (copies := settings.replication_factor or 1) > len(cluster.brokers):
        return Finding(
            "fault",
            "topic",
            f"{lack}, and cannot be created with {copies} copies: lower "
            f"topics.replication_factor to {len(cluster.brokers)}",
        )
    if role in INPUT_ROLES and getattr(settings, role):
        hint = spelling_hint(clients.settings, role, cluster.topics, name)
        return Finding("warning", "topic", f"{lack}, so it would begin empty. {hint}")
    return Finding("ok", "topic", f"{name} does not exist yet; the service will create it")


def _check_access(
    clients: Clients, cluster: ClusterMetadata, role: str, name: str
) -> Iterator[Finding]:
    partitions = cluster.topics[name].partitions
    if leaderless := sorted(number for number, at in partitions.items() if at.leader < 0):
        yield Finding(
            "fault", "topic", f"{name} has no leader for partitions {leaderless}: start its brokers"
        )
    if not clients.settings.topics.check:
        return
    with clients.explaining(f"describe {name}"):
        asked = clients.admin.describe_topics(
            TopicCollection([name]),
            include_authorized_operations=True,
            request_timeout=clients.timeout,
        )
        allowed = asked[name].result().authorized_operations
    needed = {"READ" if role in INPUT_ROLES else "WRITE"}
    if role in (*_INTERNAL, "start_offsets"):
        needed.add("READ")
    # A broker that does not report permissions gives none at all.
    if allowed and (lacking := needed - {operation.name for operation in allowed}):
        verbs = " or ".join(sorted(lacking)).lower()
        yield Finding(
            "fault",
            "topic",
            f"this user may not {verbs} {name}: grant the ACLs in docs/operating/security.md",
        )


def _check_policies(role: str, name: str, configs: dict[str, str]) -> Iterator[Finding]:
    if not configs:
        return

    def mend(key: str, value: object, harm: str, *, fault: bool = False) -> Finding:
        text = f"{name} has {key}={configs[key]}, under which {harm}: set it to {value}"
        return Finding("fault" if fault else "warning", "topic", text)

    wanted = CONFIGS.get(role, {}).get("cleanup.policy", "delete")
    if configs["cleanup.policy"] != wanted:
        harm = {
            "changelog": "Kafka discards the state",
            "posteriors": "a quiet course's posterior expires",
            "start_offsets": "it is forgotten where the service started",
        }.get(role, "Kafka keeps only the last record of each key")
        yield mend("cleanup.policy", wanted, harm, fault=role in _INTERNAL)
    if role == "work":
        for key in ("retention.ms", "retention.bytes"):
            if configs.get(key, "-1") != "-1":
                yield mend(key, -1, "a long stop loses unprocessed answers")
    lifetime = 1_000 * TOMBSTONE_LIFETIME_S
    if role == "changelog" and int(configs.get("delete.retention.ms", lifetime)) < lifetime:
        yield mend("delete.retention.ms", 2 * lifetime, "a restore can miss an erasure")
    for key in _ERASURE_TIMES if role in _INTERNAL else ():
        if key in CONFIGS[role] and int(configs.get(key, 0)) > int(CONFIGS[role][key]):
            yield mend(key, CONFIGS[role][key], "an erased id can outlast five days on the brokers")
    if (
        role not in INPUT_ROLES
        and int(configs.get("max.message.bytes", _RECORD_BYTES)) < _RECORD_BYTES
    ):
        yield mend("max.message.bytes", 1_048_588, "a large record stops the service")


def _configs(
    clients: Clients, kind: ResourceType, name: str, cluster: ClusterMetadata
) -> dict[str, str]:
    """Empty if they may not be read, which the service can do without."""
    if not clients.settings.topics.check:
        return {}
    resource = ConfigResource(kind, name)
    try:
        asked = clients.admin.describe_configs([resource], request_timeout=clients.timeout)
        entries = asked[resource].result()
    except KafkaException as error:
        if error.args[0].code() not in (KafkaError._TIMED_OUT, KafkaError._TRANSPORT):
            return {}
        # The first request that goes to an advertised address, and not to the bootstrap one.
        addresses = ", ".join(f"{broker.host}:{broker.port}" for broker in cluster.brokers.values())
        raise BrokerError(
            f"Kafka names its brokers as {addresses}, but one does not answer there: make that "
            "address reachable from here, or mend the brokers' advertised.listeners"
        ) from None
    return {key: entry.value for key, entry in entries.items() if entry.value is not None}
