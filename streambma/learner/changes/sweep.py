"""Remove stored keys that no estimator uses, a slice at a time, so that no transaction is large.

They are the state that a change has replaced, the parts of a restore that never ended, or an
edition's records after a migration. No result depends on when they go.
"""

import logging
import time
from dataclasses import replace
from itertools import islice

from streambma.course.migration.lineage import Lineage
from streambma.learner.state.draft import PartitionDraft
from streambma.learner.state.partition import Partition, State
from streambma.learner.state.partitions import Partitions
from streambma.learner.state.pending import PendingBatch
from streambma.store import keys
from streambma.store.metadata import GarbageMarker
from streambma.students.inheritance import converted, foreign_keys
from streambma.students.records import UnreadableRecordError, prefixed

_SLICE = 20_000  # keys
_PER_PREFIX = 500  # what a key prefix costs by itself, in keys
_PAUSE_S = 0.5

log = logging.getLogger(__name__)


class Sweeper:
    def __init__(self, partitions: Partitions) -> None:
        self._partitions = partitions
        self._next_at = 0.0
        self._unreadable: set[bytes] = set()

    def is_due(self) -> bool:
        if time.monotonic() < self._next_at:
            return False
        if not (is_due := bool(self._waiting(PendingBatch()))):
            self._next_at = time.monotonic() + _PAUSE_S
        return is_due

    def sweep(self, pending: PendingBatch) -> None:
        """Remove the next slice of keys. It must follow all else in the micro-batch."""
        room = _SLICE
        for partition, key_prefix in self._waiting(pending):
            try:
                room -= _PER_PREFIX + _sweep_prefix(pending.draft(partition), key_prefix, room)
            except UnreadableRecordError as error:
                log.warning("cannot tidy the course %r: %s", keys.course_at(key_prefix), error)
                self._unreadable.add(key_prefix)
            if room <= 0:
                break
        self._next_at = time.monotonic() + _PAUSE_S

    def _waiting(self, pending: PendingBatch) -> list[tuple[Partition, bytes]]:
        """The key prefixes to sweep. One that this batch has marked waits until it is stored."""
        return [
            (partition, key_prefix)
            for partition in self._partitions.in_state(State.RUNNING)
            for key_prefix, marker in partition.garbage().items()
            if marker.kept_until <= time.time() and key_prefix not in self._unreadable
            if keys.GARBAGE + key_prefix not in pending.changes.get(partition.number, ())
        ]


def _sweep_prefix(draft: PartitionDraft, key_prefix: bytes, room: int) -> int:
    """Sweep up to `room` keys of one key prefix, and return how many were looked at."""
    name = keys.course_at(key_prefix)
    lineage = draft.lineage(name)
    if draft.has_course(name) and keys.course_prefix(name, lineage.generation) == key_prefix:
        return _hand_over(draft, name, lineage, room)
    stored = draft.partition.stored
    prefixes = (keys.CHECKPOINTS + key_prefix, keys.RECORDS + key_prefix)
    found = list(islice((one + rest for one in prefixes for rest, _ in stored.items(one)), room))
    draft.write({**dict.fromkeys(found), keys.GARBAGE + key_prefix: GarbageMarker().encode()})
    if len(found) < room:
        draft.write({keys.GARBAGE + key_prefix: None, keys.RECORDS + key_prefix: None})
    return len(found)


def _hand_over(draft: PartitionDraft, name: str, lineage: Lineage, room: int) -> int:
    """Replace the other edition's records by those that the active estimator would inherit."""
    key_prefix = keys.course_prefix(name, lineage.generation)
    prefix = keys.RECORDS + key_prefix
    stored = draft.partition.stored.items(prefix, draft.partition.sweep_from.get(key_prefix, b""))
    changes = draft.state.changes
    seen = {key: changes.get(prefix + key, value) for key, value in islice(stored, room)}
    edition = lineage.active.edition
    foreign = {key: value for key in foreign_keys(seen, edition) if (value := seen[key])}
    inherited = prefixed(prefix, converted(foreign, edition) if lineage.heir == edition else {})
    present = zip(inherited, draft.state.read(list(inherited)), strict=True)
    draft.write({key: inherited[key] for key, value in present if value is None})
    draft.write(prefixed(prefix, dict.fromkeys(foreign)))
    is_done = not foreign and len(seen) < room
    draft.sweep_from[key_prefix] = b"" if is_done else next(reversed(seen))
    if is_done:
        ended = replace(lineage, heir=None).encode()
        draft.write({keys.LINEAGE + name.encode(): ended, keys.GARBAGE + key_prefix: None})
        draft.close_course(name)
    return len(seen)
