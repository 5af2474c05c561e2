"""One estimator's checkpoint and journal in the store."""

from streambma.inference.arrays import Floats, State, Stored
from streambma.store import keys
from streambma.store.checkpoint import Checkpoint
from streambma.store.journal import Journal
from streambma.store.rocks import Store
from streambma.store.views import StoreView
from streambma.students.records import Changes, prefixed


class StoredEstimator:
    """Reads one estimator from the store, and gives the changes that would save it."""

    def __init__(self, store: Store, partition: int, key_prefix: bytes, number: int) -> None:
        self._prefix = keys.estimator_prefix(key_prefix, number)
        self._view = StoreView(store, partition, self._prefix)
        self._checkpoint = Checkpoint()
        self._journal = Journal()

    @property
    def checkpoint_bytes(self) -> int:
        return self._checkpoint.size

    def read_checkpoint(self) -> Stored | None:
        return self._checkpoint.load(self._view.read)

    def read_journal(self, width: int) -> Floats:
        return self._journal.load(self._view.items(keys.JOURNAL), width)

    def save(self, checkpoint: State | None, rows: Floats) -> Changes:
        """The changes that store what `Course.take_changes` gives."""
        return prefixed(self._prefix, records_of(checkpoint, rows, self._checkpoint, self._journal))

    def clear(self) -> Changes:
        """The changes that remove all that the store holds of it."""
        held = (kind + rest for kind in keys.OF_AN_ESTIMATOR for rest, _ in self._view.items(kind))
        return prefixed(self._prefix, dict.fromkeys(held))


def records_of(
    state: State | None, rows: Floats, checkpoint: Checkpoint, journal: Journal
) -> Changes:
    """The changes that save a checkpoint and journal, by key after the estimator's prefix."""
    changes = {} if state is None else checkpoint.save(state)
    return changes | prefixed(keys.JOURNAL, journal.save(rows, afresh=state is not None))
