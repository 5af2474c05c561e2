"""Notice topics that have come to match the pattern, and have the group read them."""

import logging
import time
from concurrent.futures import Future

from streambma.deadline import in_background
from streambma.errors import BrokerError
from streambma.kafka.group import GroupConsumer
from streambma.kafka.responses import find_responses
from streambma.kafka.topics import find_topic_ids
from streambma.learner.context import Context

_LOOK_EVERY_S = 10.0

log = logging.getLogger(__name__)


class Discovery:
    """Finds new topics that match. librdkafka would read one before its id is known."""

    def __init__(self, context: Context, consumer: GroupConsumer) -> None:
        self._clients = context.clients
        self._layout = context.layout
        self._consumer = consumer
        self._looking: Future[tuple[dict[str, int], dict[str, str]]] | None = None
        self._look_at = time.monotonic() + _LOOK_EVERY_S

    def has_added_topics(self) -> bool:
        """Whether new topics match, so that the consumer must rejoin. Ask between micro-batches."""
        if self._clients.settings.topics.responses_pattern is None:
            return False
        if self._looking is None and time.monotonic() >= self._look_at:
            self._looking = in_background(self._look)
        if (looked := self._looking) is None or not looked.done():
            return False
        self._looking = None
        self._look_at = time.monotonic() + _LOOK_EVERY_S
        try:
            new, topic_ids = looked.result()
        except BrokerError as error:
            log.warning("cannot look for new topics: %s", error)
            return False
        if new:
            log.info("also reading %s", ", ".join(new))
            self._layout.topic_ids.update(topic_ids)
            self._layout.responses.update(new)
            self._consumer.topics += new
        return bool(new)

    def _look(self) -> tuple[dict[str, int], dict[str, str]]:
        found = find_responses(self._clients.settings.topics, self._clients.connect().topics)
        new = {name: count for name, count in found.items() if name not in self._layout.responses}
        return new, find_topic_ids(self._clients, new)
