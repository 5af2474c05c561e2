"""What a course has been told about one problem, and the record in which that is stored."""

import json
from collections.abc import Mapping
from functools import lru_cache
from types import NoneType
from typing import Any, NamedTuple

from streambma.inference.terms import MAX_MAGNITUDE, Predictor
from streambma.students.events import split_skills
from streambma.students.records import UnreadableRecordError

# Each of the bank's records is a JSON array that begins with this number.
VERSION = 1
_TYPES = (str, str, (float, NoneType), bool, str, dict)


class Entry(NamedTuple):
    """One problem of the bank. Empty text and None stand for what the author has not said.

    `values` has the supplied predictors by name, and a factor's level by its name too. So an entry
    keeps its meaning when the model's predictors change.
    """

    skills: str = ""
    title: str = ""
    difficulty: float | None = None
    active: bool = True
    revision: str = ""
    values: Mapping[str, float | str] = {}

    def value_of(self, predictor: Predictor) -> float | None:
        """A number or a level's position, or None if the entry has none that fits the predictor."""
        value = self.values.get(predictor.name)
        if not predictor.levels:
            return None if isinstance(value, str) else value
        return float(predictor.levels.index(value)) if value in predictor.levels else None

    def encode(self) -> bytes:
        return encode_fields(*self)


@lru_cache(1 << 15)
def decode_entry(record: bytes) -> Entry:
    fields = decode_fields(record, _TYPES)
    entry = Entry(*fields)
    numbers = [entry.difficulty or 0.0, *(v for v in entry.values.values() if type(v) is not str)]
    if not all(type(number) is float and abs(number) <= MAX_MAGNITUDE for number in numbers):
        raise UnreadableRecordError("an entry of the bank holds an unusable number")
    return entry


def summary_of(entries: Mapping[str, Entry]) -> str:
    """What a table holds, so that its reader can see whether it was read as it was meant."""
    every = entries.values()
    counts = {
        "problems": len(every),
        "skills": len({skill for one in every for skill in split_skills(one.skills)} - {""}),
        "titled": sum(bool(one.title) for one in every),
        "rated": sum(one.difficulty is not None for one in every),
        "retired": sum(not one.active for one in every),
    }
    return ", ".join(f"{name}: {count:,}" for name, count in counts.items())


def encode_fields(*fields: object) -> bytes:
    return json.dumps([VERSION, *fields], separators=(",", ":"), sort_keys=True).encode()


def decode_fields(record: bytes, types: tuple[type | tuple[type, ...], ...]) -> list[Any]:
    """The fields of one of the bank's records, which must have these types."""
    try:
        version, *fields = json.loads(record)
    except (ValueError, TypeError, RecursionError):
        raise UnreadableRecordError("a record of the bank is unreadable") from None
    if version != VERSION:
        raise UnreadableRecordError(
            f"a record of the bank has version {version!r:.20}, and this release reads version "
            f"{VERSION}: upgrade streambma"
        )
    if len(fields) != len(types) or not all(map(isinstance, fields, types)):
        raise UnreadableRecordError("a record of the bank has the wrong fields")
    return list(fields)
