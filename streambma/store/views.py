"""Read part of the store as records: the keys under one prefix, or those of several courses."""

from collections.abc import Iterator, Mapping, Sequence

from streambma.store.rocks import Store, place
from streambma.students.records import SCOPE_BYTES, Overlay, scopes_for


class StoreView:
    """The stored keys of one partition that begin with a prefix, by the rest of each key."""

    def __init__(self, store: Store, partition: int, prefix: bytes = b"") -> None:
        self.store = store
        self.place = place(partition, prefix)
        self._partition = partition
        self._prefix = prefix

    def read(self, keys: Sequence[bytes]) -> list[bytes | None]:
        return self.store.read(self._partition, keys, self._prefix)

    def scan(self, prefix: bytes) -> dict[bytes, bytes]:
        return dict(self.items(prefix))

    def items(self, prefix: bytes, first: bytes = b"") -> Iterator[tuple[bytes, bytes]]:
        """Yield what `scan` gives, in order from the key `first`, without holding all of it."""
        return self.store.scan(self._partition, self._prefix + prefix, first)


class JointRecords:
    """Several courses' overlays as one, so that a single read of the store serves them all.

    It holds nothing itself. Each key begins with its course's scope, as `scopes_for` gives them.
    """

    def __init__(self, courses: Sequence[tuple[Overlay, StoreView]]) -> None:
        """Each course comes as its overlay, and the view that lies beneath that."""
        self._store = courses[0][1].store
        scoped = list(zip(scopes_for(len(courses)), courses, strict=True))
        self._overlays = {scope: overlay for scope, (overlay, _) in scoped}
        self._by_scope = {scope: (own.changes, view.place) for scope, (own, view) in scoped}

    def read(self, keys: Sequence[bytes]) -> list[bytes | None]:
        """Learning deletes no record, so whatever an overlay gives no value is in the store."""
        found = []
        wanted = []
        for scoped in keys:
            changes, start = self._by_scope[scoped[:SCOPE_BYTES]]
            found.append(value := changes.get(key := scoped[SCOPE_BYTES:]))
            if value is None:
                wanted.append(start + key)
        stored = iter(self._store.read_placed(wanted))
        return [next(stored) if value is None else value for value in found]

    def write(self, changes: Mapping[bytes, bytes | None]) -> None:
        """Hand each change to its course's overlay."""
        for scoped, value in changes.items():
            self._by_scope[scoped[:SCOPE_BYTES]][0][scoped[SCOPE_BYTES:]] = value

    def scan(self, prefix: bytes) -> dict[bytes, bytes]:
        return self._overlays[prefix[:SCOPE_BYTES]].scan(prefix[SCOPE_BYTES:])
