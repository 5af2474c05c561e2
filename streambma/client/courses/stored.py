"""Read courses' state from the changelog, which needs nothing of the service."""

from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from streambma.course.migration.lineage import Lineage
from streambma.course.snapshot import Snapshot
from streambma.course.specification import Shape, differences
from streambma.errors import BrokerError, InputError
from streambma.kafka.changelog import ChangelogFollower
from streambma.kafka.clients import Clients
from streambma.library.course_file import SavedCourse
from streambma.settings.sections import Settings
from streambma.store import keys
from streambma.store.estimator import StoredEstimator
from streambma.store.manifest import Manifest
from streambma.store.metadata import read_lineage, read_summaries
from streambma.store.open_course import OpenCourse
from streambma.store.rocks import Store
from streambma.store.views import StoreView
from streambma.students.bank import BANK, Bank
from streambma.students.bank_entry import Entry
from streambma.students.records import Overlay
from streambma.wire.work import partition_of

_HEADLINES = (keys.MANIFEST, keys.SUMMARY, keys.LEARNT, keys.LINEAGE)


@dataclass(frozen=True)
class Listed:
    """The last three are those of a `Posterior`."""

    course_id: str
    partition: int
    n: int
    estimator: int
    estimator_n: int
    successor_n: int | None

    @classmethod
    def of(cls, name: str, partition: int, n: int, lineage: Lineage, wanted: Shape) -> "Listed":
        active, shadow = lineage.active, lineage.shadow
        has_begun = shadow and not differences(shadow.shape, wanted)
        learnt = n - shadow.skipped if shadow and has_begun else 0
        is_changing = bool(differences(active.shape, wanted))
        return cls(
            name,
            partition,
            n,
            active.number,
            n - active.skipped,
            learnt if is_changing else None,
        )


class StoredCourses:
    def __init__(self, clients: Clients) -> None:
        self._clients = clients
        self._topic = clients.settings.topics.name("changelog")
        if (found := clients.connect().topics.get(self._topic)) is None:
            raise BrokerError(f"there is no topic {self._topic}: start `streambma run` first")
        self._partitions = len(found.partitions)

    def all(self) -> list[Listed]:
        numbers = range(self._partitions)
        with self._copy(numbers, lambda key: False) as store:
            found = [one for number in numbers for one in _listed(store, number)]
        return sorted(found, key=lambda one: one.course_id)

    def find(self, name: str) -> tuple[Listed | None, Manifest | None]:
        """The course if there is one, and the manifest of its partition if that has been used."""
        number = partition_of(name, self._partitions)
        with self._copy([number], lambda key: False) as store:
            own = (one for one in _listed(store, number) if one.course_id == name)
            return next(own, None), _manifest(store, number)

    def save(self, name: str) -> SavedCourse:
        """As the end of one transaction left it."""
        number = partition_of(name, self._partitions)
        key_prefixes = [name.encode() + end for end in (b"\xff", b"\xfe")]
        own = tuple(
            letter + key_prefix
            for letter in (keys.CHECKPOINTS, keys.RECORDS)
            for key_prefix in key_prefixes
        )
        with self._copy([number], lambda key: key.startswith(own)) as store:
            return saved_course(store, number, name, self._clients.settings)

    def bank(self, name: str) -> dict[str, Entry]:
        """The entries of a course's bank, which are none if there is no such course."""
        number = partition_of(name, self._partitions)

        def is_of_bank(key: bytes) -> bool:
            is_own = key.startswith(keys.RECORDS) and keys.course_at(key[1:]) == name
            return is_own and key.partition(b"\xff")[2].startswith(BANK)

        with self._copy([number], is_of_bank) as store:
            manifest = _manifest(store, number)
            if manifest is None or name not in read_summaries(store, number):
                return {}
            generation = read_lineage(store, number, name, manifest).generation
            stored = StoreView(store, number, keys.RECORDS + keys.course_prefix(name, generation))
            return Bank(Overlay(stored)).entries()

    @contextmanager
    def _copy(
        self, numbers: Collection[int], is_wanted: Callable[[bytes], bool]
    ) -> Iterator[Store]:
        """A passing store with these partitions' manifests, summaries and wanted keys."""
        clients = self._clients
        with TemporaryDirectory() as folder, closing(Store(Path(folder))) as store:
            follower = ChangelogFollower(
                clients, store, lambda key: key.startswith(_HEADLINES) or is_wanted(key)
            )
            with closing(follower), clients.explaining(f"read {self._topic}"):
                follower.follow(numbers)
                follower.catch_up()
            yield store


def saved_course(store: Store, number: int, name: str, settings: Settings) -> SavedCourse:
    """The store must be a copy, as the course's logged answers are written to its records."""
    manifest = _manifest(store, number)
    if manifest is None or name not in read_summaries(store, number):
        raise no_such_course(name)
    lineage = read_lineage(store, number, name, manifest)
    opened = OpenCourse(store, number, name, settings, lineage)
    store.write({number: opened.flush()})
    snapshots = []
    for course in opened.estimators.courses:
        stored = StoredEstimator(store, number, opened.key_prefix, course.number)
        records = opened.records.scan(b"") if course is opened.course else {}
        journal = stored.read_journal(course.journal_width)
        snapshots.append(Snapshot(stored.read_checkpoint(), journal, records))
    active = settings.specification.reshaped(lineage.active.shape)
    shadow = snapshots[1] if lineage.shadow else None
    return SavedCourse(name, opened.course.n, active, lineage, snapshots[0], shadow)


def no_such_course(name: str) -> InputError:
    return InputError(f"there is no course {name!r}: `streambma course list` names them")


def _manifest(store: Store, number: int) -> Manifest | None:
    (stored,) = store.read(number, [keys.MANIFEST])
    return Manifest.decode(stored) if stored else None


def _listed(store: Store, number: int) -> Iterator[Listed]:
    if manifest := _manifest(store, number):
        for name, summary in read_summaries(store, number).items():
            lineage = read_lineage(store, number, name, manifest)
            yield Listed.of(name, number, summary.n, lineage, manifest.shape)
