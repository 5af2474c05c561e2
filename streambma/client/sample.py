"""Sample a user's topic, propose how to read it, and try that on the sample."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from confluent_kafka import Message

from streambma.client.check.events import latest
from streambma.client.check.finding import Finding
from streambma.client.check.refusals import listed
from streambma.client.check.responses import ResponseTrial
from streambma.errors import InputError
from streambma.ingest.events.bodies import VALUE_ID_HEADER
from streambma.ingest.events.mapping import ResponseReader
from streambma.ingest.events.proposal import Proposal, propose_mapping
from streambma.ingest.events.survey import survey
from streambma.kafka.clients import Clients
from streambma.kafka.names import spelling_hint
from streambma.settings.responses import TYPE, ResponseSettings
from streambma.settings.sections import Settings
from streambma.wire.avro.registry import Registry
from streambma.wire.avro.schemas import is_own_response
from streambma.wire.headers import raw_headers
from streambma.wire.rejection import Reason

_SAMPLE = 1_000
_LEAST_EACH_PARTITION = 20
_NEEDED = ("student", "problem", "correct")
_REMEDIES = {
    Reason.BAD_FRAMING: "If they are bare Avro bodies, name their schema with --bare-schema",
    Reason.UNKNOWN_SCHEMA: "Name their registry with --registry, or their schema with --schema",
    Reason.BAD_AVRO: "See that the registry or the schema is the producer's",
}


class Advice(NamedTuple):
    """`lacking` has the needed roles for which no field was found."""

    proposal: Proposal
    schema_id_header: str | None
    lacking: list[str]
    findings: list[Finding]


def sample_topic(settings: Settings, topic: str) -> list[Message]:
    clients = Clients(settings)
    cluster = clients.connect()
    if topic not in cluster.topics:
        hint = spelling_hint(settings, "responses", cluster.topics)
        hint = hint.replace("topics.responses", "--topic")
        raise InputError(f"{topic} is missing, or hidden from this user. {hint}")
    each = max(_SAMPLE // len(cluster.topics[topic].partitions), _LEAST_EACH_PARTITION)
    if not (messages := latest(clients, cluster, topic, each)):
        raise InputError(f"{topic} has no events to sample: try again once it has some")
    return messages


def advise(settings: Settings, topic: str, messages: Sequence[Message]) -> Advice:
    registry = Registry.of(settings.registry)
    if any(VALUE_ID_HEADER in dict(raw_headers(message)) for message in messages):
        header = settings.responses.schema_id_header or VALUE_ID_HEADER
        settings = _with(settings, schema_id_header=header)
    reader = ResponseReader(settings, registry)
    table = reader.read(messages).table
    if len(table.faults) == len(messages):
        reason = Counter(fault.reason for fault in table.faults.values()).most_common(1)[0][0]
        fault = next(fault for fault in table.faults.values() if fault.reason is reason)
        remedy = _REMEDIES.get(reason, "Name another topic")
        raise InputError(f"none of the latest events in {topic} can be decoded: {fault}. {remedy}")
    surveyed = survey(settings, reader.writers, messages)
    schemas = [(schema, rows) for schema, rows in table.schemas if not is_own_response(schema)]
    events = [surveyed[row] for _, rows in schemas for row in rows if surveyed[row].get(TYPE)]
    has_tombstones = any(message.value() is None for message in messages)
    has_union = any(not schema.is_record for schema, _ in schemas)
    proposal = propose_mapping(events, expects_others=has_tombstones or has_union)
    if lacking := [role for role in _NEEDED if events and role not in proposal.fields]:
        names = listed({name: True for event in events for name in event})
        text = (
            f"no field seems to hold {' or '.join(lacking)}: set that under [responses.fields]. "
            f"The events have {names}"
        )
        findings = [Finding("fault", "events", text)]
    else:
        mapped = _with(
            settings, fields=proposal.fields, where=proposal.where, pass_mark=proposal.pass_mark
        )
        findings = list(ResponseTrial(mapped, registry, topic, messages).findings())
    return Advice(proposal, settings.responses.schema_id_header, lacking, findings)


def _with(settings: Settings, **changes: Any) -> Settings:
    given = settings.responses.model_dump(exclude_unset=True) | changes
    return settings.model_copy(update={"responses": ResponseSettings(**given)})
