"""A course's records in a reader's store, with those that all students share kept in memory."""

from collections.abc import Sequence
from itertools import compress
from operator import not_

from streambma.course.editions import SHARED_LETTERS
from streambma.store.rocks import Store

RECORD_BYTES = 260  # what a record takes in memory


class CachedRecords:
    """Every ranking needs the records of problems and skills. `note` keeps the cache true."""

    def __init__(self, store: Store, partition: int, prefix: bytes) -> None:
        self._store = store
        self._partition = partition
        self._prefix = prefix
        self._known: dict[bytes, bytes] = {}
        self._scanned: dict[bytes, dict[bytes, bytes]] = {}  # all of a letter's, by the rest

    @property
    def size(self) -> int:
        return RECORD_BYTES * (len(self._known) + sum(map(len, self._scanned.values())))

    def read(self, keys: Sequence[bytes]) -> list[bytes | None]:
        known = list(map(self._known.get, keys))
        if not (others := list(compress(keys, map(not_, known)))):
            return known
        own = [key for key in others if key[:1] not in SHARED_LETTERS]
        found = dict(zip(own, self._read_own(own), strict=True))
        if len(own) < len(others):
            shared = [key for key in others if key[:1] in SHARED_LETTERS]
            values = self._store.read(self._partition, shared, self._prefix)
            pairs = {key: value for key, value in zip(shared, values, strict=True) if value}
            self._known |= pairs
            found |= pairs
        return list(map(found.get, keys, known))

    def scan(self, prefix: bytes) -> dict[bytes, bytes]:
        if (found := self._scanned.get(prefix)) is None:
            found = dict(self._store.scan(self._partition, self._prefix + prefix))
            if prefix in SHARED_LETTERS:
                self._scanned[prefix] = found
        return found

    def note(self, key: bytes, value: bytes | None) -> None:
        """The store now holds this value."""
        if value is None:
            self._known.pop(key, None)
            self._scanned.pop(key[:1], None)
            return
        if key in self._known:
            self._known[key] = value
        if key[:1] in self._scanned:
            self._scanned[key[:1]][key[1:]] = value

    def clear(self) -> None:
        self._known = {}
        self._scanned = {}

    def _read_own(self, keys: list[bytes]) -> list[bytes | None]:
        """One student's records lie side by side."""
        return self._store.read_near(self._partition, keys, self._prefix) if keys else []
