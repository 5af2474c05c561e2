"""All that one micro-batch changes, held back until it goes out in one transaction."""

from collections import Counter
from dataclasses import dataclass, field

from confluent_kafka import Message

from streambma.inference.arrays import Ints
from streambma.kafka.clients import PartitionId
from streambma.learner.state.dead_letter import DeadLetter
from streambma.learner.state.draft import PartitionDraft
from streambma.learner.state.partition import Partition
from streambma.students.records import Changes
from streambma.wire.outputs import KeyValue
from streambma.wire.rejection import RejectedError


@dataclass
class PendingBatch:
    """A micro-batch's output records, its offsets, and a draft of each partition that it changes.

    Nothing outside this object changes until `commit`. To roll back, drop it.
    """

    work: list[tuple[int, bytes, bytes]] = field(default_factory=list)  # partition, key, value
    # Key, value and headers. A deleted course's has no value.
    posteriors: list[tuple[bytes, bytes | None, dict[str, str]]] = field(default_factory=list)
    predictions: list[KeyValue] = field(default_factory=list)
    # Where several topics are read: work records' headers by their place, each prediction's topic.
    work_sources: dict[int, str] = field(default_factory=dict)
    prediction_sources: list[str] = field(default_factory=list)
    rankings: list[KeyValue] = field(default_factory=list)
    dead_letters: list[DeadLetter] = field(default_factory=list)
    # For each work partition, the keys of its state that changed. None deletes one.
    changes: dict[int, Changes] = field(default_factory=dict)
    # For each topic and partition, the next offset to read.
    offsets: dict[PartitionId, int] = field(default_factory=dict)
    # For the metrics, which count only what has been committed.
    events: Counter[str] = field(default_factory=Counter)
    answers_after_erasure: int = 0
    arrivals: list[Ints] = field(default_factory=list)
    drafts: dict[int, PartitionDraft] = field(default_factory=dict)

    def draft(self, partition: Partition) -> PartitionDraft:
        """The partition as this micro-batch has left it so far, and the place to change it."""
        if partition.number not in self.drafts:
            self.drafts[partition.number] = PartitionDraft(partition, self.changes, self.offsets)
        return self.drafts[partition.number]

    def seal(self) -> None:
        """Finish the changelog records, once the micro-batch has made all its changes."""
        for draft in self.drafts.values():
            draft.seal()

    def commit(self) -> None:
        """Make the drafts the partitions' state. Kafka and the store must hold the changes."""
        for draft in self.drafts.values():
            draft.commit()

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
        self.answers_after_erasure = 0
