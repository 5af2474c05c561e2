"""An event that cannot be used, as it is written to the dead-letter topic."""

from dataclasses import dataclass

from confluent_kafka import Message

from streambma.learner.state.letter_headers import kept_headers
from streambma.wire.headers import Headers, raw_headers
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
