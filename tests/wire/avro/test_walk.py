"""The compiled reader against fastavro, on random schemas, values, paths and mangled bytes."""

import io
import json
import random
import subprocess
import sys

import fastavro
import numpy as np
import pytest

from streambma.ingest.events.batch_column import BatchColumn
from streambma.ingest.events.extraction import Extractor
from streambma.settings.responses import ResponseSettings
from streambma.wire.avro import kinds
from streambma.wire.avro.framing import Writers
from streambma.wire.avro.schemas import Schema
from streambma.wire.avro.spans import END, START, Spans, distinct
from streambma.wire.rejection import Reason
from tests.broker import wire
from tests.ingest.events.events import message
from tests.wire.schemas import array, record

ABSENT = "absent"
KEYS = ("a", "b", "é")
PLAIN = {
    "null": lambda chance: None,
    "boolean": lambda chance: chance.random() < 0.5,
    "long": lambda chance: chance.choice([0, -1, 64, 2**63 - 1, -(2**63), chance.getrandbits(40)]),
    "double": lambda chance: chance.gauss(0, 1e3),
    "float": lambda chance: chance.randrange(-99, 99) / 4,
    "string": lambda chance: chance.choice(["", "x", "ü", "long" * 40]),
    "bytes": lambda chance: chance.randbytes(chance.randrange(3)),
}


def some_type(chance, names, depth):
    """`names` gathers the named types. Any record may come back within itself."""
    sort = chance.randrange(8 if depth else 3)
    name = f"T{len(names)}"
    if sort < 2:
        return chance.choice(list(PLAIN)[1:])
    if sort == 2:
        more = chance.choice(
            [{"type": "fixed", "size": 9}, {"type": "enum", "symbols": ["A", "B"]}]
        )
        return names.setdefault(name, more | {"name": name})
    if sort == 3:
        return array(some_type(chance, names, depth - 1))
    if sort == 4:
        return {"type": "map", "values": some_type(chance, names, depth - 1)}
    if sort == 5:
        other = chance.choice(list(names)) if chance.random() < 0.5 else some_type(chance, names, 0)
        return chance.sample(["null", other], 2)
    return some_record(chance, names, depth - 1)


def some_record(chance, names, depth):
    made = names[f"T{len(names)}"] = record(f"T{len(names)}")
    fields = {key: some_type(chance, names, depth) for key in "abc"[: chance.randint(1, 3)]}
    made["fields"] = record("", **fields)["fields"]
    return made


def some_value(chance, kind, names, depth=0):
    if isinstance(kind, list):
        return some_value(chance, "null" if depth > 5 else chance.choice(kind), names, depth)
    if isinstance(kind, str) and kind in PLAIN:
        return PLAIN[kind](chance)
    kind = names[kind] if isinstance(kind, str) else kind

    def inner(of):
        return some_value(chance, of, names, depth + 1)

    match kind["type"]:
        case "fixed":
            return chance.randbytes(9)
        case "enum":
            return chance.choice("AB")
        case "array":
            return [inner(kind["items"]) for _ in range(chance.randrange(3))]
        case "map":
            return {key: inner(kind["values"]) for key in chance.sample(KEYS, chance.randrange(3))}
    return {field["name"]: inner(field["type"]) for field in kind["fields"]}


def some_steps(chance, value):
    """Mostly those that lead somewhere in this value."""
    steps = []
    while isinstance(value, dict | list) and value and (not steps or chance.random() < 0.9):
        steps.append(chance.choice(list(value if isinstance(value, dict) else range(len(value)))))
        value = value[steps[-1]]
    return steps + chance.choice([[], [], [], ["a"], [0]])


def followed(value, steps):
    for step in steps:
        if value is None:
            return None
        is_there = isinstance(value, dict) and step in value
        if not (is_there or (type(value) is list and type(step) is int and step < len(value))):
            return ABSENT
        value = value[step]
    return "nested" if isinstance(value, dict) else value


def extracted(kind, bodies, paths):
    """For each body its fault, or its values."""
    writers = Writers([Schema.parse(json.dumps(kind))])
    prefix = wire.header_of(kind)
    extractor = Extractor(ResponseSettings(), writers, lambda schema: paths)
    table = extractor.extract([message(prefix + body) for body in bodies], 10**6)
    rows = [[] for _ in bodies]
    faults = dict(table.faults)
    for cells in table.cells:
        column = BatchColumn(table.data, cells, table.kinds, faults)
        codes, values = column.checked(lambda value, path: value, None)
        for row, code, form in zip(rows, codes, column.forms, strict=True):
            row.append(ABSENT if form == kinds.ABSENT else followed(values[code], []))
    return [faults.get(number, row) for number, row in enumerate(rows)]


def mangled(chance, body):
    at = chance.randrange(len(body))
    piece = chance.choice([b"", b"\1", b"\xff" * 12, b"\xfe" * 9 + b"\1", chance.randbytes(1)])
    return body[:at] + piece + body[at + chance.choice([0, 1, 1, len(body)]) :]


def test_it_finds_what_fastavro_finds_and_refuses_what_that_cannot_read():
    chance = random.Random(0)
    found = refused = 0
    for _ in range(150):
        names = {}
        kind = some_record(chance, names, 3)
        parsed = fastavro.parse_schema(kind)
        values = [some_value(chance, kind, names) for _ in range(6)]
        routes = [some_steps(chance, value) for value in values]
        paths = ["".join(f"[{s}]" if type(s) is int else f".{s}" for s in r)[1:] for r in routes]
        sound = [wire.body_of(parsed, value) for value in values]
        bodies = [*sound, *(mangled(chance, body) for body in sound * 2)]
        for body, outcome in zip(bodies, extracted(kind, bodies, paths), strict=True):
            buffer = io.BytesIO(body)
            if not isinstance(outcome, list):
                assert body not in sound, outcome
                refused += 1
                continue
            try:
                value = fastavro.schemaless_reader(buffer, parsed, handle_unicode_errors="replace")
            except IndexError:  # an enum that no path names
                continue
            assert buffer.tell() == len(body)
            assert repr(outcome) == repr([followed(value, route) for route in routes]), kind
            found += 1
    assert found > 1_000
    assert refused > 1_000


def test_blocks_may_be_several_and_may_state_their_size():
    kind = record("R", a=array("int"), m={"type": "map", "values": "int"}, z="int")
    items = b"\4\2\4" + b"\1\2\6" + b"\0"  # 1 and 2; then a block of one byte, with 3
    entries = b"\1\6\2k\x08" + b"\2\2j\x0a" + b"\0"
    paths = ["a[1]", "a[2]", "a[3]", "m.k", "m.j", "z"]
    assert extracted(kind, [items + entries + b"\x0c"], paths) == [[2, 3, ABSENT, 4, 5, 6]]


def test_a_key_with_dots_comes_before_a_path_through_nested_maps():
    kind = {"type": "map", "values": ["null", "int", {"type": "map", "values": "int"}]}
    maps = [{"a.b": 1, "a": {"b": 2}}, {"a": {"b": 2}, "a.b": 1}, {"a.b": 1, "a": None}]
    bodies = [wire.body_of(kind, one) for one in (*maps, {"a": {"b": 2}})]
    assert extracted(kind, bodies, ["a.b"]) == [[1], [1], [1], [2]]


def test_a_record_that_holds_itself_is_read_to_the_limit_of_depth():
    kind = record("R", next=["null", "R"], id="int")
    bodies = [b"\2" * (depth - 1) + b"\0" + b"\4" * depth for depth in (32, 33, 200_000)]
    deepest, *too_deep = extracted(kind, bodies, ["next.next.id"])
    assert deepest == [2]
    assert [fault.reason for fault in too_deep] == [Reason.TOO_LARGE] * 2


@pytest.mark.parametrize(
    "kind",
    [
        record("R", a="R"),
        record("R", a=array("int")),
        # The array's items look like the record, which takes bytes, but hold almost none.
        record("R", a=array("R"), **{f"n{i}": "null" for i in range(5)}),
    ],
)
def test_a_count_or_a_recursion_without_end_is_refused(kind):
    (fault,) = extracted(kind, [b"\xfe" + b"\xff" * 8 + b"\1" + bytes(50)], ["a"])
    assert fault.reason in (Reason.BAD_AVRO, Reason.TOO_LARGE)


def test_equal_values_get_equal_numbers_in_the_order_of_their_first_rows():
    chance = random.Random(0)
    values = [chance.randbytes(chance.randrange(3)) for _ in range(5_000)]
    spans = Spans.of(values)
    cells = np.zeros((4, len(values)), np.int64)
    cells[START], cells[END] = spans.starts, spans.ends
    codes, firsts = distinct(spans.data, cells, np.arange(len(values)))
    assert [values[first] for first in firsts] == list(dict.fromkeys(values))
    assert [values[first] for first in firsts[codes]] == values


def test_reading_needs_no_kernel_but_those_of_the_warm_up():
    program = """
from confluent_kafka import Message
from streambma.wire.avro import spans, walk
from streambma.ingest.events.mapping import ResponseReader
from streambma.ingest.events.warm_up import warm_up_reading
from streambma.wire.work import Packed
from streambma.settings.sections import Settings
from tests.broker import wire

def loaded():
    return [len(kernel.signatures) for kernel in (walk.walk, spans._number, spans._pack)]

warm_up_reading()
assert loaded() == [1, 1, 1]
answer = {"student_id": "é", "problem_id": "p", "correct": True, "predictors": {}}
for where in ({}, {"$key": "k"}):
    values = [wire.encode("responses", answer)] * 2 + [None] * len(where)
    messages = [Message("t", 0, 0, b"k", value) for value in values]
    answers = ResponseReader(Settings(responses={"where": where}), None).read(messages).answers
    Packed(answers, answers.rows.repeat(3).reshape(2, 3))
assert loaded() == [1, 1, 1]
"""
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, cwd=wire.SCHEMAS.parent
    )
    assert done.returncode == 0, done.stderr
