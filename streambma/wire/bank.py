"""The work records by which a course is told its problems."""

from collections.abc import Mapping
from dataclasses import dataclass

from streambma.students.bank_entry import Entry, decode_entry
from streambma.wire.avro.framing import Decoder, Encoder
from streambma.wire.avro.schemas import own_schema
from streambma.wire.rejection import Reason, RejectedError
from streambma.wire.work import MAX_RECORD_BYTES

# On an empty work record: the id under which the partition's owner says whether it takes a bank.
# A release without banks would stop at a part. It ignores this header, and so gives no reply.
BANK_PROBE_HEADER = "probe_bank"
_FRAMING_BYTES = 10  # of one problem and its entry


@dataclass(frozen=True)
class BankPart:
    """schemas/bank_part.avsc describes the fields."""

    id: str
    course: str
    part: int
    parts: int
    problems: list[str]
    entries: list[bytes]

    def encode(self) -> bytes:
        return Encoder(own_schema("bank_part")).encode(vars(self))

    def decoded_entries(self) -> dict[str, Entry]:
        return dict(zip(self.problems, map(decode_entry, self.entries), strict=True))


def bank_parts(change_id: str, course: str, entries: Mapping[str, Entry]) -> list[BankPart]:
    """The records that carry these entries. Send them in order, without a key."""
    runs: list[tuple[list[str], list[bytes]]] = []
    size = 0
    for problem, entry in entries.items():
        record = entry.encode()
        size += (own := len(problem.encode()) + len(record) + _FRAMING_BYTES)
        if size > MAX_RECORD_BYTES or not runs:
            runs.append(([], []))
            size = own
        runs[-1][0].append(problem)
        runs[-1][1].append(record)
    return [BankPart(change_id, course, at, len(runs), *run) for at, run in enumerate(runs, 1)]


class BankDecoder:
    def __init__(self) -> None:
        self._header = Encoder(own_schema("bank_part")).header
        self._decoder = Decoder([own_schema("bank_part")])

    def decode(self, value: bytes | None) -> BankPart | None:
        """None for any other work record. Raises RejectedError."""
        if not (value and value.startswith(self._header)):
            return None
        part = BankPart(**self._decoder.decode(value)[1])
        is_named = part.id and part.course and part.problems and all(part.problems)
        if not (
            is_named and 0 < part.part <= part.parts and len(part.problems) == len(part.entries)
        ):
            raise RejectedError(Reason.BAD_VALUE, "the part of a bank is malformed")
        return part
