"""Today's schemas and those of every release can read each other's records.

tests/fixtures/schemas has a copy of schemas/ for each version. A released one is never edited,
so a schema that is added between releases has its copy in the coming version's folder.
"""

import copy
import io
import json
import random
import tomllib
from datetime import UTC, datetime
from pathlib import Path

import fastavro
import pytest
from fastavro.read import SchemaResolutionError

from tests.broker import wire

RELEASES = Path(__file__).parents[2] / "fixtures" / "schemas"
OPTIONAL = {"name": "added", "type": "int", "default": 0}
PLAIN = {
    "null": None,
    "boolean": True,
    "int": 2**31 - 1,
    "long": 2**53 + 1,
    "double": 0.1,
    "string": "é",
    "bytes": b"\xff",
}


def read(path):
    return json.loads(path.read_bytes())


def example(node, named, chance):
    """A value of this type. No array or map is empty, so that every part of a schema is met."""
    if isinstance(node, list):
        return example(chance.choice(node), named, chance)
    if isinstance(node, str):
        return PLAIN[node] if node in PLAIN else example(named[node], named, chance)
    match node:
        case {"type": "record", "fields": fields}:
            return {field["name"]: example(field["type"], named, chance) for field in fields}
        case {"type": "array", "items": items}:
            return [example(items, named, chance)]
        case {"type": "map", "values": values}:
            return {"key": example(values, named, chance)}
        case {"type": "enum", "symbols": symbols}:
            return chance.choice(symbols)
        case {"logicalType": "timestamp-millis"}:
            return datetime(2024, 1, 31, tzinfo=UTC)
    return example(node["type"], named, chance)


def exchanged(writer, reader):
    """Records as they were written, each with what the reader makes of it."""
    named, chance = {}, random.Random(0)
    writer, reader = fastavro.parse_schema(writer, named), fastavro.parse_schema(reader)
    for _ in range(100):
        record = example(writer, named, chance)
        body = io.BytesIO(wire.body_of(writer, record))
        yield record, fastavro.schemaless_reader(body, writer, reader)


def holds(whole, part):
    if isinstance(whole, dict) and isinstance(part, dict):
        return all(name in whole and holds(whole[name], value) for name, value in part.items())
    if isinstance(whole, list) and isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


def breakage(old, new):
    """Avro alone would let an optional field be renamed, and its values be lost."""
    try:
        if not all(holds(found, written) for written, found in exchanged(old, new)):
            return "a new reader loses values"
    except SchemaResolutionError:
        return "a new reader fails"
    try:
        if not all(holds(written, found) for written, found in exchanged(new, old)):
            return "an old reader loses values"
    except SchemaResolutionError:
        return "an old reader fails"
    return None


def schemas_in(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*.avsc")}


def version_of(folder):
    return tuple(map(int, folder.name.split(".")))


def test_this_version_has_a_copy_of_every_schema():
    project = tomllib.loads((wire.SCHEMAS.parent / "pyproject.toml").read_text())["project"]
    copies = RELEASES / project["version"]
    held = schemas_in(copies)
    if (coming := max(RELEASES.iterdir(), key=version_of)) != copies:
        held |= schemas_in(coming)
    assert held == schemas_in(wire.SCHEMAS), f"copy what is missing from schemas/ to {coming}"


@pytest.mark.parametrize("released", sorted(schemas_in(RELEASES)))
def test_a_schema_is_compatible_both_ways_with_its_released_copy(released):
    name = released.partition("/")[2]
    assert breakage(read(RELEASES / released), read(wire.SCHEMAS / name)) is None


@pytest.mark.parametrize("name", ["posterior", "prediction", "ranking", "work"])
def test_what_edition_2_writes_is_compatible_both_ways_with_edition_1(name):
    newer = read(wire.SCHEMAS / "edition-2" / f"{name}.avsc")
    assert breakage(read(RELEASES / "0.1.0" / f"{name}.avsc"), newer) is None


@pytest.mark.parametrize("older", ["0.1.0", "0.2.0/edition-2"])
@pytest.mark.parametrize("name", ["posterior", "prediction", "ranking"])
def test_what_edition_3_writes_is_compatible_both_ways_with_earlier_editions(name, older):
    newer = read(wire.SCHEMAS / "edition-3" / f"{name}.avsc")
    assert breakage(read(RELEASES / older / f"{name}.avsc"), newer) is None


@pytest.mark.parametrize("name", ["student_response", "ranking_request"])
def test_the_input_schemas_of_edition_2_read_those_of_edition_1(name):
    newer = read(wire.SCHEMAS / "edition-2" / f"{name}.avsc")
    older = read(RELEASES / "0.1.0" / f"{name}.avsc")
    assert all(holds(found, written) for written, found in exchanged(older, newer))


def field(record, name):
    return next(one for one in record["fields"] if one["name"] == name)


def problem(ranking):
    return field(ranking, "problems")["type"]["items"]


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda s: problem(s)["fields"].insert(0, OPTIONAL), None),
        (lambda s: s["fields"].reverse(), None),
        (lambda s: problem(s)["fields"].append({"name": "a", "type": "int"}), "a new reader fails"),
        (lambda s: s.update(name="Reply"), "a new reader fails"),
        (lambda s: field(s, "n").update(type="int"), "a new reader fails"),
        (lambda s: field(s, "student_id").update(name="pupil_id"), "a new reader loses values"),
        (lambda s: problem(s)["fields"].pop(), "a new reader loses values"),
        (lambda s: field(s, "level").update(type=["null", "double"]), "an old reader fails"),
        (lambda s: field(s, "status")["type"]["symbols"].append("A"), "an old reader loses values"),
    ],
)
def test_the_check_tells_safe_changes_from_breaking_ones(change, expected):
    old = read(RELEASES / "0.1.0" / "ranking.avsc")
    new = copy.deepcopy(old)
    change(new)
    assert breakage(old, new) == expected
