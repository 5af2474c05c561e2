"""Stop when a topic is no longer the one that the offsets and the state refer to."""

import time
from collections.abc import Callable

from confluent_kafka import KafkaError, KafkaException

from streambma.errors import StateError
from streambma.kafka import admin
from streambma.kafka.admin import TopicFacts
from streambma.kafka.clients import Clients
from streambma.kafka.topics import TopicLayout
from streambma.settings.topics import TOPIC_ROLES
from streambma.store.manifest import BEGIN_ANEW

# A broker that is starting can deny a topic for a while.
_MISSING_FOR_S = 60.0


class TopicGuard:
    def __init__(self, clients: Clients, layout: TopicLayout) -> None:
        self._clients = clients
        self._layout = layout
        self._roles = {clients.settings.topics.name(role): role for role in TOPIC_ROLES}
        self._missing_since: float | None = None

    def begin_check(self) -> Callable[[], dict[str, TopicFacts]]:
        """Ask now, and give a function that waits for the verdict. It is empty if checks are off.

        That function raises StateError, or KafkaException if it cannot tell.
        """
        if not self._layout.topic_ids:
            return dict
        answer = admin.describe_topics(self._clients, {*self._roles, *self._layout.responses})

        def verdict() -> dict[str, TopicFacts]:
            try:
                found = answer()
            except KafkaException:
                self._missing_since = None
                raise
            present = {name: facts for name, facts in found.items() if facts is not None}
            for name, facts in present.items():
                self._require_same(name, facts)
            if missing := found.keys() - present.keys():
                raise self._missing(min(missing))
            self._missing_since = None
            return present

        return verdict

    def _require_same(self, name: str, facts: TopicFacts) -> None:
        role = self._roles.get(name, "responses")
        is_internal = role in ("work", "changelog")
        if is_internal and facts.partitions != self._layout.partitions[role]:
            raise StateError(f"{name} has gained partitions, and may not. To go on, {BEGIN_ANEW}")
        if facts.id == self._layout.topic_ids.get(name, facts.id):
            return
        way_on = (
            f"The state cannot go on without what it held, so {BEGIN_ANEW}"
            if is_internal
            else "Whatever the old one held unread is gone. Start again to read the new one from "
            "its first record. But if it repeats answers that were learnt, and they have no event "
            f"ids, {BEGIN_ANEW}"
        )
        raise StateError(f"the topic {name} has been deleted and made again. {way_on}")

    def _missing(self, name: str) -> Exception:
        self._missing_since = since = self._missing_since or time.monotonic()
        if time.monotonic() > since + _MISSING_FOR_S:
            way_on = (
                "Make it again, or let the service do so, and start again"
                if name in self._roles or name in self._clients.settings.topics.names("responses")
                else "Whatever it held unread is gone. Start again to go on without it"
            )
            return StateError(f"the topic {name} has been deleted. {way_on}")
        return KafkaException(KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART, f"{name} is missing"))
