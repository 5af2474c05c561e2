"""Turn a writer's schema and the wanted paths into the program that `walk` interprets.

A path's steps are `.name`, into a record or a map, and `[0]`, into an array. Unions take no step.
A last step `$type` stands for the name of the type that is there.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from streambma.inference.arrays import Ints
from streambma.settings.responses import TYPE
from streambma.wire.avro import walk
from streambma.wire.avro.kinds import NULL, Kind, Kinds
from streambma.wire.avro.schemas import Schema

_INDEX = re.compile(r"\[([0-9]{1,9})\]((?:[.\[].*)?)", re.DOTALL)
_STEP_END = re.compile(r"[.\[]|\Z")
_SIZES = {"boolean": 1, "float": 4, "double": 8}
_OPERATIONS = {
    "null": walk.NULL,
    **dict.fromkeys(("int", "long", "enum"), walk.VARINT),
    **dict.fromkeys(("fixed", *_SIZES), walk.FIXED),
    **dict.fromkeys(("string", "bytes"), walk.BYTES),
    **dict.fromkeys(("record", "error"), walk.RECORD),
    "array": walk.ARRAY,
    "map": walk.MAP,
}


class _Search(NamedTuple):
    """What is left of one column's path, and the number of steps that it has taken."""

    column: int
    rest: str
    steps: int


def program(
    schema: Schema, paths: Mapping[int, str], names: Mapping[int, str], kinds: Kinds
) -> Ints:
    """`paths` has the path of each column, and `names` what errors call it. Adds to `kinds`."""
    searches = [
        _Search(column, path if path[:1] in ("", "[") else f".{path}", 0)
        for column, path in paths.items()
    ]
    return _Compiler(schema, names, kinds).compile(searches)


class _Compiler:
    """A type gets a node for each set of searches that reaches it, so recursion comes to an end."""

    def __init__(self, schema: Schema, names: Mapping[int, str], kinds: Kinds) -> None:
        self._schema = schema
        self._names = names
        self._kinds = kinds
        self._code: list[int] = []
        self._open_links: list[tuple[int, Any, tuple[_Search, ...]]] = []

    def compile(self, searches: list[_Search]) -> Ints:
        addresses: dict[object, int] = {}
        self._add(self._schema.parsed, searches)
        while self._open_links:
            link, node, reaching = self._open_links.pop()
            key = (node if isinstance(node, str) else id(node), reaching)
            if key not in addresses:
                addresses[key] = len(self._code)
                self._add(node, reaching)
            self._code[link] = addresses[key]
        return np.array(self._code, np.int64)

    def _add(self, node: Any, searches: Iterable[_Search]) -> None:
        node = self._schema.resolved(node)
        if isinstance(node, list):
            self._code += (walk.UNION, len(node), 0)
            for branch in node:
                self._link(branch, searches)
            return
        operation = _OPERATIONS[node["type"]]
        captures = list(self._captures(node, searches))
        size_at = len(self._code) + 1
        self._code += (operation, _SIZES.get(node["type"], 0), len(captures))
        self._code += (number for capture in captures for number in capture)
        if node["type"] == "fixed":
            self._code[size_at] = int(min(max(node["size"], 0), walk.LAST_RANK))
        elif operation == walk.RECORD:
            self._code[size_at] = len(node["fields"])
            by_name = _by_name(searches)
            for field in node["fields"]:
                self._link(field["type"], by_name.get(field["name"], ()))
        elif operation == walk.ARRAY:
            self._code[size_at] = len(by_index := _by_index(searches))
            self._link(node["items"], ())
            for index, further in by_index.items():
                self._code.append(index)
                self._link(node["items"], further)
        elif operation == walk.MAP:
            self._code[size_at] = len(by_name := _by_name(searches))
            self._link(node["values"], ())
            keys: list[int] = []
            keys_at = len(self._code) + 2 * len(by_name)
            for name, further in by_name.items():
                self._code.append(keys_at + len(keys))
                self._link(node["values"], further)
                octets = name.encode(errors="surrogatepass")
                keys += (len(octets), *octets)
            self._code += keys

    def _link(self, node: Any, searches: Iterable[_Search]) -> None:
        self._open_links.append((len(self._code), node, tuple(searches)))
        self._code.append(0)

    def _captures(
        self, node: dict[str, Any], searches: Iterable[_Search]
    ) -> Iterator[tuple[int, int, int]]:
        for column, rest, steps in searches:
            name = self._names[column]
            if not rest:
                yield column, steps, self._kinds.add(Kind.of(name, node, self._schema))
            elif node["type"] == "null":  # a null on the way makes the whole path null
                yield column, walk.LAST_RANK, self._kinds.add(Kind(name, NULL))
            elif rest == f".{TYPE}":
                yield column, steps, self._kinds.add(Kind.type_name(name, node))


def _by_name(searches: Iterable[_Search]) -> dict[str, list[_Search]]:
    """A map's key may itself hold dots and brackets, so a step may end at any of them."""
    found = defaultdict(list)
    for column, rest, steps in searches:
        for end in _STEP_END.finditer(rest, 1) if rest.startswith(".") else ():
            found[rest[1 : end.start()]].append(_Search(column, rest[end.start() :], steps + 1))
    return found


def _by_index(searches: Iterable[_Search]) -> dict[int, list[_Search]]:
    found = defaultdict(list)
    for column, rest, steps in searches:
        if step := _INDEX.fullmatch(rest):
            found[int(step[1])].append(_Search(column, step[2], steps + 1))
    return found
