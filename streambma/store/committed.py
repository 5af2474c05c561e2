"""A course's records as last committed, for readers who hold the store's lock."""

from collections.abc import Collection, Mapping, Sequence
from itertools import compress
from operator import not_

from streambma.store.staged import StagedRecords
from streambma.students.records import Records, under

_CACHED_RECORD_BYTES = 260
_NONE: dict[bytes, bytes] = {}


class _ByLetter:
    """Records in memory, apart by their keys' first letter, so that a scan of one is quick."""

    def __init__(self, groups: dict[bytes, dict[bytes, bytes]]) -> None:
        self.groups = groups

    def read(self, keys: Sequence[bytes]) -> list[bytes | None]:
        groups = {letter[0]: group for letter, group in self.groups.items()}
        return [groups[key[0]].get(key[1:]) if key[0] in groups else None for key in keys]

    def write(self, changes: Mapping[bytes, bytes]) -> None:
        """Those of other letters are left out."""
        for key, value in changes.items():
            if (group := self.groups.get(key[:1])) is not None:
                group[key[1:]] = value

    def scan(self, prefix: bytes) -> dict[bytes, bytes]:
        group = self.groups.get(prefix[:1], _NONE)
        return under(prefix[1:], group) if prefix[1:] else group


class CommittedRecords:
    """It follows the writes to `records`, one commit behind.

    Every ranking needs the records that students share, which begin with `shared_letters`. Those
    that have been read stay in a cache, which each commit keeps true. Whatever deletes
    one has the course opened again.
    """

    def __init__(self, records: StagedRecords, shared_letters: Collection[bytes]) -> None:
        self._followed = records
        self._followed_staged = records.staged
        self._committed = records.copy()
        self._shared_letters = shared_letters
        self.clear_cache()
        records.uncommitted = {}

    @property
    def cache_size(self) -> int:
        return _CACHED_RECORD_BYTES * sum(map(len, self._cache.groups.values()))

    def note_commit(self) -> None:
        followed = self._followed
        written = followed.uncommitted or {}
        followed.uncommitted = {}
        if followed.staged is self._followed_staged:
            self._committed.write(written)
        else:  # the earlier ones have reached the store
            self._followed_staged = followed.staged
            self._committed = followed.copy()
        if self._is_read:
            self._cache.write(written)

    def clear_cache(self) -> None:
        self._cache = _ByLetter({letter: {} for letter in self._shared_letters})
        self._is_read = False
        self._has_all = False

    def read(self, keys: Sequence[bytes]) -> list[bytes | None]:
        self._is_read = True
        cached = self._cache.read(keys)
        if not (others := list(compress(keys, map(not_, cached)))):
            return cached
        shared = [key for key in others if key[:1] in self._shared_letters]
        own = [key for key in others if key[:1] not in self._shared_letters]
        found: dict[bytes, bytes] = {}
        for wanted in filter(None, (shared, own)):
            values = self._committed.read(wanted, are_near=wanted is own)
            found |= {key: value for key, value in zip(wanted, values, strict=True) if value}
        self._cache.write(found)
        return list(map(found.get, keys, cached))

    def write(self, changes: Mapping[bytes, bytes]) -> None:
        raise TypeError("committed records can only be read")

    def scan(self, prefix: bytes) -> dict[bytes, bytes]:
        return self._committed.scan(prefix)

    def copy(self, prefix: bytes) -> Records:
        """All the shared records and those under this prefix, to be read without the lock."""
        if not self._has_all:
            self._cache = _ByLetter({letter: self.scan(letter) for letter in self._shared_letters})
            self._is_read = self._has_all = True
        groups = {letter: group.copy() for letter, group in self._cache.groups.items()}
        groups[prefix[:1]] = {prefix[1:] + key: value for key, value in self.scan(prefix).items()}
        return _ByLetter(groups)
