"""What a cell holds: for which path it was found, and how its bytes become a value."""

from collections.abc import Callable
from functools import cache
from io import BytesIO
from typing import Any, NamedTuple

import fastavro
import numpy as np

from streambma.wire.avro.logical import is_converted, time_unit
from streambma.wire.avro.schemas import Schema, held
from streambma.wire.rejection import Reason, RejectedError

# The forms that can be checked a column at a time. UNKNOWN is that of a value which was not read.
UNKNOWN, ABSENT, NULL, TEXT, INTEGER, DOUBLE, FLOAT, OTHER = range(8)
_FORMS = {
    "null": NULL,
    "string": TEXT,
    "int": INTEGER,
    "long": INTEGER,
    "double": DOUBLE,
    "float": FLOAT,
}


class Kind(NamedTuple):
    """`read` takes a cell's bytes and its number. It raises RejectedError."""

    path: str
    form: int
    read: Callable[[bytes, int], Any] = lambda octets, number: None
    time_unit: str | None = None

    @classmethod
    def of(cls, path: str, node: dict[str, Any], schema: Schema) -> "Kind":
        form = OTHER if is_converted(node) else _FORMS.get(node["type"], OTHER)
        if form == NULL:
            return cls(path, form)
        if form == INTEGER:
            return cls.integer(path, time_unit(node))
        if node["type"] in ("record", "error") and not is_converted(node):
            return cls(path, form, lambda octets, number: {})
        return cls(path, form, _reader(path, node, schema), time_unit(node))

    @classmethod
    def integer(cls, path: str, unit: str | None = None) -> "Kind":
        return cls(path, INTEGER, lambda octets, number: number, unit)

    @classmethod
    def type_name(cls, path: str, node: dict[str, Any]) -> "Kind":
        """It is read as a list: the name with its namespace, and without."""
        name = node.get("name", node["type"]) if "fields" in node else node["type"]
        return cls(path, OTHER, lambda octets, number: [name, name.rpartition(".")[2]])

    @classmethod
    def raw(cls, path: str) -> "Kind":
        """A key or a header, whose bytes are all its own. They are text, if they can be."""

        def read(octets: bytes, number: int) -> str | bytes:
            try:
                return octets.decode()
            except UnicodeDecodeError:
                return octets

        return cls(path, TEXT, read)


class Kinds(list[Kind]):
    """Cells name their kind by its place here."""

    forms = np.empty(0, np.int8)

    def add(self, kind: Kind) -> int:
        self.append(kind)
        self.forms = np.append(self.forms, np.int8(kind.form))
        return len(self) - 1


def _by_name(node: Any) -> Any:
    """With a reference in place of each named type's definition."""
    if isinstance(node, list):
        return [_by_name(branch) for branch in node]
    if isinstance(node, str):
        return node
    if node["type"] in ("record", "error", "enum", "fixed"):
        return node["name"]
    return node | {key: _by_name(node[key]) for key in ("items", "values") if key in node}


def _reader(path: str, node: dict[str, Any], schema: Schema) -> Callable[[bytes, int], Any]:
    @cache
    def alone() -> Any:
        return held(_by_name(node), dict(schema.named))

    is_plain_text = node["type"] == "string" and not is_converted(node)

    def read(octets: bytes, number: int) -> Any:
        if is_plain_text and number >= 0:
            return octets[len(octets) - number :].decode()
        try:
            record: Any = fastavro.schemaless_reader(BytesIO(octets), alone())
        except Exception as error:  # fastavro raises whatever the bad bytes happen to cause
            cause = "not UTF-8" if isinstance(error, UnicodeError) else "not a value of its type"
            raise RejectedError(Reason.BAD_AVRO, f"{path} is {cause}") from None
        return record["value"]

    return read
