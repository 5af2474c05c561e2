"""One estimator's checkpoint and journal in the store."""

from functools import partial

from streambma.inference.arrays import Floats, State, Stored
from streambma.store import keys
from streambma.store.checkpoint import Checkpoint
from streambma.store.journal import Journal
from streambma.store.rocks import Store
from streambma.store.staged import prefixed


class StoredEstimator:
    """Remembers what has been written. It holds the store only to read it."""

    def __init__(self, store: Store, partition: int, home: bytes, number: int) -> None:
        self._prefix = keys.estimator_prefix(home, number)
        self._read = partial(store.read, partition, prefix=self._prefix)
        self._scan = partial(store.scan, partition)
        self._checkpoint = Checkpoint()
        self._journal = Journal()

    @property
    def checkpoint_bytes(self) -> int:
        return self._checkpoint.size

    def read_checkpoint(self) -> Stored | None:
        return self._checkpoint.load(self._read)

    def read_journal(self, width: int) -> Floats:
        return self._journal.load(self._scan(self._prefix + keys.JOURNAL), width)

    def save(self, checkpoint: State | None, rows: Floats) -> dict[bytes, bytes | None]:
        """The changes that store what `Course.take_changes` gives."""
        return prefixed(self._prefix, records_of(checkpoint, rows, self._checkpoint, self._journal))

    def clear(self) -> dict[bytes, bytes | None]:
        """The changes that remove all that the store holds of it."""
        prefixes = [self._prefix + letter for letter in keys.OF_AN_ESTIMATOR]
        return {prefix + rest: None for prefix in prefixes for rest, _ in self._scan(prefix)}


def records_of(
    state: State | None, rows: Floats, checkpoint: Checkpoint, journal: Journal
) -> dict[bytes, bytes | None]:
    """By their keys after the estimator's prefix."""
    changes = {} if state is None else checkpoint.save(state)
    return changes | prefixed(keys.JOURNAL, journal.save(rows, afresh=state is not None))
