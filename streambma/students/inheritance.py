"""Start one edition's history records from another's. See docs/how-it-works/method.md.

A record follows from its counterpart alone, so it does not matter when it is converted. A course
never holds the records of more than two editions, so a record has at most one counterpart.
"""

import math
import struct
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from streambma.students import effects, ratings
from streambma.students.effect_tables import SECOND_TABLE, THIRD_TABLE
from streambma.students.effects import EffectTable
from streambma.students.events import SKILL_SEPARATOR
from streambma.students.history import STUDENT
from streambma.students.records import Records, RecordView, UnreadableRecordError

# Each edition's table of effects. Edition 1 has ratings instead.
TABLES: Mapping[int, EffectTable | None] = {1: None, 2: SECOND_TABLE, 3: THIRD_TABLE}
# For each kind of record, the letter of its keys. Ratings keep no record of the course.
_LETTERS = {
    edition: table.letters if table else (b"", b"k", b"p", b"p", b"k")
    for edition, table in TABLES.items()
}
# The edition and kind of a record, by whether a student owns it, and by its letter.
_MARKS = {
    (kind < effects.PROBLEM, letter): (edition, kind)
    for edition, letters in _LETTERS.items()
    for kind, letter in enumerate(letters)
}
_ON_SKILLS = (effects.ON_SKILL, effects.SKILL)
# A rating stands for the level of its kind. Problems and skills are rated by difficulty.
_SIGNS = {effects.STUDENT: 1, effects.ON_SKILL: 1, effects.PROBLEM: -1, effects.SKILL: -1}
# What an answer adds to the precision of a rating, and the most answers that one can stand for.
_PRECISION = 0.15
_MOST_ANSWERS = 1_000


class HistoryKey(NamedTuple):
    """The parts of a history record's key. `student` is a prefix, and empty in a shared record."""

    edition: int
    kind: int
    student: bytes
    name: bytes

    @classmethod
    def of(cls, key: bytes) -> "HistoryKey | None":
        """Split a key, or give None if it is no history's."""
        cut = key.find(b"\xff") + 1 if key.startswith(STUDENT) else 0
        found = _MARKS.get((cut > 0, key[cut : cut + 1]))
        return cls(*found, key[:cut], key[cut + 1 :]) if found else None

    def in_edition(self, edition: int) -> bytes | None:
        """That edition's key for the record. Ratings have none for the course, and theirs for a
        set of skills has none elsewhere."""
        letters = _LETTERS[edition]
        is_set = self.kind in _ON_SKILLS and SKILL_SEPARATOR.encode() in self.name
        if self.kind >= len(letters) or (is_set and edition != self.edition):
            return None
        return self.student + letters[self.kind] + self.name


class InheritedRecords:
    """Read one edition's records, converting another edition's wherever one is missing."""

    def __init__(self, records: Records, edition: int) -> None:
        self._records = records
        self._edition = edition

    def read(self, keys: Sequence[bytes]) -> list[bytes | None]:
        stored = self._records.read(keys)
        missing = (key for key, value in zip(keys, stored, strict=True) if value is None)
        if not (wanted := [one for key in missing for one in self._counterparts(key)]):
            return stored
        pairs = zip(wanted, self._records.read(wanted), strict=True)
        inherited = converted({key: value for key, value in pairs if value}, self._edition)
        return list(map(inherited.get, keys, stored))

    def write(self, changes: Mapping[bytes, bytes | None]) -> None:
        self._records.write(changes)

    def scan(self, prefix: bytes) -> dict[bytes, bytes]:
        """Scan every edition's records. Unless the prefix names a kind, nothing is inherited."""
        others = {
            former + rest: value
            for former in self._counterparts(prefix)
            for rest, value in self._records.scan(former).items()
        }
        inherited = converted(others, self._edition).items()
        return {key[len(prefix) :]: value for key, value in inherited} | self._records.scan(prefix)

    def _counterparts(self, key: bytes) -> list[bytes]:
        if (parts := HistoryKey.of(key)) is None:
            return []
        others = (parts.in_edition(edition) for edition in TABLES if edition != self._edition)
        return list(filter(None, others))


def foreign_keys(keys: Iterable[bytes], edition: int) -> list[bytes]:
    """The keys that belong to another edition's history."""
    return [key for key in keys if (parts := HistoryKey.of(key)) and parts.edition != edition]


def editions_in(records: RecordView) -> set[int]:
    """The editions whose histories have records here."""
    return {edition for edition, own in _LETTERS.items() if records.scan(own[effects.PROBLEM])}


def converted(foreign: Mapping[bytes, bytes], edition: int) -> dict[bytes, bytes]:
    """This edition's records from other editions', as far as they have a counterpart."""
    records = {}
    new = TABLES[edition]
    for key, value in foreign.items():
        parts = HistoryKey.of(key)
        if not (parts and parts.edition != edition and (own := parts.in_edition(edition))):
            continue
        kind = parts.kind
        old = TABLES[parts.edition]
        source = unpacked(value, blank_of(old, kind))
        fields = unpacked(blank_of(new, kind), blank_of(new, kind))
        if old and new:
            for at, place, shift in _matches(old, new, kind):
                fields[place] = source[at] + shift
        elif new:
            _from_ratings(new, kind, source, fields)
        elif old:
            _to_ratings(old, kind, source, fields)
        records[own] = struct.pack(f"<{len(fields)}d", *fields)
    return records


def blank_of(table: EffectTable | None, kind: int) -> bytes:
    """A new record of this kind, under a table of effects or under ratings."""
    return (table.blanks if table else ratings.BLANKS)[kind]


def unpacked(record: bytes, blank: bytes) -> list[float]:
    if len(record) != len(blank):
        raise UnreadableRecordError("a history record has the wrong length")
    return list(struct.unpack(f"<{len(blank) // 8}d", record))


@cache
def _matches(old: EffectTable, new: EffectTable, kind: int) -> list[tuple[int, int, float]]:
    """For each field that both tables have: its old place, its new one, and what to add to it."""
    sources = _places(old, kind)
    return [
        (sources[name][0], place, sources[name][1] - origin)
        for name, (place, origin) in _places(new, kind).items()
        if name in sources
    ]


def _places(table: EffectTable, kind: int) -> dict[object, tuple[int, float]]:
    """Each field of a record by what it means: its place, and what it is measured from.

    An effect is the same in two tables if it has the same record, input, part and persistence.
    """
    places: dict[object, tuple[int, float]] = {at: (at, 0.0) for at in range(effects.TIME + 1)}
    lately = {
        effects.STUDENT: table.places.surprises,
        effects.ON_SKILL: table.places.skill_surprises,
    }
    if kind in lately:
        places |= {("lately", at): (lately[kind] + at, 0.0) for at in range(3)}
    for at, effect in enumerate(table.effects):
        name = (effect.record, effect.input, effect.part, effect.persistence)
        if effect.record == kind:
            places["τ", name] = (table.column[at], 0.0)
            places["ν", name] = (table.column[at] + 1, -effect.mean / effect.variance)
        elif kind == effects.COURSE:
            scale = table.places.log_scales + at
            places["log variance", name] = (scale, math.log(effect.variance))
            places["score", name] = (table.places.scores + at, 0.0)
            places["information", name] = (table.places.informations + at, 0.0)
    return places


def _from_ratings(table: EffectTable, kind: int, old: list[float], new: list[float]) -> None:
    new[effects.ATTEMPTS] = attempts = old[ratings.ATTEMPTS]
    new[effects.WINS] = old[ratings.WINS]
    if len(old) > ratings.LAST:
        new[effects.LAST] = old[ratings.LAST]
    if kind in _SIGNS:
        at, prior_precision = _level(table, kind)
        new[at] = _PRECISION * min(attempts, _MOST_ANSWERS)
        new[at + 1] = _SIGNS[kind] * old[ratings.RATING] * (prior_precision + new[at])


def _to_ratings(table: EffectTable, kind: int, old: list[float], new: list[float]) -> None:
    new[ratings.ATTEMPTS] = old[effects.ATTEMPTS]
    new[ratings.WINS] = old[effects.WINS]
    if len(new) > ratings.LAST:
        new[ratings.LAST] = old[effects.LAST]
        new[ratings.RECENT] = (old[effects.WINS] + new[ratings.RECENT]) / (
            old[effects.ATTEMPTS] + 1
        )
    if kind in _SIGNS:
        at, prior_precision = _level(table, kind)
        new[ratings.RATING] = _SIGNS[kind] * old[at + 1] / (prior_precision + old[at])


@cache
def _level(table: EffectTable, kind: int) -> tuple[int, float]:
    """The column and the starting precision of the effect for which a rating stands."""
    effect = table.level(kind)
    return table.column[effect], 1 / table.effects[effect].variance
