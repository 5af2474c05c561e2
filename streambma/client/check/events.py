"""Try the latest input events against the decoder and the field mapping."""

from collections.abc import Iterator

from confluent_kafka import Message
from confluent_kafka.admin import ClusterMetadata

from streambma.client.check.finding import Finding
from streambma.client.check.refusals import Refusals, listed
from streambma.client.check.responses import ResponseTrial
from streambma.ingest.events.extraction import too_large
from streambma.ingest.events.requests import RequestReader
from streambma.ingest.events.survey import leaves
from streambma.kafka.admin import high_watermarks
from streambma.kafka.clients import Clients
from streambma.kafka.names import spelling_hint
from streambma.kafka.reader import peek
from streambma.kafka.responses import find_responses
from streambma.learner.pipeline.resent import Address
from streambma.settings.sections import Settings
from streambma.wire.avro.framing import Decoder
from streambma.wire.avro.registry import Registry, RegistryUnavailableError
from streambma.wire.avro.schemas import own_schemas
from streambma.wire.rejection import Reason, RejectedError

_EACH_PARTITION = 20


def check_events(
    clients: Clients, cluster: ClusterMetadata, registry: Registry | None
) -> Iterator[Finding]:
    topics = clients.settings.topics
    responses = [*topics.names("responses"), *find_responses(topics, cluster.topics)]
    roles = dict.fromkeys(responses, "responses") | {topics.name("requests"): "requests"}
    for topic, role in roles.items():
        messages = []
        if topic in cluster.topics:
            messages = latest(clients, cluster, topic, _EACH_PARTITION)
        if role == "requests":
            messages = [message for message in messages if Address.of(message) is None]
        if messages:
            try:
                if role == "responses":
                    yield from ResponseTrial(clients.settings, registry, topic, messages).findings()
                else:
                    yield from _try_requests(clients.settings, registry, topic, messages)
            except RegistryUnavailableError as error:
                yield Finding("fault", "events", f"those of {topic} cannot be decoded: {error}")
        elif topic in cluster.topics and getattr(clients.settings.topics, role):
            hint = spelling_hint(clients.settings, role, cluster.topics, topic)
            yield Finding("warning", "events", f"{topic} has none to try. {hint}")
        elif role == "responses" and (len(set(responses)) == 1 or topic != topics.name(role)):
            yield Finding(
                "warning", "events", f"{topic} has none to try: check again once it has some"
            )


def latest(clients: Clients, cluster: ClusterMetadata, topic: str, each: int) -> list[Message]:
    """Those among the last offsets of each partition."""
    with clients.explaining(f"read {topic}"):
        ends = high_watermarks(clients, topic, cluster.topics[topic].partitions)
        starts = {number: max(end - each, 0) for number, end in ends.items()}
        return peek(clients, topic, starts, each)


def _try_requests(
    settings: Settings, registry: Registry | None, topic: str, messages: list[Message]
) -> Iterator[Finding]:
    decoder = Decoder(own_schemas("requests"), registry)
    reader = RequestReader(settings)
    refusals = Refusals()
    for message in messages:
        record = {}
        try:
            if len(message) > settings.limits.message_bytes:
                raise too_large(len(message), settings.limits.message_bytes)
            record = decoder.decode(message.value())[1]
            reader.request(record)
        except RejectedError as error:
            remedy = f"Have the producer send it. The event has {listed(dict(leaves(record)))}"
            refusals.add(message, error, remedy if error.reason is Reason.MISSING_FIELD else None)
    sample = f"of the latest {len(messages)} in {topic}"
    yield from refusals.findings(sample)
    if usable := len(messages) - len(refusals):
        yield Finding("ok", "events", f"{usable} {sample} can be used")
