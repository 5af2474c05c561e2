"""Which estimators a course has, and how far a change from one to the other has come."""

import json
from dataclasses import asdict, dataclass
from typing import Any, Self

from streambma.course.specification import Shape
from streambma.students.inheritance import editions_in
from streambma.students.records import RecordView, UnreadableRecordError

# The stored JSON keeps the keys that were released.
_STORED_KEYS = {"active": "speaker", "shadow": "successor", "skipped": "unlearnt"}
_FIELD_NAMES = {key: name for name, key in _STORED_KEYS.items()}


@dataclass(frozen=True)
class Slot:
    """One estimator. `skipped` counts the course's answers that it has not learnt."""

    shape: Shape
    number: int = 1
    skipped: int = 0

    @property
    def edition(self) -> int:
        return int(self.shape["edition"])


@dataclass(frozen=True)
class Trial:
    """The course's N when a shadow began, its predictions, and their faded excess loss."""

    began_at: int = 0
    answers: int = 0
    excess_loss: float = 0.0


@dataclass(frozen=True)
class Lineage:
    active: Slot
    shadow: Slot | None = None
    trial: Trial = Trial()
    begun: int = 1  # estimators, so that no number is used twice
    # While there are records of two editions, the one whose missing records come from the other's.
    # There are never records of three.
    heir: int | None = None
    generation: str = ""  # sets its stored keys apart from those of the state that it replaced
    restored_n: int = 0  # the answers that came from a file

    @property
    def slots(self) -> list[Slot]:
        return [self.active, self.shadow] if self.shadow else [self.active]

    @property
    def has_idle_records(self) -> bool:
        """Whether it holds records of an edition that no estimator has any more."""
        return self.heir is not None and len({slot.edition for slot in self.slots}) == 1

    def editions(self, records: RecordView) -> set[int]:
        """The editions that a release must know to open the course that has these records."""
        return {slot.edition for slot in self.slots} | (
            editions_in(records) if self.heir else set()
        )

    def encode(self) -> bytes:
        return json.dumps(asdict(self, dict_factory=_stored), separators=(",", ":")).encode()

    @classmethod
    def decode(cls, value: bytes) -> Self:
        try:
            fields = _named(json.loads(value))
            fields["active"] = Slot(**_named(fields["active"]))
            fields["shadow"] = fields["shadow"] and Slot(**_named(fields["shadow"]))
            fields["trial"] = Trial(**fields["trial"])
            return cls(**fields)
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise UnreadableRecordError("the record of its estimators is unreadable") from None


def _stored(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {_STORED_KEYS.get(name, name): value for name, value in fields}


def _named(stored: dict[str, Any]) -> dict[str, Any]:
    return {_FIELD_NAMES.get(key, key): value for key, value in stored.items()}
