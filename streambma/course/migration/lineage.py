"""Which estimators a course has, and how far a change from one to the other has come."""

import json
from dataclasses import asdict, dataclass
from typing import Self

from streambma.course.specification import Shape
from streambma.students.records import UnreadableRecordError


@dataclass(frozen=True)
class Slot:
    """One estimator. `unlearnt` counts the course's answers that it has not learnt."""

    shape: Shape
    number: int = 1
    unlearnt: int = 0

    @property
    def edition(self) -> int:
        return int(self.shape["edition"])


@dataclass(frozen=True)
class Trial:
    """The course's N when a successor began, its predictions, and their faded excess loss."""

    began_at: int = 0
    answers: int = 0
    excess_loss: float = 0.0


@dataclass(frozen=True)
class Lineage:
    speaker: Slot
    successor: Slot | None = None
    trial: Trial = Trial()
    begun: int = 1  # estimators, so that no number is used twice
    # While there are records of two editions, the one whose missing records come from the other's.
    heir: int | None = None
    generation: str = ""  # sets its stored keys apart from those of the state that it replaced
    restored_n: int = 0  # the answers that came from a file

    @property
    def slots(self) -> list[Slot]:
        return [self.speaker, self.successor] if self.successor else [self.speaker]

    @property
    def has_idle_records(self) -> bool:
        """Whether it holds records of an edition that no estimator has any more."""
        return self.heir is not None and len({slot.edition for slot in self.slots}) == 1

    def encode(self) -> bytes:
        return json.dumps(asdict(self), separators=(",", ":")).encode()

    @classmethod
    def decode(cls, value: bytes) -> Self:
        try:
            fields = json.loads(value)
            fields["speaker"] = Slot(**fields["speaker"])
            fields["successor"] = fields["successor"] and Slot(**fields["successor"])
            return cls(**fields | {"trial": Trial(**fields["trial"])})
        except (ValueError, TypeError, KeyError, RecursionError):
            raise UnreadableRecordError("the record of its estimators is unreadable") from None
