"""All that one micro-batch produces, held back until it can go out in one transaction."""

from collections import Counter
from dataclasses import dataclass, field

from confluent_kafka import Message

from streambma.inference.arrays import Ints
from streambma.kafka.clients import PartitionId
from streambma.learner.state.letter_headers import kept_headers
from streambma.wire.headers import Headers, raw_headers
from streambma.wire.outputs import KeyValue
from streambma.wire.rejection import Reason, RejectedError
from streambma.wire.work import MAX_RECORD_BYTES


@dataclass(frozen=True)
class DeadLetter:
    reason: Reason
    key: bytes | None
    value: bytes | None
    headers: dict[str, str]
    kept: Headers  # the event's own

    @classmethod
    def of(cls, message: Message, error: RejectedError) -> "DeadLetter":
        """The original bytes, cut short and marked as such if they would not fit in a record."""
        key = message.key()
        value = message.value()
        headers = {
            "reason": error.reason.value,
            "detail": str(error)[:1000],
            "topic": str(message.topic()),
            "partition": str(message.partition()),
            "offset": str(message.offset()),
        }
        if (size := len(key or b"") + len(value or b"")) > MAX_RECORD_BYTES:
            headers["truncated_from"] = str(size)
            key = key and key[:1_000]
            value = value and value[:100_000]
        own = raw_headers(message)
        kept = kept_headers(own)
        if len(kept) < len(own):
            headers["headers_dropped"] = str(len(own) - len(kept))
        return cls(error.reason, key, value, headers, kept)

    @property
    def all_headers(self) -> Headers:
        return [*self.headers.items(), *self.kept]


@dataclass
class BatchOutput:
    work: list[tuple[int, bytes, bytes]] = field(default_factory=list)  # partition, key, value
    # Key, value and headers. A deleted course's has no value.
    posteriors: list[tuple[bytes, bytes | None, dict[str, str]]] = field(default_factory=list)
    replaced: list[str] = field(default_factory=list)  # courses, whose earlier posteriors are void
    predictions: list[KeyValue] = field(default_factory=list)
    # Where several topics are read: work records' headers by their place, each prediction's topic.
    work_sources: dict[int, str] = field(default_factory=dict)
    prediction_sources: list[str] = field(default_factory=list)
    rankings: list[KeyValue] = field(default_factory=list)
    dead_letters: list[DeadLetter] = field(default_factory=list)
    # For each work partition, the keys of its state that changed. None deletes one.
    changes: dict[int, dict[bytes, bytes | None]] = field(default_factory=dict)
    # For each topic and partition, the next offset to read.
    offsets: dict[PartitionId, int] = field(default_factory=dict)
    # For the metrics, which count only what has been committed.
    events: Counter[str] = field(default_factory=Counter)
    arrivals: list[Ints] = field(default_factory=list)

    def add_work(self, partition: int, course: str, value: bytes, sources: str) -> None:
        if sources:
            self.work_sources[len(self.work)] = sources
        self.work.append((partition, course.encode(), value))

    def reject(self, message: Message, error: RejectedError) -> None:
        self.dead_letters.append(DeadLetter.of(message, error))

    def drop_events(self) -> None:
        """Forget what routing has added, when it could not finish."""
        self.work.clear()
        self.work_sources.clear()
        self.rankings.clear()
        self.dead_letters.clear()
        self.events.clear()
