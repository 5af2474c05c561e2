"""Keep a loop running. After a failure, a new one learns from Kafka what was committed."""

import logging
import time
from contextlib import ExitStack, suppress

from confluent_kafka import KafkaException

from streambma.errors import BrokerError
from streambma.kafka.group import ConsumerLostError, OffsetOutOfRangeError
from streambma.kafka.transactions import FencedError, ProducerLostError
from streambma.learner.checks.continuity import require_readable
from streambma.learner.context import Context
from streambma.learner.loop import ProcessingLoop
from streambma.learner.pipeline.backlog import RewoundError
from streambma.monitoring.health import StalledError
from streambma.store.rocks import StoreDamagedError

_RECOVERABLE = (
    ConsumerLostError,
    KafkaException,
    OffsetOutOfRangeError,
    ProducerLostError,
    RewoundError,
    StalledError,
    StoreDamagedError,
)
# No fault of the network or the brokers brings these again and again.
_SUSPICIOUS = (ConsumerLostError, FencedError, StoreDamagedError)
_MAX_SUSPICIOUS = 3
_PERIOD_S = 120.0
_PAUSE_S = 0.5

log = logging.getLogger(__name__)


class Supervisor:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._failures: list[tuple[float, Exception]] = []

    def run(self) -> None:
        context = self._context
        while not context.stop.is_set():
            try:
                with ExitStack() as cleanup:
                    ProcessingLoop(context, cleanup).run()
            except _RECOVERABLE as error:
                if not context.stop.is_set():
                    self._recover(error)

    def _recover(self, error: Exception) -> None:
        context = self._context
        cause = context.clients.text(error.args[0])
        context.health.beat(f"joining the consumer group again: {cause}")
        self._require_hope(error, cause)
        context.clients.replace_admin(context.clients.admin)
        context.erasures.renew_reader(context.clients)
        with suppress(KafkaException):  # the next loop meets the same fault, if it is one
            context.topic_guard.begin_check()()
            if isinstance(error, OffsetOutOfRangeError):
                require_readable(context.clients, context.layout, error.partition)
        if isinstance(error, StoreDamagedError):
            log.warning("%s; rebuilding it from the changelog", cause)
            context.store.destroy()
        else:
            log.warning("joining the group afresh: %s", cause)
        context.stop.wait(_PAUSE_S)

    def _require_hope(self, error: Exception, cause: str) -> None:
        now = time.monotonic()
        recent = [failure for failure in self._failures if failure[0] > now - _PERIOD_S]
        self._failures = [*recent, (now, error)]
        suspicious = sum(isinstance(one, _SUSPICIOUS) for _, one in self._failures)
        # A late request of a client that was given up can fence its successor. If there was no
        # such client, another process has taken this one's name, and should keep it.
        is_displaced = isinstance(error, ConsumerLostError) and not recent
        if is_displaced or suspicious > _MAX_SUSPICIOUS + (len(self._failures) - suspicious):
            raise BrokerError(
                f"the service keeps failing: {cause}. If it was fenced, see that no two "
                "processes have the same kafka.instance, or copies of one state folder"
            ) from None
