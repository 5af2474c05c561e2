"""Our own schemas, and those of other writers."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import fastavro
from fastavro.schema import fingerprint, to_parsing_canonical_form

from streambma.course.editions import EDITIONS, FIRST
from streambma.errors import SettingsError
from streambma.settings.responses import ResponseSettings
from streambma.wire.avro.logical import with_our_readers
from streambma.wire.avro.walk import MAX_NESTING

# The record on each topic.
_FILES = {
    "responses": "student_response",
    "requests": "ranking_request",
    "posteriors": "posterior",
    "predictions": "prediction",
    "rankings": "ranking",
    "work": "work",
    "change": "change",
    "bank_part": "bank_part",
    "incomplete_work": "incomplete_work",
}


@dataclass(frozen=True, eq=False)
class Schema:
    text: str
    name: str
    parsed: Any
    holder: Any  # for fastavro: see `held`
    named: dict[str, Any]  # its records, enums and fixed types, by their full names
    fingerprint: bytes  # CRC-64-AVRO of the canonical form, little-endian, as it is framed
    is_recursive: bool

    @classmethod
    def parse(
        cls, text: str, references: Sequence[str] = (), *, to_write: bool = False
    ) -> "Schema":
        """Raises ValueError for a schema that is invalid, or unsafe to decode with."""
        hook = with_our_readers if to_write else _without_default
        try:
            named: dict[str, Any] = {}
            for reference in (*references, text):
                holder = held(json.loads(reference, object_hook=hook), named)
            parsed = holder["fields"][0]["type"]
            canonical = to_parsing_canonical_form(holder).partition('"value","type":')[2][:-3]
        except Exception as error:  # fastavro raises many types for a malformed schema
            raise ValueError(f"it is not an Avro schema ({error!r:.200})") from None
        shape = _Shape(named)
        try:
            shape.measure(parsed)
        except (TypeError, RecursionError) as error:
            raise ValueError(f"it is not an Avro schema ({error!r:.200})") from None
        mark = bytes.fromhex(fingerprint(canonical, "CRC-64-AVRO"))
        return cls(text, _name(parsed), parsed, holder, named, mark, shape.is_recursive)

    @property
    def is_record(self) -> bool:
        return isinstance(self.parsed, dict) and self.parsed["type"] == "record"

    def resolved(self, node: Any) -> Any:
        """The definition of a type that may be given by its name."""
        return (self.named.get(node) or {"type": node}) if isinstance(node, str) else node


def held(node: Any, named: dict[str, Any]) -> Any:
    """A type, parsed as the field `value` of a record, which has the same encoding.

    fastavro keeps a schema's named types only with a record at its top.
    """
    holder = {"type": "record", "name": "_Holder", "fields": [{"name": "value", "type": node}]}
    return fastavro.parse_schema(holder, named)


@cache
def own_schema(role: str, edition: int = FIRST.number) -> Schema:
    """An edition's folder holds only the schemas that it changes."""
    package = Path(__file__).parents[2]
    # A wheel holds the folder inside the package; a checkout has it at the top.
    folder = package / "schemas" if (package / "schemas").is_dir() else package.parent / "schemas"
    if edition != FIRST.number:
        folder /= f"edition-{edition}"
    path = folder / f"{_FILES[role]}.avsc"
    if edition != FIRST.number and not path.exists():
        return own_schema(role, edition - 1)
    return Schema.parse(path.read_text(encoding="utf-8"), to_write=True)


def own_schemas(role: str) -> list[Schema]:
    """Those of every edition. Each edition reads them all."""
    return [own_schema(role, edition) for edition in EDITIONS]


def is_own_response(schema: Schema) -> bool:
    return any(schema.fingerprint == own.fingerprint for own in own_schemas("responses"))


def response_schemas(settings: ResponseSettings) -> list[Schema]:
    """Ours, and the user's."""
    users = [read_schema(path, "responses.schemas") for path in settings.schemas]
    if settings.bare_schema:
        users.append(read_schema(settings.bare_schema, "responses.bare_schema"))
    return [*own_schemas("responses"), *users]


def read_schema(path: Path, setting: str) -> Schema:
    try:
        return Schema.parse(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"{setting}: cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise SettingsError(f"{setting}: {path} cannot be used: {error}") from None


def _without_default(node: dict[str, Any]) -> dict[str, Any]:
    """Reading by a writer's schema needs none, and many that are in use do not fit their types."""
    node.pop("default", None)
    return with_our_readers(node)


def _name(node: Any) -> str:
    if isinstance(node, list):
        return " or ".join(map(_name, node))
    return node if isinstance(node, str) else str(node.get("name", node["type"]))


class _Shape:
    """Refuses schemas under which a few bytes could cost unbounded time, stack or memory.

    A type's *excess* is the most that the values it yields can outnumber eight for each byte it
    reads. Only nulls and records take no bytes, so an ordinary type's excess is negative. A record
    that holds itself has no such bounds, so `walk` counts its steps and its depth as well.
    """

    def __init__(self, named: dict[str, Any]) -> None:
        self._named = named
        self.is_recursive = False
        self._records: dict[str, tuple[int, int] | None] = {}

    def measure(self, node: Any) -> tuple[int, int]:
        """The nesting depth of a type, and its excess."""
        if isinstance(node, str):
            return self.measure(self._named.get(node) or {"type": node})
        if isinstance(node, list):
            depths, excesses = zip((0, 0), *map(self.measure, node), strict=True)
            return max(depths), max(excesses) - 8
        depth = 0
        excess = -7
        kind = node["type"]
        if kind in ("record", "error"):
            depth, excess = self._record(node)
        elif kind in ("array", "map"):
            depth, each = self.measure(node["items" if kind == "array" else "values"])
            depth += 1
            if each > (0 if kind == "array" else 7):
                raise ValueError(f"the items of its {kind} take almost no bytes")
        elif kind == "null" or (kind == "fixed" and node["size"] <= 0):
            excess = 1
        if depth > MAX_NESTING:
            raise ValueError(f"it is nested more than {MAX_NESTING} deep")
        if excess > 1_000:
            raise ValueError("it has over 1,000 fields that take no bytes")
        return depth, excess

    def _record(self, node: dict[str, Any]) -> tuple[int, int]:
        name = node["name"]
        if name not in self._records:
            self._records[name] = None
            fields = (self.measure(field["type"]) for field in node["fields"])
            depths, excesses = zip((0, 1), *fields, strict=True)
            self._records[name] = (1 + max(depths), sum(excesses))
        if (measured := self._records[name]) is None:
            self.is_recursive = True
            return 0, 0
        return measured
