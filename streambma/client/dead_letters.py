"""List dead letters, and send them again or dismiss them, each at most once.

A letter is sent again in one transaction with its *receipt*: a record in the same partition of the
dead-letter topic, whose header `resent` is the letter's offset. A receipt is younger than
its letter, so retention can never bring a letter back. A dismissal is a receipt alone.
"""

from collections.abc import Container, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from confluent_kafka import Message

from streambma.kafka.clients import Clients
from streambma.kafka.reader import TopicReader, headers_of
from streambma.kafka.responses import find_responses
from streambma.kafka.topics import ensure_topics
from streambma.learner.pipeline.resent import Address
from streambma.learner.state.letter_headers import RECEIPT, event_headers
from streambma.wire.headers import raw_headers
from streambma.wire.sources import named_topics

# These keep a transaction within the producer's queue and its timeout.
_LETTERS_AT_ONCE = 5_000
_BYTES_AT_ONCE = 16 << 20


@dataclass(frozen=True)
class Letter:
    message: Message
    headers: dict[str, str]

    @property
    def place(self) -> tuple[int, int]:
        """In the dead-letter topic."""
        return self.message.partition() or 0, self.message.offset() or 0

    @property
    def source(self) -> str:
        return "{} {}@{}".format(*map(self.headers.get, ("topic", "partition", "offset")))


@dataclass
class Resent:
    sent: int = 0
    # Letters that were cut short, or that came from a topic which is no longer read.
    left: int = 0


def waiting_letters(clients: Clients, reasons: Container[str] = ()) -> Iterator[Letter]:
    """The letters that have no receipt; of these reasons only, if any are given."""
    # Receipts follow their letters, so a first pass finds them without holding the letters.
    receipts = set()
    ends = {}
    with closing(TopicReader(clients, "dead_letters", from_start=True)) as reader:
        for message in reader.to_end():
            ends[message.partition()] = message.offset() or 0
            if (resent := headers_of(message).get(RECEIPT)) is not None:
                receipts.add((message.partition(), resent))
    with closing(TopicReader(clients, "dead_letters", from_start=True)) as reader:
        for message in reader.to_end():
            partition = message.partition()
            offset = message.offset()
            headers = headers_of(message)
            is_old = (offset or 0) <= ends.get(partition, -1)
            is_wanted = "reason" in headers and (not reasons or headers["reason"] in reasons)
            if is_old and is_wanted and (partition, str(offset)) not in receipts:
                yield Letter(message, headers)


def resend(clients: Clients, reasons: Container[str] = ()) -> Resent:
    """A work record goes back to its partition, and an event to the requests topic."""
    topics = clients.settings.topics
    name = topics.name
    # No erasure covers a topic that is no longer read, so its answers must not come back.
    sources = {*topics.names("responses"), name("requests"), name("work")}
    sources |= find_responses(topics, clients.connect().topics).keys()
    outcome = Resent()
    request_partitions = ensure_topics(clients, ["requests"], to_write=True)["requests"]
    with _receipts(clients, "send the dead letters again") as receipts:
        for letter in waiting_letters(clients, reasons):
            message = letter.message
            headers = letter.headers
            is_work = headers.get("topic") == name("work")
            origins = {headers.get("topic"), *(named_topics(message).values() if is_work else ())}
            if "truncated_from" in headers or not origins <= sources:
                outcome.left += 1
                continue
            topic = headers["topic"]
            partition = int(headers["partition"])
            own = event_headers(raw_headers(message))
            if not is_work:
                own = Address(name("work"), topic, partition, int(headers["offset"])).before(own)
                topic = name("requests")
                partition %= request_partitions
            receipts.producer.produce(topic, message.value(), message.key(), partition, headers=own)
            receipts.file(letter)
            outcome.sent += 1
    return outcome


def dismiss(clients: Clients, places: Container[tuple[int, int]]) -> int:
    """Those at these places that still wait. Returns how many that was."""
    count = 0
    with _receipts(clients, "dismiss the dead letters") as receipts:
        for letter in waiting_letters(clients):
            if letter.place in places:
                receipts.file(letter, dismissed="true")
                count += 1
    return count


class _Receipts:
    def __init__(self, clients: Clients) -> None:
        self._topic = clients.settings.topics.name("dead_letters")
        self.timeout = clients.timeout + 20
        # One name for all such commands: a second fences the first, before it reads the receipts.
        self.producer = clients.producer(transactional_id=f"{clients.settings.group}-resend")
        self._letters = self._bytes = 0

    def file(self, letter: Letter, **more: str) -> None:
        """In one transaction with whatever has just been produced."""
        partition, offset = letter.place
        self.producer.produce(
            self._topic, partition=partition, headers={RECEIPT: str(offset), **more}
        )
        self._letters += 1
        self._bytes += len(letter.message)
        if self._letters == _LETTERS_AT_ONCE or self._bytes > _BYTES_AT_ONCE:
            self.producer.commit_transaction(self.timeout)
            self.producer.begin_transaction()
            self._letters = self._bytes = 0


@contextmanager
def _receipts(clients: Clients, action: str) -> Iterator[_Receipts]:
    receipts = _Receipts(clients)
    with clients.explaining(f"{action} (it is safe to repeat this command)"):
        receipts.producer.init_transactions(receipts.timeout)
        receipts.producer.begin_transaction()
        yield receipts
        receipts.producer.commit_transaction(receipts.timeout)
