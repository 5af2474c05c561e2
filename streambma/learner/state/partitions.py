"""The work partitions of this process, and the memory that their courses share."""

from collections.abc import Collection

from streambma.learner.state.partition import Partition, State
from streambma.learner.state.pending import PendingBatch
from streambma.monitoring.metrics import CourseGauges
from streambma.settings.sections import Settings
from streambma.store.manifest import Manifest
from streambma.store.rocks import Store

# What the process needs besides its courses: Python, kernels, RocksDB, Kafka's queues and a batch.
_BASE_MEMORY_MB = 680


class Partitions:
    def __init__(
        self, store: Store, settings: Settings, manifest: Manifest, gauges: CourseGauges
    ) -> None:
        self._store = store
        self._settings = settings
        self._manifest = manifest
        self._gauges = gauges
        self._by_number: dict[int, Partition] = {}

    def __getitem__(self, number: int) -> Partition:
        return self._by_number[number]

    def get(self, number: int) -> Partition | None:
        return self._by_number.get(number)

    def in_state(self, state: State) -> list[Partition]:
        return [partition for partition in self._by_number.values() if partition.state is state]

    def suspend(self) -> None:
        for partition in self._by_number.values():
            partition.suspend()
        self._gauges.clear()

    def assign(self, numbers: Collection[int]) -> None:
        """Close the partitions that have gone elsewhere, and begin those that are new here."""
        for number in self._by_number.keys() - numbers:
            self._by_number.pop(number).close()
        for number in sorted(set(numbers) - self._by_number.keys()):
            self._by_number[number] = Partition(
                number, self._store, self._settings, self._manifest, self._gauges
            )

    def evict(self, pending: PendingBatch) -> None:
        """Leave the least recently used courses on disk: first their fits, then the rest."""
        holders = [one.open_courses for one in self._by_number.values()]
        holders += [draft.open_courses for draft in pending.drafts.values()]
        held = [(opened, courses) for courses in holders for opened in courses.values()]
        room = (self._settings.state.memory_mb - _BASE_MEMORY_MB) << 20
        held.sort(key=lambda pair: -pair[0].used_at)
        for opened, courses in held:
            room -= opened.size
            if room < 0:
                del courses[opened.course.name]
        for opened, _ in held:
            room -= opened.fit_size
            if room < 0:
                for course in opened.estimators.courses:
                    course.drop_fit()
