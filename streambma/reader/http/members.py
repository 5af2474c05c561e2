"""Pass a call on to the member that owns its partition."""

import asyncio
import time
from collections.abc import Collection
from contextlib import suppress

import httpx
from confluent_kafka import KafkaException

from streambma.deadline import in_background
from streambma.kafka.owners import Owner, read_owners
from streambma.learner.committed import UnavailableError
from streambma.learner.context import Context
from streambma.reader.http.tls import trusting_context

# Marks a call between members, which is never passed on again. It lists the partitions in question.
PARTITIONS_HEADER = "Streambma-Partitions"
_LOOK_UP_EVERY_S = 0.5
_LOOK_UP_WAIT_S = 1.0
_CALL_TIMEOUT_S = 8.0


class Members:
    def __init__(self, context: Context) -> None:
        self._context = context
        settings = context.settings.http
        token = settings.token.get_secret_value() if settings.token else None
        self._client = httpx.AsyncClient(
            headers={"Authorization": f"Bearer {token}"} if token else None,
            verify=trusting_context(settings),
            trust_env=False,  # a proxy is no member
            timeout=httpx.Timeout(_CALL_TIMEOUT_S, connect=1.0),
            limits=httpx.Limits(max_connections=2 * settings.max_calls, keepalive_expiry=5),
        )
        self._scheme = "https://" if settings.certificate_file else "http"
        self._owners: dict[int, Owner] = {}
        self._looking_up: asyncio.Future[None] | None = None
        self._looked_up_at = -_LOOK_UP_EVERY_S

    async def owner_of(self, number: int) -> str:
        """The address of another member of the group as it is now."""
        if self._current(number) is None:
            await asyncio.wait([self._begin_look_up()], timeout=_LOOK_UP_WAIT_S)
        if (url := self._current(number)) is None:
            raise UnavailableError(
                f"partition {number} is moving or being restored, or its owner does not serve HTTP"
            )
        return url

    async def call(
        self, url: str, numbers: Collection[int], method: str, target: bytes, body: bytes
    ) -> httpx.Response:
        """`target` is the path and the query."""
        headers = {PARTITIONS_HEADER: ",".join(map(str, numbers))}
        # As an extension it is sent as it came, even where an id is "..".
        extensions = {"target": target}
        try:
            async with asyncio.timeout(_CALL_TIMEOUT_S):
                reply = await self._client.request(
                    method, url, content=body, headers=headers, extensions=extensions
                )
        except (httpx.HTTPError, httpx.InvalidURL, TimeoutError) as error:
            self._begin_look_up()
            cause = str(error) or "no reply in time"
            raise UnavailableError(f"the member at {url} cannot be called: {cause}") from None
        if reply.status_code in (401, 403):
            raise UnavailableError(f"the member at {url} has another http.token")
        if reply.status_code == 503:
            self._begin_look_up()
        return reply

    def _current(self, number: int) -> str | None:
        owner = self._owners.get(number)
        if owner is None or owner.generation != self._context.partitions.generation:
            return None
        # A member that serves TLS does not send the token in the clear.
        return owner.url if owner.url.startswith(self._scheme) else None

    def _begin_look_up(self) -> "asyncio.Future[None]":
        is_due = time.monotonic() > self._looked_up_at + _LOOK_UP_EVERY_S
        if self._looking_up is None or (self._looking_up.done() and is_due):
            self._looking_up = asyncio.wrap_future(in_background(self._look_up))
        return self._looking_up

    def _look_up(self) -> None:
        context = self._context
        with suppress(KafkaException):
            self._owners = read_owners(context.clients, context.committed.partition_count)
        self._looked_up_at = time.monotonic()
