"""Gather the traces of every answer that was read.

An answer's offset is committed in one transaction with a dead letter or a work record. A work
record is deleted only after it has become predictions or a letter. Only a repeat leaves nothing.
"""

import math
from contextlib import closing
from itertools import repeat

import numpy as np
from confluent_kafka import Message

from streambma.client.recover.state import Progress, require_whole
from streambma.client.recover.topics import Spans, read_all
from streambma.client.recover.traces import Trace, Traces, answer_fingerprint, value_fingerprint
from streambma.errors import StateError
from streambma.ingest.events.values import instant
from streambma.kafka.clients import Clients, PartitionId
from streambma.kafka.reader import TopicReader, headers_of
from streambma.learner.pipeline.resent import Address
from streambma.wire.avro.framing import Decoder
from streambma.wire.avro.schemas import own_schemas
from streambma.wire.incomplete import unwrap
from streambma.wire.rejection import RejectedError
from streambma.wire.sources import PREDICTION_HEADER, unmark

NO_LONGER_READ = "-"


class Evidence:
    def __init__(
        self,
        clients: Clients,
        spans: dict[str, Spans],
        progress: Progress,
        former_topic: str | None,
    ) -> None:
        """An output names its topic only if several were read. Any other is of `former_topic`."""
        self.former_topic = former_topic
        self._has_several = clients.settings.topics.has_several_responses
        self._is_responses = clients.settings.topics.is_responses
        self._clients = clients
        self._name = clients.settings.topics.name
        self._work_decoder = Decoder(own_schemas("work"))
        self.answers = Traces()
        self.letters = Traces()
        # Where several are read, the answers again that name no topic, under an empty name.
        self.unnamed = Traces()
        # The fingerprints of learnt answers that had an event id.
        self.identified: set[int] = set()
        # The answers that were sent again through the requests topic.
        self.resent: list[tuple[Address, Message]] = []
        # For each output partition that has lost records, the time from which it is whole.
        self._whole_since: dict[tuple[str, int], float] = {}
        self._read_predictions(spans["predictions"], progress)
        self._read_letters(spans["dead_letters"])
        self._read_resent()
        for message in read_all(clients, "work"):
            self._add_work(message)

    def gaps(self, time: float) -> list[tuple[str, int]]:
        """The topics and partitions that may have lost what was written at this time or later."""
        return [partition for partition, since in self._whole_since.items() if since >= time]

    def _read_predictions(self, spans: Spans, progress: Progress) -> None:
        oldest: dict[int, int] = {}
        sequences: dict[str, int] = {}
        count = 0
        with closing(TopicReader(self._clients, "predictions", from_start=True)) as reader:
            for message in reader.to_end():
                record = reader.decode(message)
                time = message.timestamp()[1]
                course = record["course_id"]
                names = (record[name] or "" for name in ("student_id", "problem_id", "event_id"))
                own_time = instant(record["timestamp"], "timestamp")
                fingerprint = answer_fingerprint((course, *names), record["correct"], own_time)
                trace = Trace(record["source_offset"], fingerprint, time)
                topic = headers_of(message).get(PREDICTION_HEADER)
                self._add_answer(topic, record["source_partition"], trace)
                if record["event_id"]:
                    self.identified.add(fingerprint)
                oldest.setdefault(message.partition() or 0, time)
                if progress.counts(course, time):
                    sequences[course] = max(sequences.get(course, 0), record["sequence"])
                count += 1
        require_whole(self._clients, progress, sequences)
        cut = [number for number, span in spans.items() if span.start]
        if not cut and count < sum(progress.learnt.values()):  # the topic has been made again
            cut = list(oldest or spans)
        self._note_cut("predictions", cut, oldest)

    def _read_letters(self, spans: Spans) -> None:
        oldest: dict[int, int] = {}
        for message in read_all(self._clients, "dead_letters"):
            oldest.setdefault(message.partition() or 0, message.timestamp()[1])
            headers = headers_of(message)
            if self._is_responses(headers.get("topic", "")):
                partition = PartitionId(headers["topic"], int(headers["partition"]))
                self._add_letter(message, partition, int(headers["offset"]))
            elif headers.get("topic") == self._name("work"):
                self._add_work(message)
        self._note_cut("dead_letters", [n for n, span in spans.items() if span.start], oldest)

    def _read_resent(self) -> None:
        work = self._name("work")
        for message in read_all(self._clients, "requests"):
            address = Address.of(message)
            if address and address.work_topic == work and self._is_responses(address.topic):
                self.resent.append((address, message))
                partition = PartitionId(address.topic, address.partition)
                self._add_letter(message, partition, address.offset)

    def _add_letter(self, message: Message, partition: PartitionId, offset: int) -> None:
        fingerprint = value_fingerprint(message.value())
        self.letters.add(partition, Trace(offset, fingerprint, message.timestamp()[1]))

    def _add_work(self, message: Message) -> None:
        """Whatever predictors it was packed for."""
        try:
            record = self._work_decoder.decode(unwrap(message.value()).work)[1]
            sources, topics = unmark(
                np.frombuffer(record["sources"], "<i8").reshape(-1, 4), message
            )
        except RejectedError:
            return
        columns = (record[name] for name in ("students", "problems", "event_ids", "answers"))
        rows = zip(topics or repeat(None), sources.tolist(), *columns, strict=False)
        for topic, (partition, offset, _, own_time), *names, correct in rows:
            fingerprint = answer_fingerprint((record["course"], *names), bool(correct), own_time)
            self._add_answer(topic, partition, Trace(offset, fingerprint, message.timestamp()[1]))

    def _add_answer(self, topic: str | None, partition: int, trace: Trace) -> None:
        if not topic and self._has_several:
            self.unnamed.add(PartitionId("", partition), trace)
        if not (topic := topic or self.former_topic):
            raise StateError(
                "some answers were learnt while only one topic was read, and their outputs do not "
                f"name it. Name it with --former-topic, or give '{NO_LONGER_READ}' if it is no "
                "longer read"
            )
        self.answers.add(PartitionId(topic, partition), trace)

    def _note_cut(self, role: str, partitions: list[int], oldest: dict[int, int]) -> None:
        for number in partitions:
            self._whole_since[self._name(role), number] = oldest.get(number, math.inf)
