"""What every call passes before a route sees it: who may call, with how much, and the metrics."""

import asyncio
import base64
import hmac
import logging
import time
import traceback
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from streambma.monitoring.metrics import ROUTES, Metrics
from streambma.reader.http.refusal import RefusedError
from streambma.settings.http import HttpSettings, is_loopback

_BODY_TIMEOUT_S = 10.0
_ON_EVERY_REPLY = [
    (b"cache-control", b"no-store"),
    (b"referrer-policy", b"no-referrer"),
    (b"x-content-type-options", b"nosniff"),
    (b"x-frame-options", b"DENY"),
]

log = logging.getLogger(__name__)


class Guard:
    def __init__(self, routes: ASGIApp, settings: HttpSettings, metrics: Metrics) -> None:
        self._routes = routes
        self._settings = settings
        self._metrics = metrics
        self._arriving_bytes = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.monotonic()
        status = 0

        async def reply(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], *_ON_EVERY_REPLY]
            await send(message)

        try:
            headers = Headers(scope=scope)
            self._admit(headers, is_page=scope["path"] == "/")
            body = await self._read_body(headers, receive)

            async def whole_body() -> Message:
                return {"type": "http.request", "body": body}

            _normalise(scope)
            await self._routes(scope, whole_body, reply)
        except RefusedError as refusal:
            await refusal.reply()(scope, receive, reply)
        except Exception as error:
            # Its message may name a student.
            place = "".join(traceback.format_tb(error.__traceback__)[-3:])
            log.error("an HTTP call failed with %s at\n%s", type(error).__name__, place)
        route = getattr(scope.get("route"), "name", None)
        route = route if route in ROUTES else "other"
        self._metrics.http_calls.labels(route, status or 500).inc()
        self._metrics.http_seconds.labels(route).observe(time.monotonic() - started)

    def _admit(self, headers: Headers, *, is_page: bool) -> None:
        settings = self._settings
        if settings.token:
            given = _token_in(headers.get("authorization", ""))
            if not hmac.compare_digest(given, settings.token.get_secret_value().encode()):
                challenge = 'Basic realm="streambma"' if is_page else "Bearer"
                text = "send http.token as a bearer token, or as the password of any user"
                raise RefusedError(401, text, headers={"WWW-Authenticate": challenge})
        elif not settings.allow_anonymous:
            # Any web page could otherwise point a name of its own at this machine's loopback.
            host = ""
            with suppress(ValueError):
                host = urlsplit(f"//{headers.get('host', 'localhost')}").hostname or ""
            if not is_loopback(host) and host != settings.advertised_host:
                raise RefusedError(403, "without http.token, call it by a loopback address")

    async def _read_body(self, headers: Headers, receive: Receive) -> bytes:
        most = self._settings.max_body_bytes
        too_large = f"the body is larger than http.max_body_bytes, which is {most:,}"
        if int(headers.get("content-length", 0)) > most:
            raise RefusedError(413, too_large)
        body = bytearray()
        try:
            async with asyncio.timeout(_BODY_TIMEOUT_S):
                while True:
                    message = await receive()
                    body += (part := message.get("body", b""))
                    self._arriving_bytes += len(part)
                    if len(body) > most:
                        raise RefusedError(413, too_large)
                    if not message.get("more_body"):
                        return bytes(body)
                    if self._arriving_bytes > most * self._settings.max_calls:
                        raise RefusedError(429, "too many bodies are arriving at once")
        except TimeoutError:
            text = f"the body did not arrive within {_BODY_TIMEOUT_S:.0f} s"
            raise RefusedError(408, text, headers={"Connection": "close"}) from None
        finally:
            self._arriving_bytes -= len(body)


def _token_in(authorization: str) -> bytes:
    scheme, _, credentials = authorization.partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(credentials).partition(b":")[2]
    return credentials.strip().encode() if scheme.lower() == "bearer" else b""


def _normalise(scope: Scope) -> None:
    """Route on the path as it was sent, as an id may hold a slash. Every body is taken as JSON."""
    scope["path"] = scope["raw_path"].decode("latin-1")
    others = [pair for pair in scope["headers"] if pair[0] != b"content-type"]
    scope["headers"] = [*others, (b"content-type", b"application/json")]
