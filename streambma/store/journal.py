"""The rows that a course has learnt since its checkpoint, as numbered records of doubles."""

from collections.abc import Iterable

import numpy as np

from streambma.inference.arrays import Floats
from streambma.store.checkpoint import UnreadableCheckpointError

_RECORD_BYTES = 1 << 17


class Journal:
    """Reads and writes one estimator's journal, and remembers how many records it has.

    Numbers are used again after each checkpoint, so compaction keeps the changelog small.
    """

    def __init__(self) -> None:
        self._records = 0

    def save(self, rows: Floats, *, afresh: bool) -> dict[bytes, bytes | None]:
        """The changes that add these rows, or that leave only these rows."""
        changes: dict[bytes, bytes | None] = {}
        if afresh:
            changes = dict.fromkeys(map(_key, range(self._records)))
            self._records = 0
        step = _RECORD_BYTES // (8 * rows.shape[1])
        for first in range(0, len(rows), step):
            changes[_key(self._records)] = rows[first : first + step].astype("<f8").tobytes()
            self._records += 1
        return changes

    def load(self, records: Iterable[tuple[bytes, bytes]], width: int) -> Floats:
        found = dict(records)
        self._records = len(found)
        is_whole = all(len(value) % (8 * width) == 0 for value in found.values())
        if not is_whole or list(found) != list(map(_key, range(len(found)))):
            raise UnreadableCheckpointError("a journal has a missing or cut-off record")
        return np.frombuffer(b"".join(found.values()), "<f8").reshape(-1, width)


def _key(number: int) -> bytes:
    return number.to_bytes(4)
