"""The unchanged service on librdkafka's in-process cluster, which needs nothing but Python.

That cluster imitates Kafka well enough to show the service at work. It keeps only about 5 MB of a
partition and does not honour transactions, so it proves nothing about delivery.
"""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

from confluent_kafka import Producer

from streambma.client.producer import InputProducer, Record
from streambma.client.work import WorkTopic
from streambma.errors import BrokerError, InputError
from streambma.kafka.clients import Clients
from streambma.kafka.reader import TopicReader, headers_of
from streambma.learner.service import Service
from streambma.settings.sections import Settings
from streambma.settings.topics import TOPIC_ROLES
from streambma.students.bank_entry import Entry
from streambma.wire.bank import bank_parts
from streambma.wire.work import partition_of

# No more of the feed than this may be on its way, or the cluster would drop some.
_IN_FLIGHT_BYTES = 1_500_000
_PATIENCE_S = 300.0


class EmbeddedRun:
    """Feeds courses, and reads the results back from the output topics."""

    def __init__(self, service: Service, running: "Future[None]", cleanup: ExitStack) -> None:
        self._service = service
        self._running = running
        self.clients = Clients(service.settings)
        self._predictions, self._posteriors, self._dead_letters = (
            cleanup.enter_context(closing(TopicReader(self.clients, role, from_start=True)))
            for role in ("predictions", "posteriors", "dead_letters")
        )
        self.predictions = 0
        self._latest: dict[str, Record] = {}  # each course's posterior

    def await_ready(self) -> None:
        self._await(lambda: self._service.unready() is None)

    @property
    def url(self) -> str | None:
        return self._service.reader.url if self._service.reader else None

    def stay_up(self) -> None:
        """Until the service fails, or the caller is interrupted."""
        self._running.result()

    def set_bank(self, course: str, entries: Mapping[str, Entry]) -> None:
        """Return once the course has its bank, which its first posterior shows.

        This cluster forgets the offsets by which `course bank` waits for a reply.
        """
        work = WorkTopic(self.clients, _PATIENCE_S)
        partition = partition_of(course, work.partitions)
        work.send((partition, part.encode()) for part in bank_parts("bank", course, entries))
        self._await(lambda: course in self._latest)

    def feed(self, records: Iterable[Record], progress: Callable[[int], None]) -> dict[str, Record]:
        """Send the records in order, and return each course's settled posterior of them all."""
        producer = InputProducer(self.clients, "responses")
        remaining = iter(records)
        first = next(remaining)
        window = _IN_FLIGHT_BYTES // (len(repr(first)) + 100) + 1
        for record in chain([first], remaining):
            producer.send(record["course_id"], record)
            if producer.sent % max(window // 4, 1) == 0:
                producer.flush()
                self._await(lambda: producer.sent - self._handled() <= window)
                self._await_reader()
                progress(self.predictions)
        producer.flush()
        self._await(lambda: self._handled() == producer.sent)
        progress(producer.sent)
        self._await(self._is_settled)
        self._await_reader()
        return self._latest

    def _is_settled(self) -> bool:
        settled = (posterior["n"] for posterior in self._latest.values() if posterior["settled"])
        return sum(settled) == self.predictions

    def _await_reader(self) -> None:
        """The cluster would drop changelog records that the reader has not read."""
        if reader := self._service.reader:
            since = time.time()
            self._await(lambda: reader.current_at() >= since)

    def _handled(self) -> int:
        repeats = self._service.metrics.registry.get_sample_value(
            "streambma_events_total", {"kind": "repeat"}
        )
        return self.predictions + int(repeats or 0)

    def _await(self, reached: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        while not reached():
            if self._running.done():
                self._running.result()
            if time.monotonic() > deadline:
                raise BrokerError(f"the service made no progress for {_PATIENCE_S:.0f} s")
            self.predictions += len(self._predictions.messages(0.02))
            for message in self._posteriors.messages(0):
                posterior = self._posteriors.decode(message)
                self._latest[posterior["course_id"]] = posterior
            if letters := self._dead_letters.messages(0):
                raise InputError(
                    f"the service refused an answer: {headers_of(letters[0])['detail']}"
                )


@contextmanager
def embedded_run(settings: Settings, http_port: int | None = None) -> Iterator[EmbeddedRun]:
    """Of the settings, only the edition, the predictors, the model and the limits are used."""
    with ExitStack() as cleanup:
        host = Producer({"test.mock.num.brokers": 1, "logger": logging.getLogger("librdkafka")})
        (broker,) = host.list_topics(timeout=10).brokers.values()
        own = Settings.model_validate(
            {
                "edition": settings.edition,
                "kafka": {"bootstrap_servers": f"{broker.host}:{broker.port}"},
                "topics": {"create": False, "trim_work": False, "check": False},
                "state": {"directory": Path(cleanup.enter_context(TemporaryDirectory()))},
                "http": {"port": http_port},
                "metrics": {"enabled": False},
                "predictors": settings.predictors,
                "model": settings.model,
                "limits": settings.limits,
            }
        )
        for role in TOPIC_ROLES:  # this cluster makes a topic when it is first asked about
            host.list_topics(own.topics.name(role), timeout=10)
        service = Service(own)
        running = cleanup.enter_context(ThreadPoolExecutor(1, "service")).submit(service.run)
        cleanup.callback(service.stop)
        yield EmbeddedRun(service, running, cleanup)
