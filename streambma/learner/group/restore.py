"""Bring the store up to date from the changelog, a slice at a time, while the loop goes on."""

from collections.abc import Container

from streambma.kafka.changelog import ChangelogFollower, may_miss_deletions
from streambma.learner.context import Context
from streambma.learner.state.partition import Partition
from streambma.store import keys
from streambma.store.manifest import Manifest
from streambma.store.metadata import ChangelogPosition
from streambma.store.rocks import Store


class Restorer:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._follower = ChangelogFollower(context.clients, context.store)
        self._remaining: dict[int, int] = {}

    def reset(self) -> None:
        self._follower.follow(())
        self._show({})

    def advance(self, restoring: list[Partition], *, wait: bool) -> list[Partition]:
        """Apply one slice, and return the partitions that are now complete."""
        follower = self._follower
        numbers = {partition.number for partition in restoring}
        for number in sorted(numbers - follower.copies.keys()):
            self._require_own(number)
        follower.follow(numbers)
        if count := follower.read(0.05 if wait else 0):
            self._context.metrics.restored.inc(count)
            self._context.health.note_progress()
        follower.write()
        self._show(self._remaining | {n: copy.lag for n, copy in follower.copies.items()})
        complete = {number for number, copy in follower.copies.items() if copy.is_whole}
        follower.follow(numbers - complete)
        self._show(self._remaining | dict.fromkeys(complete, 0))
        return [partition for partition in restoring if partition.number in complete]

    def close(self) -> None:
        self._follower.close()

    def _require_own(self, number: int) -> None:
        store = self._context.store
        if manifest := store.read(number, [keys.MANIFEST])[0]:
            self._context.manifest.require_identity(Manifest.decode(manifest), str(store.directory))

    def _show(self, remaining: dict[int, int]) -> None:
        self._remaining = remaining
        self._context.metrics.restore_remaining.values = {(n,): lag for n, lag in remaining.items()}


def delete_stale_copies(store: Store, owned: Container[int]) -> None:
    """Those of other members' partitions may hold histories that have since been erased."""
    for number in store.partitions():
        (value,) = store.read(number, [keys.POSITION])
        if number not in owned and (
            not value or may_miss_deletions(ChangelogPosition.decode(value).current_at)
        ):
            store.clear(number)
