"""Start one edition's history records from the other's. See docs/how-it-works/method.md.

A record follows from its counterpart alone, so it does not matter when it is converted.
"""

import struct
from collections.abc import Iterable, Mapping, Sequence

from streambma.students import effects, ratings
from streambma.students.effect_tables import SECOND_TABLE
from streambma.students.events import SKILL_SEPARATOR
from streambma.students.history import STUDENT
from streambma.students.records import Records, RecordView, UnreadableRecordError

# The editions whose records these are.
_RATINGS = 1
_EFFECTS = 2
# Each kind of record in the order of `effects`: whether a student owns it, and its key's letter.
_KINDS = {
    _RATINGS: [(True, b""), (True, b"k"), (True, b"p"), (False, b"p"), (False, b"k")],
    _EFFECTS: [
        *((True, b"S"), (True, b"K"), (True, b"P")),
        *((False, b"P"), (False, b"K"), (False, b"C")),
    ],
}
_OTHER = {_RATINGS: _EFFECTS, _EFFECTS: _RATINGS}
_ON_SKILLS = (effects.ON_SKILL, effects.SKILL)
# A rating stands for the first effect of its kind. Problems and skills are rated by difficulty.
_SIGNS = {effects.STUDENT: 1, effects.ON_SKILL: 1, effects.PROBLEM: -1, effects.SKILL: -1}
_EFFECT = {kind: SECOND_TABLE.level(kind) for kind in _SIGNS}
# What an answer adds to the precision of a rating, and the most answers that one can stand for.
_PRECISION = 0.15
_MOST_ANSWERS = 1_000


class InheritedRecords:
    """Read one edition's records, converting the other edition's wherever one is missing."""

    def __init__(self, records: Records, edition: int) -> None:
        self._records = records
        self._edition = edition

    def read(self, keys: Sequence[bytes]) -> list[bytes | None]:
        stored = self._records.read(keys)
        missing = (key for key, value in zip(keys, stored, strict=True) if value is None)
        wanted = list(filter(None, (_counterpart(key, self._edition) for key in missing)))
        pairs = zip(wanted, self._records.read(wanted), strict=True)
        inherited = converted({key: value for key, value in pairs if value}, self._edition)
        return list(map(inherited.get, keys, stored))

    def write(self, changes: Mapping[bytes, bytes | None]) -> None:
        self._records.write(changes)

    def scan(self, prefix: bytes) -> dict[bytes, bytes]:
        """Scan both editions' records. Unless the prefix names a kind, nothing is inherited."""
        if (former := _counterpart(prefix, self._edition)) is None:
            return self._records.scan(prefix)
        others = {former + rest: value for rest, value in self._records.scan(former).items()}
        inherited = converted(others, self._edition).items()
        return {key[len(prefix) :]: value for key, value in inherited} | self._records.scan(prefix)


def foreign_keys(keys: Iterable[bytes], edition: int) -> list[bytes]:
    """The keys that belong to the other edition's history."""
    return [key for key in keys if _parts(key, _OTHER[edition])]


def editions_in(records: RecordView) -> set[int]:
    """The editions whose histories have records here."""
    return {number for number, kinds in _KINDS.items() if records.scan(kinds[effects.PROBLEM][1])}


def converted(foreign: Mapping[bytes, bytes], edition: int) -> dict[bytes, bytes]:
    """This edition's records from the other's, as far as they have a counterpart."""
    other = _OTHER[edition]
    convert = _from_ratings if edition == _EFFECTS else _from_effects
    records = {}
    for key, value in foreign.items():
        if (own := _counterpart(key, other)) and (parts := _parts(key, other)):
            try:
                records[own] = convert(parts[0], value)
            except struct.error:
                raise UnreadableRecordError("a history record has the wrong length") from None
    return records


def _parts(key: bytes, edition: int) -> tuple[int, bytes, bytes] | None:
    """Split a history key of the edition into its kind, its student's prefix and its name."""
    cut = key.find(b"\xff") + 1 if key.startswith(STUDENT) else 0
    mark = (cut > 0, key[cut : cut + 1])
    kinds = _KINDS[edition]
    return (kinds.index(mark), key[:cut], key[cut + 1 :]) if mark in kinds else None


def _counterpart(key: bytes, edition: int) -> bytes | None:
    """The other edition's key for a record. The course and sets of skills have none."""
    if (parts := _parts(key, edition)) is None:
        return None
    kind, student, name = parts
    if kind == effects.COURSE or (kind in _ON_SKILLS and SKILL_SEPARATOR.encode() in name):
        return None
    return student + _KINDS[_OTHER[edition]][kind][1] + name


def _from_ratings(kind: int, value: bytes) -> bytes:
    old = _fields(value, ratings.BLANKS[kind])
    new = _fields(SECOND_TABLE.blanks[kind], SECOND_TABLE.blanks[kind])
    new[effects.ATTEMPTS] = attempts = old[ratings.ATTEMPTS]
    new[effects.WINS] = old[ratings.WINS]
    if len(old) > ratings.LAST:
        new[effects.LAST] = old[ratings.LAST]
    if kind in _SIGNS:
        at = SECOND_TABLE.column[_EFFECT[kind]]
        new[at] = _PRECISION * min(attempts, _MOST_ANSWERS)
        new[at + 1] = _SIGNS[kind] * old[ratings.RATING] * (_prior_precision(kind) + new[at])
    return _packed(new)


def _from_effects(kind: int, value: bytes) -> bytes:
    old = _fields(value, SECOND_TABLE.blanks[kind])
    new = _fields(ratings.BLANKS[kind], ratings.BLANKS[kind])
    new[ratings.ATTEMPTS] = old[effects.ATTEMPTS]
    new[ratings.WINS] = old[effects.WINS]
    if len(new) > ratings.LAST:
        new[ratings.LAST] = old[effects.LAST]
        new[ratings.RECENT] = (old[effects.WINS] + new[ratings.RECENT]) / (
            old[effects.ATTEMPTS] + 1
        )
    if kind in _SIGNS:
        at = SECOND_TABLE.column[_EFFECT[kind]]
        new[ratings.RATING] = _SIGNS[kind] * old[at + 1] / (_prior_precision(kind) + old[at])
    return _packed(new)


def _prior_precision(kind: int) -> float:
    return 1 / SECOND_TABLE.effects[_EFFECT[kind]].variance


def _fields(value: bytes, blank: bytes) -> list[float]:
    return list(struct.unpack(f"<{len(blank) // 8}d", value))


def _packed(fields: list[float]) -> bytes:
    return struct.pack(f"<{len(fields)}d", *fields)
