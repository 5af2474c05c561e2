"""The work records by which a command replaces or deletes a course's state."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from streambma.wire.avro.framing import Decoder, Encoder
from streambma.wire.avro.schemas import own_schema
from streambma.wire.work import MAX_RECORD_BYTES

# On an empty work record: the id under which the partition's owner replies, if it knows changes.
# A release that does not would stop at a change's record, and passes this one by.
PROBE_HEADER = "probe"
# On a restored course's posteriors: the N of its file. Predictions up to it may be another's.
RESTORED_HEADER = "restored_n"
_FRAMING_BYTES = 10  # of one key and value

Action = Literal["PART", "RESTORE", "RESET", "DELETE"]


@dataclass(frozen=True)
class Change:
    """schemas/change.avsc describes the fields."""

    id: str
    course: str
    action: Action
    parts: int = 0
    lineage: bytes = b""
    records: Mapping[bytes, bytes] = field(default_factory=dict)

    def encode(self) -> bytes:
        columns = {"keys": list(self.records), "values": list(self.records.values())}
        return Encoder(own_schema("change")).encode(vars(self) | columns)

    def parts_of(self, records: Mapping[bytes, bytes]) -> Iterator["Change"]:
        """The parts that must come before it, to carry these records."""
        part: dict[bytes, bytes] = {}
        size = 0
        for key, value in records.items():
            if (size := size + (own := len(key) + len(value) + _FRAMING_BYTES)) > MAX_RECORD_BYTES:
                yield replace(self, action="PART", lineage=b"", records=part)
                part = {}
                size = own
            part[key] = value
        yield replace(self, action="PART", lineage=b"", records=part)


class ChangeDecoder:
    def __init__(self) -> None:
        self._header = Encoder(own_schema("change")).header
        self._decoder = Decoder([own_schema("change")])

    def decode(self, value: bytes | None) -> Change | None:
        """None for any other work record. Raises RejectedError."""
        if not (value and value.startswith(self._header)):
            return None
        fields = self._decoder.decode(value)[1]
        records = zip(fields.pop("keys"), fields.pop("values"), strict=False)
        return Change(**fields, records=dict(records))
