"""Dead letters that come back through the requests topic.

The responses topic may be the user's own, and whoever reads it from the start would meet a resent
answer twice. So a letter travels in the requests topic, under a header that says which installation
it is meant for, and where its event first was.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, cast

from confluent_kafka import TIMESTAMP_NOT_AVAILABLE, Message

from streambma.learner.state.letter_headers import ADDRESS
from streambma.learner.state.pending import PendingBatch
from streambma.settings.topics import TopicSettings
from streambma.wire.headers import Headers, raw_headers, text_of
from streambma.wire.rejection import Reason, RejectedError

_ADDRESS = re.compile(r"(\S{1,249}) (\S{1,249}) ([0-9]{1,9}) ([0-9]{1,18})")


class Address(NamedTuple):
    """Where a resent letter's event first was, and the work topic of its installation."""

    work_topic: str
    topic: str
    partition: int
    offset: int

    @classmethod
    def of(cls, message: Message) -> "Address | None":
        """The address on a resent letter, or None for any other message."""
        headers = raw_headers(message)
        if not headers or headers[0][0] != ADDRESS:
            return None
        found = _ADDRESS.fullmatch(text_of(headers[0][1]))
        return cls(found[1], found[2], int(found[3]), int(found[4])) if found else None

    def original(self, resent: Message) -> Message:
        return cast(Message, _Original(resent, self))

    def before(self, headers: Headers) -> Headers:
        return [(ADDRESS, " ".join(map(str, self))), *headers]


def with_originals(
    messages: Iterable[Message], topics: TopicSettings, pending: PendingBatch
) -> Iterator[Message]:
    """Turn this installation's letters back into their events, and leave out those for others."""
    requests = topics.name("requests")
    for message in messages:
        if message.topic() != requests or (address := Address.of(message)) is None:
            yield message
        elif address.work_topic == topics.name("work"):
            original = address.original(message)
            if address.topic == requests or topics.is_responses(address.topic):
                yield original
            else:
                detail = f"it was sent again, but {address.topic} is no longer an input topic"
                pending.reject(original, RejectedError(Reason.BAD_VALUE, detail))


@dataclass(frozen=True)
class _Original:
    """Stands in for a Message, which only the client may make."""

    _resent: Message
    _address: Address

    def __len__(self) -> int:
        return len(self._resent)

    def topic(self) -> str:
        return self._address.topic

    def partition(self) -> int:
        return self._address.partition

    def offset(self) -> int:
        return self._address.offset

    def timestamp(self) -> tuple[int, int]:
        """The time of the resending, which is not when the student answered."""
        return TIMESTAMP_NOT_AVAILABLE, self._resent.timestamp()[1]

    def headers(self) -> Headers:
        return raw_headers(self._resent)[1:]

    def __getattr__(self, name: str) -> object:
        return getattr(self._resent, name)
