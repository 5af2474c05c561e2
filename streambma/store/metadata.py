"""The small JSON records of a partition's state."""

import json
from dataclasses import dataclass
from typing import Self

from streambma.course.migration.lineage import Lineage
from streambma.store import keys
from streambma.store.manifest import Manifest
from streambma.store.rocks import Store, StoreDamagedError

# The parts of a restore or a bank wait this long for its next record.
PARTS_KEPT_S = 86_400


@dataclass(frozen=True)
class _JsonRecord:
    def encode(self) -> bytes:
        return json.dumps(vars(self), separators=(",", ":")).encode()

    @classmethod
    def decode(cls, value: bytes) -> Self:
        try:
            return cls(**json.loads(value))
        except (ValueError, TypeError, RecursionError):
            raise StoreDamagedError(
                f"the state holds an unreadable {cls.__name__} record"
            ) from None


@dataclass(frozen=True)
class ChangelogPosition(_JsonRecord):
    """The next changelog offset to read, and the Unix time at which the copy was last complete."""

    offset: int
    current_at: float


@dataclass(frozen=True)
class CourseSummary(_JsonRecord):
    """The headline figures of a course's last published posterior, and its N.

    `settled_under` is a checksum of the model settings if that posterior was settled and the course
    has learnt nothing since, else None.
    """

    n: int
    settled_under: int | None
    pips: dict[str, float]
    scores: dict[str, float]

    def grown_to(self, n: int) -> "CourseSummary":
        return self if n <= self.n else CourseSummary(n, None, self.pips, self.scores)


@dataclass(frozen=True)
class GarbageMarker(_JsonRecord):
    """Marks a key prefix to be swept, with the parts of a restore that stay until a Unix time."""

    parts: int = 0
    kept_until: float = 0.0


@dataclass(frozen=True)
class Reply(_JsonRecord):
    """The reply to the change with this id. `refusal` says why nothing was changed."""

    id: str
    refusal: str | None
    outcome: str | None = None  # left out unless there is one, as 0.2.0 cannot read it

    def encode(self) -> bytes:
        fields = {name: one for name, one in vars(self).items() if name != "outcome" or one}
        return json.dumps(fields, separators=(",", ":")).encode()


NO_SUMMARY = CourseSummary(0, None, {}, {})


def read_summaries(store: Store, partition: int) -> dict[str, CourseSummary]:
    """Read every course's summary. A key that is not ours raises ValueError."""
    summaries = {
        name.decode(): CourseSummary.decode(value)
        for name, value in store.scan(partition, keys.SUMMARY)
    }
    for name, value in store.scan(partition, keys.LEARNT):
        summaries[name.decode()] = summaries.get(name.decode(), NO_SUMMARY).grown_to(int(value))
    return summaries


def read_summary(store: Store, partition: int, course: str) -> CourseSummary | None:
    """None if there is no such course."""
    name = course.encode()
    stored, learnt = store.read(partition, [keys.SUMMARY + name, keys.LEARNT + name])
    summary = CourseSummary.decode(stored) if stored else None
    return (summary or NO_SUMMARY).grown_to(int(learnt)) if learnt else summary


def read_lineage(store: Store, partition: int, course: str, manifest: Manifest) -> Lineage:
    (stored,) = store.read(partition, [keys.LINEAGE + course.encode()])
    return Lineage.decode(stored) if stored else manifest.first_lineage
