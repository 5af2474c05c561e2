"""The way of a call: the guard, a route, and a reply that says how old it may be.

It is a plain ASGI application, as a framework would add to the cost of every ranking.
"""

import asyncio
import logging
import math
import time
import traceback
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from streambma.errors import StateError
from streambma.monitoring.reader_metrics import HttpMetrics
from streambma.reader.http.guard import Guard, Receive
from streambma.reader.http.replies import AGE_HEADER, RefusedError, Reply, as_html, as_json
from streambma.reader.http.routing import Call, Route, find_route
from streambma.reader.replica import (
    MidTransactionError,
    Replica,
    UnavailableError,
    UnknownCourseError,
)
from streambma.report.html import live
from streambma.settings.http import HttpSettings
from streambma.store.rocks import StoreDamagedError

Send = Callable[[Any], Awaitable[None]]

_TRANSACTION_WAIT_S = 5.0
_ON_EVERY_REPLY = [
    (b"cache-control", b"no-store"),
    (b"referrer-policy", b"no-referrer"),
    (b"x-content-type-options", b"nosniff"),
    (b"x-frame-options", b"DENY"),
]

log = logging.getLogger(__name__)


class Application:
    def __init__(
        self,
        routes: Sequence[Route],
        replica: Replica,
        settings: HttpSettings,
        metrics: HttpMetrics,
        note_damage: Callable[[StateError], None],
    ) -> None:
        self._routes = routes
        self._replica = replica
        self._guard = Guard(settings)
        self._metrics = metrics
        self._note_damage = note_damage

    async def __call__(self, scope: Mapping[str, Any], receive: Receive, send: Send) -> None:
        started = time.monotonic()
        # The path as it was sent, as an id may hold a slash.
        path = scope["raw_path"].decode("latin-1")
        headers = dict(reversed(scope["headers"]))
        name = "other"
        is_page = False  # the guard refuses in JSON
        current_at = -math.inf
        try:
            self._guard.admit(headers, is_page=path == "/")
            body = await self._guard.read_body(headers, receive)
            is_page = path == "/"
            route, ids = find_route(self._routes, scope["method"], path)
            name = route.name
            current_at = self._replica.current_at
            with self._guard.room():
                reply = await self._answer(route, Call(ids, scope["query_string"], body))
        except Exception as error:
            refusal = self._refusal_of(error)
            page = as_html(live.refusal_page(str(refusal))) if is_page else None
            reply = page or as_json(refusal.record())
            reply = reply._replace(status=refusal.status, headers=refusal.headers)
        await _send(reply, time.time() - current_at, send)
        self._metrics.observe(name, reply.status, time.monotonic() - started)

    async def _answer(self, route: Route, call: Call) -> Reply:
        if route.reads_state and (reason := self._replica.unavailable()):
            raise UnavailableError(reason)
        deadline = time.monotonic() + _TRANSACTION_WAIT_S
        while time.monotonic() < deadline:
            with suppress(MidTransactionError):
                return await route.answer(call)
            await asyncio.sleep(0.02)
        return await route.answer(call)

    def _refusal_of(self, error: Exception) -> RefusedError:
        match error:
            case RefusedError():
                return error
            case UnknownCourseError():
                return RefusedError(404, str(error))
            case UnavailableError():
                return RefusedError(503, str(error))
            case StoreDamagedError():
                self._note_damage(error)
                return RefusedError(503, "this reader's store is damaged, and is being rebuilt")
            case StateError():
                log.warning("an HTTP call cannot read a course's state: %s", error)
                return RefusedError(500, f"the course's state cannot be read: {error}")
        # Its message may name a student.
        place = "".join(traceback.format_tb(error.__traceback__)[-3:])
        log.error("an HTTP call failed with %s at\n%s", type(error).__name__, place)
        return RefusedError(500, "the call failed, and the log says where")


async def _send(reply: Reply, age: float, send: Send) -> None:
    headers = [
        (b"content-type", reply.content_type.encode()),
        (b"content-length", b"%d" % len(reply.body)),
        *_ON_EVERY_REPLY,
        *((name.encode(), value.encode()) for name, value in reply.headers.items()),
    ]
    if age < math.inf:
        headers.append((AGE_HEADER.encode(), b"%.3f" % (max(age, 0) + 0.0005)))
    await send({"type": "http.response.start", "status": reply.status, "headers": headers})
    await send({"type": "http.response.body", "body": reply.body})
