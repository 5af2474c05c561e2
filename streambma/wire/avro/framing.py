"""Avro values in their two framings.

Confluent wire format:        00, the schema's id in 4 big-endian bytes, the body
Avro single-object encoding:  C3 01, the schema's fingerprint in 8 bytes, the body
"""

import time
from collections.abc import Iterable
from io import BytesIO
from typing import Any
from uuid import UUID

from fastavro import schemaless_reader, schemaless_writer

from streambma.settings.sections import Settings
from streambma.wire.avro.registry import Registry
from streambma.wire.avro.schemas import Schema, own_schema
from streambma.wire.rejection import Reason, RejectedError

SINGLE_OBJECT = b"\xc3\x01"
# An id that the registry lacks is asked for again after this long, as it may have been added.
_MISS_LIFETIME_S = 30.0
_MAX_CACHED = 1_000


class Encoder:
    def __init__(self, schema: Schema, schema_id: int | None = None) -> None:
        self.schema = schema
        self.header = SINGLE_OBJECT + schema.fingerprint
        if schema_id is not None:
            self.header = b"\0" + schema_id.to_bytes(4)

    @classmethod
    def for_topic(cls, role: str, settings: Settings, registry: Registry | None) -> "Encoder":
        schema = own_schema(role, settings.edition)
        return cls(
            schema, registry.register(settings.topics.name(role), schema) if registry else None
        )

    def encode(self, record: dict[str, Any]) -> bytes:
        buffer = BytesIO()
        buffer.write(self.header)
        schemaless_writer(buffer, self.schema.holder, {"value": record})
        return buffer.getvalue()


class Writers:
    """Finds a writer's schema: a known one, or one from the registry.

    It raises RejectedError, or RegistryUnavailableError if the schema may yet be found.
    """

    def __init__(self, known: Iterable[Schema], registry: Registry | None = None) -> None:
        self._by_prefix = {SINGLE_OBJECT + schema.fingerprint: schema for schema in known}
        self._by_id: dict[int | UUID, Schema] = {}
        self._registry = registry
        self._misses: dict[int | UUID, tuple[float, str]] = {}

    def knows(self, value: bytes) -> bool:
        """Whether the value begins with a known schema's fingerprint."""
        return value[:10] in self._by_prefix

    def of_prefix(self, value: bytes | None, part: str = "value") -> Schema:
        if not value:
            raise RejectedError(Reason.EMPTY, f"the {part} is null or empty")
        if schema := self._by_prefix.get(value[:10]):
            return schema
        if value[0] and not value.startswith(SINGLE_OBJECT):
            seen = (
                "looks like JSON"
                if value.lstrip()[:1] in (b"{", b"[")
                else f"begins {value[:2].hex(' ')}"
            )
            raise RejectedError(
                Reason.BAD_FRAMING,
                f"the {part} {seen}, but Avro begins 00 (Confluent) or c3 01 (single-object)",
            )
        if len(value) < _prefix_length(value):
            raise RejectedError(Reason.BAD_FRAMING, f"the {part} ends within its header")
        if value[0]:
            raise RejectedError(
                Reason.UNKNOWN_SCHEMA,
                f"no schema has the fingerprint {value[2:10].hex()}: add it to responses.schemas",
            )
        return self.of_id(int.from_bytes(value[1:5]))

    def of_id(self, schema_id: int | UUID) -> Schema:
        if schema := self._by_id.get(schema_id):
            return schema
        expiry, cause = self._misses.get(schema_id, (0.0, "no registry is set (registry.url)"))
        if self._registry is not None and expiry < time.monotonic():
            try:
                schema = self._by_id[schema_id] = self._registry.schema(schema_id)
                return schema
            except ValueError as error:
                if len(self._misses) >= _MAX_CACHED:
                    self._misses.clear()
                cause = str(error)
                self._misses[schema_id] = (time.monotonic() + _MISS_LIFETIME_S, cause)
        raise RejectedError(Reason.UNKNOWN_SCHEMA, f"schema id {schema_id} cannot be used: {cause}")


class Decoder:
    """Reads the whole of a record, with its writer's schema."""

    def __init__(self, known: Iterable[Schema], registry: Registry | None = None) -> None:
        self._writers = Writers(known, registry)

    def decode(self, value: bytes | None) -> tuple[Schema, dict[str, Any]]:
        """Raises RejectedError, or RegistryUnavailableError if the value may yet be fine."""
        value = value or b""
        schema = self._writers.of_prefix(value)
        # fastavro has no limit on depth.
        if schema.is_recursive or not schema.is_record:
            cause = "it holds itself" if schema.is_recursive else "it is not a record"
            raise RejectedError(Reason.UNKNOWN_SCHEMA, f"{schema.name} cannot be used: {cause}")
        buffer = BytesIO(value)
        buffer.seek(_prefix_length(value))
        try:
            held: Any = schemaless_reader(buffer, schema.holder)
        except Exception as error:  # fastavro raises whatever the bad bytes happen to cause
            cause = "it is cut off" if isinstance(error, EOFError) else type(error).__name__
            raise RejectedError(
                Reason.BAD_AVRO, f"the body is not a {schema.name}: {cause}"
            ) from None
        if extra := len(value) - buffer.tell():
            raise RejectedError(Reason.BAD_AVRO, f"{extra} bytes follow the {schema.name}")
        return schema, held["value"]


def _prefix_length(value: bytes) -> int:
    return 10 if value[0] else 5
