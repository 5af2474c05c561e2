"""What the service knows of past erasures: its own, and those of other installations."""

import logging
from collections.abc import Mapping, Sequence
from concurrent.futures import Future

from streambma.deadline import in_background
from streambma.errors import BrokerError
from streambma.kafka.clients import Clients
from streambma.kafka.erasures import ErasuresTopic, UnusableTopicError
from streambma.kafka.reader import TopicReader
from streambma.wire.erasures import Entry, ErasedAnswers, ErasedStudents, Receipt

_RISK = "an erased student can return on beginning anew, or with resent dead letters"
_WARNING = "%s, so %s. docs/operating/security.md says what to create and to grant"

log = logging.getLogger(__name__)


class KnownErasures:
    """The erasures on record. Until it is opened, it knows of none and files no receipts.

    `students` is as new as the last call of `current`. It stays empty in an edition whose erasures
    leave the hashes of event ids behind, as those already stop the answers that are sent again.
    """

    def __init__(self) -> None:
        self.students = ErasedStudents()
        self._erased = ErasedAnswers()
        self._topic: ErasuresTopic | None = None
        self._of_any_source: ErasuresTopic | None = None
        self._reader: TopicReader | None = None
        self._next_reader: Future[TopicReader] | None = None

    def open(self, clients: Clients, topic_ids: Mapping[str, str]) -> None:
        """Read the erasures. If Kafka does not answer, raise BrokerError rather than find none."""
        topic = ErasuresTopic(clients, topic_ids)
        self._erased = ErasedAnswers(topic_ids)
        inherited = {entry.key: entry for entry in _read_others(topic)}
        self._erased.add(inherited.values())
        if clients.settings.chosen_edition.remembers_every_id:
            self._of_any_source = ErasuresTopic(clients, topic_ids, of_any_source=True)
            self.students.add(inherited.values())
        try:
            if clients.settings.topics.create:
                topic.create()
            own = topic.read(topic.name)
            self._erased.add(own)
            if self._of_any_source:
                self.students.add(self._of_any_source.read(topic.name))
            self._topic = topic
            self._reader = TopicReader(clients, "erasures", from_start=True)
            # With copies here, the other installations' topics may be deleted.
            copied = {entry.key for entry in own}
            topic.write([entry for key, entry in inherited.items() if key not in copied])
        except UnusableTopicError as error:
            level = logging.WARNING if clients.settings.topics.check else logging.DEBUG
            log.log(level, _WARNING, error, _RISK)

    def renew_reader(self, clients: Clients) -> None:
        """Replace the topic's reader in the background. The old one serves until then."""
        if self._reader is not None and (self._next_reader is None or self._next_reader.done()):
            self._take_next_reader()
            self._next_reader = in_background(
                lambda: TopicReader(clients, "erasures", from_start=True)
            )

    def current(self) -> ErasedAnswers:
        """The erased answers, including those of erasures recorded since the start."""
        self._take_next_reader()
        if self._topic is not None and self._reader is not None:
            try:
                while messages := self._reader.messages(0):
                    self._erased.add(self._topic.entries(messages))
                    if self._of_any_source:
                        self.students.add(self._of_any_source.entries(messages))
            except BrokerError as error:
                log.warning(_WARNING, error, _RISK)
        return self._erased

    def file_receipt(self, erasure_id: str, partition: int, courses: Sequence[str]) -> None:
        """Record where a student was found, before the commit. A replay files the same receipt."""
        if self._topic is not None:
            try:
                source = self._topic.source()
                self._topic.write([Receipt(erasure_id, source, partition, [*courses])])
            except BrokerError as error:
                log.warning(_WARNING, error, "`erase` cannot say where it found a student")

    def close(self) -> None:
        if self._reader is not None:
            self._reader.close()

    def _take_next_reader(self) -> None:
        if (made := self._next_reader) is None or not made.done():
            return
        self._next_reader = None
        if made.exception() is None and self._reader is not None:
            in_background(self._reader.close)
            self._reader = made.result()


def _read_others(topic: ErasuresTopic) -> list[Entry]:
    entries = []
    for name in topic.others():
        try:
            entries += topic.read(name)
        except BrokerError as error:
            if name not in topic.others():  # it has just been deleted
                continue
            if not isinstance(error, UnusableTopicError):
                raise
            log.warning(_WARNING, error, "any student who was erased there can return here")
    return entries
