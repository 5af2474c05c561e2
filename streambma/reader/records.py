"""A course's records in a reader's store, with those that calls have needed kept in memory."""

from collections.abc import Sequence
from itertools import filterfalse, takewhile

from streambma.course.editions import SHARED_LETTERS
from streambma.store.views import StoreView
from streambma.students import id_trie
from streambma.students.history import STUDENT

RECORD_BYTES = 220  # what a record takes in memory


class CachedRecords:
    """It keeps the records of problems and skills, and all those of each student who is asked for.

    A student's event ids grow with every answer, so of those it keeps only the records that were
    read. `note` keeps the cache true.
    """

    def __init__(self, stored: StoreView) -> None:
        self._stored = stored
        self._known: dict[bytes, bytes | None] = {}
        self._students: set[bytes] = set()  # by prefix: those whose records are all known
        self._scanned: dict[bytes, dict[bytes, bytes]] = {}  # all of a letter's, by the rest

    @property
    def size(self) -> int:
        count = len(self._known) + len(self._students) + sum(map(len, self._scanned.values()))
        return RECORD_BYTES * count

    def read(self, keys: Sequence[bytes]) -> list[bytes | None]:
        known = self._known
        unknown = list(filterfalse(known.__contains__, keys))
        if keys and (student := _student_of(keys[0])):
            if student not in self._students:
                own = takewhile(lambda pair: pair[0] < id_trie.LETTER, self._stored.items(student))
                known.update({student + rest: value for rest, value in own})
                self._students.add(student)
            unknown = [key for key in unknown if not key.startswith(student)]
        if unknown:
            known.update(zip(unknown, self._stored.read(unknown), strict=True))
        return list(map(known.get, keys))

    def scan(self, prefix: bytes) -> dict[bytes, bytes]:
        if (found := self._scanned.get(prefix)) is None:
            found = self._stored.scan(prefix)
            if prefix in SHARED_LETTERS:
                self._scanned[prefix] = found
        return found

    def note(self, key: bytes, value: bytes | None) -> None:
        """The store now holds this value."""
        if value is None:
            self.clear()  # deletions are rare, and an erased student's id must not stay
            return
        if key in self._known or _student_of(key) in self._students:
            self._known[key] = value
        if key[:1] in self._scanned:
            self._scanned[key[:1]][key[1:]] = value

    def clear(self) -> None:
        self._known = {}
        self._students = set()
        self._scanned = {}


def _student_of(key: bytes) -> bytes:
    """The prefix of the student whose history this record is part of, or else nothing."""
    end = key.find(b"\xff") + 1 if key.startswith(STUDENT) else 0
    return b"" if key.startswith(id_trie.LETTER, end) else key[:end]
