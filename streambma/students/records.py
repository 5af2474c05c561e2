"""Where a course keeps the records of its students, problems and skills."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import accumulate, chain, filterfalse, islice, pairwise
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from streambma.inference.arrays import Ints

# None deletes a key.
Changes = dict[bytes, bytes | None]

SCOPE_BYTES = 2

_Value = TypeVar("_Value")


class RecordView(Protocol):
    """Records that can be read."""

    def read(self, keys: Sequence[bytes]) -> list[bytes | None]: ...

    def scan(self, prefix: bytes) -> dict[bytes, bytes]:
        """The records whose keys begin with the prefix, by the rest of their keys."""


class Records(RecordView, Protocol):
    """Records that can also be written."""

    def write(self, changes: Mapping[bytes, bytes | None]) -> None: ...


class Overlay:
    """Changes held in memory, over a view that is only read. Without one, they are all there is."""

    def __init__(self, beneath: RecordView | None = None, changes: Changes | None = None) -> None:
        """Two overlays may share their `changes`, over two views of the same records."""
        self._beneath = beneath
        self.changes: Changes = {} if changes is None else changes

    def read(self, keys: Sequence[bytes]) -> list[bytes | None]:
        if self._beneath is None:
            return list(map(self.changes.get, keys))
        if not self.changes:
            return self._beneath.read(keys)
        unchanged = list(filterfalse(self.changes.__contains__, keys))
        beneath = iter(self._beneath.read(unchanged))
        changes = self.changes
        return [changes[key] if key in changes else next(beneath) for key in keys]

    def write(self, changes: Mapping[bytes, bytes | None]) -> None:
        self.changes.update(changes)

    def scan(self, prefix: bytes) -> dict[bytes, bytes]:
        found = {} if self._beneath is None else dict(self._beneath.scan(prefix))
        for key, value in under(prefix, self.changes).items():
            if value is None:
                found.pop(key, None)
            else:
                found[key] = value
        return found

    def take(self) -> Changes:
        """Hand over the changes and forget them, as the caller will write them beneath."""
        changes = self.changes
        self.changes = {}
        return changes


class MemoryRecords(Overlay):
    """All of a course's records. A scan looks only at the keys that have its first letter."""

    def __init__(self) -> None:
        super().__init__()
        self._by_letter: defaultdict[bytes, list[bytes]] = defaultdict(list)
        self._indexed = 0

    def scan(self, prefix: bytes) -> dict[bytes, bytes]:
        changes = self.changes
        # A deleted key stays, as None, so the keys that are not yet indexed are the last ones.
        for key in list(islice(reversed(changes), len(changes) - self._indexed))[::-1]:
            self._by_letter[key[:1]].append(key)
        self._indexed = len(changes)
        keys = self._by_letter[prefix[:1]] if prefix else changes
        found = ((key, changes[key]) for key in keys if key.startswith(prefix))
        return {key[len(prefix) :]: value for key, value in found if value is not None}

    def take(self) -> Changes:
        self._by_letter.clear()
        self._indexed = 0
        return super().take()


class Layout(NamedTuple):
    """Where the records that some attempts touch lie, once they are put end to end.

    Each field has an entry for each kind of record: its distinct keys, what a new record holds,
    and where the record of each key that was given begins.
    """

    distinct: list[list[bytes]]
    blanks: Sequence[bytes]
    starts: list[Ints]

    @classmethod
    def of(cls, keys: Sequence[list[bytes]], blanks: Sequence[bytes]) -> "Layout":
        distinct = [list(dict.fromkeys(kind)) for kind in keys]
        starts: list[int] = []
        first = 0
        for kind, own, blank in zip(keys, distinct, blanks, strict=True):
            width = len(blank) // 8
            end = first + width * len(own)
            starts += map(dict(zip(own, range(first, end, width), strict=True)).__getitem__, kind)
            first = end
        joined = np.array(starts, np.int64)
        edges = pairwise([0, *accumulate(map(len, keys))])
        return cls(distinct, blanks, [joined[low:high] for low, high in edges])

    def prefixed(self, prefix: bytes, kinds: int) -> "Layout":
        """With this prefix before the keys of the first so many kinds."""
        own = [[prefix + key for key in keys] for keys in self.distinct[:kinds]]
        return Layout(own + self.distinct[kinds:], self.blanks, self.starts)


class RecordBatch:
    """The records of a layout in one array, `fields`, for a kernel to work on."""

    def __init__(self, records: Records, layout: Layout) -> None:
        self._records = records
        self._layout = layout
        stored = iter(records.read(list(chain.from_iterable(layout.distinct))))
        parts = []
        for keys, blank in zip(layout.distinct, layout.blanks, strict=True):
            parts.append(b"".join([record or blank for record in islice(stored, len(keys))]))
            if len(parts[-1]) != len(blank) * len(keys):  # kernels do not check their indexes
                raise UnreadableRecordError("a history record has the wrong length")
        self._octets = bytearray().join(parts)
        self.fields = np.frombuffer(self._octets, "<f8")

    def append(self, records: Collection[bytes], blank: bytes) -> Ints:
        """Add records of one kind, which will only be read. Returns where each begins."""
        first = len(self.fields)
        self._octets = bytearray().join([self._octets, *records])
        if len(self._octets) != 8 * first + len(blank) * len(records):
            raise UnreadableRecordError("a history record has the wrong length")
        self.fields = np.frombuffer(self._octets, "<f8")
        return first + len(blank) // 8 * np.arange(len(records))

    def write(self, kinds: int) -> None:
        """Write back the records of the first so many kinds."""
        changes: dict[bytes, bytes] = {}
        offset = 0
        for distinct, blank in zip(
            self._layout.distinct[:kinds], self._layout.blanks, strict=False
        ):
            packed = np.frombuffer(self._octets, f"V{len(blank)}", len(distinct), offset)
            changes.update(zip(distinct, packed.tolist(), strict=True))
            offset += packed.nbytes
        self._records.write(changes)


class UnreadableRecordError(ValueError):
    """One course's record is not in any known format."""


def pack(fields: Sequence[float]) -> bytes:
    return np.array(fields, "<f8").tobytes()


def name_key(name: str) -> bytes:
    """An identifier as part of a key. UTF-8 never holds 0xFF, so that byte can end it."""
    return name.encode() + b"\xff"


def name_keys(letter: bytes, names: Sequence[str]) -> list[bytes]:
    """A key for each name. UTF-8 never holds 0xFE, so they can be made as one and then split."""
    if not names:
        return []
    joined = (b"\xff\xfe" + letter).join(map(str.encode, names))
    return (letter + joined + b"\xff").split(b"\xfe")


def names_of(keys: Iterable[bytes]) -> list[str]:
    return [key[:-1].decode() for key in keys]


def under(prefix: bytes, records: Mapping[bytes, _Value]) -> dict[bytes, _Value]:
    """The records whose keys begin with the prefix, by the rest of their keys."""
    return {key[len(prefix) :]: value for key, value in records.items() if key.startswith(prefix)}


def prefixed(prefix: bytes, changes: Mapping[bytes, bytes | None]) -> Changes:
    return dict(zip(map(prefix.__add__, changes), changes.values(), strict=True))


def scopes_for(courses: int) -> list[bytes]:
    """What each course's keys begin with when so many are read as one. A single one needs none."""
    return [number.to_bytes(SCOPE_BYTES) for number in range(courses)] if courses > 1 else [b""]
