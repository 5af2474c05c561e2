"""Remove stored keys that no estimator uses, a slice at a time, so that no transaction is large.

They are the state that a change has replaced, the parts of a restore that never ended, or an
edition's records after a migration. No result depends on when they go.
"""

import logging
import time
from dataclasses import replace
from itertools import chain, islice

from streambma.course.migration.lineage import Lineage
from streambma.learner.state.output import BatchOutput
from streambma.learner.state.partition import Partition, State
from streambma.learner.state.partitions import Partitions
from streambma.store import keys
from streambma.store.metadata import Leftover
from streambma.store.staged import prefixed
from streambma.students.inheritance import converted, foreign_keys
from streambma.students.records import UnreadableRecordError

_SLICE = 20_000  # keys
_PER_HOME = 500  # what a home costs by itself, in keys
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
        if not (is_due := bool(self._waiting(BatchOutput()))):
            self._next_at = time.monotonic() + _PAUSE_S
        return is_due

    def sweep(self, output: BatchOutput) -> None:
        """After all else in a micro-batch."""
        room = _SLICE
        for partition, home in self._waiting(output):
            try:
                room -= _PER_HOME + _sweep_home(partition, home, room, output)
            except UnreadableRecordError as error:
                log.warning("cannot tidy the course %r: %s", keys.course_at(home), error)
                self._unreadable.add(home)
            if room <= 0:
                break
        self._next_at = time.monotonic() + _PAUSE_S

    def _waiting(self, output: BatchOutput) -> list[tuple[Partition, bytes]]:
        """One that this micro-batch has noted waits until the store holds all of it."""
        return [
            (partition, home)
            for partition in self._partitions.in_state(State.RUNNING)
            for home, leftover in partition.leftovers().items()
            if leftover.kept_until <= time.time() and home not in self._unreadable
            if keys.LEFTOVER + home not in output.changes.get(partition.number, ())
        ]


def _sweep_home(partition: Partition, home: bytes, room: int, output: BatchOutput) -> int:
    """Returns how many keys it has looked at."""
    name = keys.course_at(home)
    lineage = partition.lineage(name, output)
    if partition.has_course(name) and keys.home_of(name, lineage.generation) == home:
        return _hand_over(partition, name, lineage, room, output)
    prefixes = (keys.CHECKPOINTS + home, keys.RECORDS + home)
    found = [key for key, _ in islice(chain(*map(partition.items, prefixes)), room)]
    changes = partition.changes_in(output)
    changes.update(dict.fromkeys(found))
    changes[keys.LEFTOVER + home] = Leftover().encode()
    if len(found) < room:
        changes[keys.LEFTOVER + home] = changes[keys.RECORDS + home] = None
    return len(found)


def _hand_over(
    partition: Partition, name: str, lineage: Lineage, room: int, output: BatchOutput
) -> int:
    """Replace the other edition's records by those that the speaker would inherit from them."""
    home = keys.home_of(name, lineage.generation)
    prefix = keys.RECORDS + home
    changes = partition.changes_in(output)
    stored = partition.items(prefix, partition.swept.get(home, b""))
    seen = {key[len(prefix) :]: changes.get(key, value) for key, value in islice(stored, room)}
    edition = lineage.speaker.edition
    foreign = {key: value for key in foreign_keys(seen, edition) if (value := seen[key])}
    inherited = converted(foreign, edition) if lineage.heir == edition else {}
    for key, value in prefixed(prefix, inherited).items():
        if partition.read(key, output) is None:
            changes[key] = value
    changes.update(prefixed(prefix, dict.fromkeys(foreign)))
    # The transaction may abort, so the next slice begins at the first key that this one removes.
    partition.swept[home] = next(chain(foreign, reversed(seen)), b"")
    if not foreign and len(seen) < room:
        del partition.swept[home]
        changes[keys.LINEAGE + name.encode()] = replace(lineage, heir=None).encode()
        changes[keys.LEFTOVER + home] = None
        partition.reopen(name)
    return len(seen)
