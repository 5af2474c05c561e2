"""Keep Kafka cleaning quiet partitions, so that erased records leave the broker's disk.

Kafka closes a segment only on a write, and deletes or compacts only closed segments. A filler is
an empty work record. Processing it writes the next work offset to the changelog, so it serves both.
"""

import time
from typing import NamedTuple

from streambma.learner.state.partition import Partition, State
from streambma.learner.state.partitions import Partitions
from streambma.learner.state.pending import PendingBatch
from streambma.settings.sections import Settings
from streambma.wire.work import WorkCodec

# The wait after a start, which cannot know how long a partition has been quiet, or after an abort.
_SOON_S = 60.0


class _Quiet(NamedTuple):
    offset: int
    due_at: float


class SegmentRoller:
    def __init__(self, partitions: Partitions, settings: Settings) -> None:
        self._partitions = partitions
        self._period_s = settings.topics.heartbeat_s
        self._soon_s = min(self._period_s, _SOON_S)
        (self._record,) = WorkCodec(settings.chosen_predictors).encode("")
        self._quiet: dict[int, _Quiet] = {}

    def due(self) -> list[Partition]:
        """The quiet partitions, but for unused ones, which a write would bind to the settings."""
        now = time.monotonic()
        used = [one for one in self._partitions.in_state(State.RUNNING) if one.offset]
        for partition in used:
            known = self._quiet.get(partition.number)
            if known is None or known.offset != partition.offset:
                wait = self._soon_s if known is None else self._period_s
                self._quiet[partition.number] = _Quiet(partition.offset, now + wait)
        return [one for one in used if self._quiet[one.number].due_at <= now]

    def write(self, pending: PendingBatch) -> None:
        """Add the filler records that are due."""
        for partition in self.due():
            pending.work.append((partition.number, b"", self._record))
            # A transaction needs an offset, by which the broker checks who owns the partition.
            pending.offsets.setdefault(partition.id, partition.offset)
            retry_at = time.monotonic() + self._soon_s
            self._quiet[partition.number] = _Quiet(partition.offset, retry_at)
