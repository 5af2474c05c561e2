"""Courses' records in the store, under the writes that have not reached it."""

from collections.abc import Mapping, Sequence

from streambma.store import keys
from streambma.store.rocks import Store, place
from streambma.students.records import under

_SCOPE_BYTES = 2


class StagedRecords:
    def __init__(self, store: Store, partition: int, home: bytes) -> None:
        self.store = store
        self.staged: dict[bytes, bytes] = {}
        self._partition = partition
        self._prefix = keys.RECORDS + home
        self.place = place(partition, self._prefix)

    def read(self, keys: Sequence[bytes]) -> list[bytes | None]:
        stored = self.store.read(self._partition, keys, self._prefix)
        return list(map(self.staged.get, keys, stored)) if self.staged else stored

    def write(self, changes: Mapping[bytes, bytes]) -> None:
        self.staged.update(changes)

    def scan(self, prefix: bytes) -> dict[bytes, bytes]:
        stored = self.store.scan(self._partition, self._prefix + prefix)
        return dict(stored) | under(prefix, self.staged)

    def take(self) -> dict[bytes, bytes | None]:
        staged = self.staged
        self.staged = {}
        return prefixed(self._prefix, staged)


class JointRecords:
    """Those of several courses, read in one call. A key begins with its course's scope."""

    def __init__(self, courses: Sequence[StagedRecords]) -> None:
        self._store = courses[0].store
        self.scopes = [number.to_bytes(_SCOPE_BYTES) for number in range(len(courses))]
        self._by_scope = dict(zip(self.scopes, courses, strict=True))

    def read(self, keys: Sequence[bytes]) -> list[bytes | None]:
        found = []
        wanted = []
        for scoped in keys:
            own, key = self._by_scope[scoped[:_SCOPE_BYTES]], scoped[_SCOPE_BYTES:]
            found.append(value := own.staged.get(key))
            if value is None:
                wanted.append(own.place + key)
        stored = iter(self._store.read_placed(wanted))
        return [next(stored) if value is None else value for value in found]

    def write(self, changes: Mapping[bytes, bytes]) -> None:
        for scoped, value in changes.items():
            own, key = self._by_scope[scoped[:_SCOPE_BYTES]], scoped[_SCOPE_BYTES:]
            own.staged[key] = value

    def scan(self, prefix: bytes) -> dict[bytes, bytes]:
        return self._by_scope[prefix[:_SCOPE_BYTES]].scan(prefix[_SCOPE_BYTES:])


def prefixed(prefix: bytes, changes: Mapping[bytes, bytes | None]) -> dict[bytes, bytes | None]:
    return dict(zip(map(prefix.__add__, changes), changes.values(), strict=True))
