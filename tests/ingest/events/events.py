"""Users' events as messages, and what the reader makes of them."""

import json
import tempfile
from pathlib import Path

from confluent_kafka import Message

from streambma.ingest.events.mapping import ResponseReader
from streambma.settings.sections import Settings
from streambma.wire.rejection import RejectedError
from tests.broker import wire


def message(value, offset=0, topic="streambma.responses", **parts):
    return Message(topic, 0, offset, value=value, **parts)


def framed(schema, event):
    return wire.header_of(schema) + wire.body_of(schema, event)


def reader(*schemas, registry=None, **settings):
    """One that knows these schemas, as files."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{number}.avsc") for number in range(len(schemas))]
        for file, schema in zip(files, schemas, strict=True):
            file.write_text(json.dumps(schema))
        settings["responses"] = {"schemas": files} | settings.get("responses", {})
        return ResponseReader(Settings(**settings), registry)


def read(schema, events, **settings):
    """The outcome of each event."""
    messages = [message(framed(schema, event)) for event in events]
    return reader(schema, **settings).read(messages).outcomes()


def answer_of(outcome):
    if isinstance(outcome, RejectedError):
        raise outcome
    return outcome
