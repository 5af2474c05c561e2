"""Avro's logical types, and the marks by which Kafka Connect and Debezium say the same.

Our readers go under names of our own, so they affect no other user of fastavro.
"""

import re
from decimal import Decimal
from typing import Any
from uuid import UUID

from fastavro.read import LOGICAL_READERS

_MILLIS = "streambma-millis"  # it has no reader: an integer is quicker, and knows no time zone
_NANOS = "streambma-nanos"
_DECIMAL = "streambma-decimal"
_UUID = "streambma-uuid"
_OURS = {
    "timestamp-millis": _MILLIS,
    "local-timestamp-millis": _MILLIS,
    "timestamp-nanos": _NANOS,
    "local-timestamp-nanos": _NANOS,
    "decimal": _DECIMAL,
    "org.apache.kafka.connect.data.Decimal": _DECIMAL,
    "io.debezium.data.VariableScaleDecimal": _DECIMAL,
    "uuid": _UUID,
}
_TIME_UNITS = {
    "date": "days",
    "org.apache.kafka.connect.data.Date": "days",
    "io.debezium.time.Date": "days",
    _MILLIS: "ms",
    "org.apache.kafka.connect.data.Timestamp": "ms",
    "io.debezium.time.Timestamp": "ms",
    "timestamp-micros": "us",
    "local-timestamp-micros": "us",
    "io.debezium.time.MicroTimestamp": "us",
    _NANOS: "ns",
    "io.debezium.time.NanoTimestamp": "ns",
}
_USUAL_UUID = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")
# Turning bytes into digits takes quadratic time, and no id or number needs this many.
_MAX_DECIMAL_BYTES = 1_000


def with_our_readers(node: dict[str, Any]) -> dict[str, Any]:
    """One JSON object of a schema, under the logical type by which it is to be read."""
    for mark in _marks(node):
        if mark in _OURS:
            node["logicalType"] = _OURS[mark]
            break
    return node


def time_unit(node: dict[str, Any]) -> str | None:
    """That of an integer which is marked as a time since 1970."""
    units = [_TIME_UNITS[mark] for mark in _marks(node) if mark in _TIME_UNITS]
    return units[0] if units and node["type"] in ("int", "long") else None


def is_converted(node: dict[str, Any]) -> bool:
    """Whether decoding turns the value into one of another type."""
    return f"{node['type']}-{node.get('logicalType')}" in LOGICAL_READERS


def _marks(node: dict[str, Any]) -> list[str]:
    return [mark for key in ("logicalType", "connect.name") if type(mark := node.get(key)) is str]


def _decimal(unscaled: bytes, scale: int) -> Decimal:
    if len(unscaled) > _MAX_DECIMAL_BYTES or abs(scale) > _MAX_DECIMAL_BYTES:
        raise OverflowError
    return Decimal(f"{int.from_bytes(unscaled, signed=True)}E{-scale}")


def _scaled(unscaled: bytes, node: dict[str, Any], *_: object) -> Decimal:
    scale = node.get("scale", node.get("connect.parameters", {}).get("scale", 0))
    return _decimal(unscaled, int(scale))


def _uuid(value: str | bytes, *_: object) -> UUID | str | bytes:
    """A value that is no UUID stays as it is, and so does text that needs no change."""
    if isinstance(value, str) and _USUAL_UUID.fullmatch(value):
        return value
    try:
        return UUID(value) if isinstance(value, str) else UUID(bytes=value)
    except ValueError:
        return value


_READERS: dict[str, Any] = {
    f"long-{_NANOS}": lambda nanos, *_: nanos // 1_000_000,
    f"bytes-{_DECIMAL}": _scaled,
    f"fixed-{_DECIMAL}": _scaled,
    f"record-{_DECIMAL}": lambda parts, *_: _decimal(parts["value"], parts["scale"]),
    f"string-{_UUID}": _uuid,
    f"fixed-{_UUID}": _uuid,
}
LOGICAL_READERS.update(_READERS)
