"""What every call passes before a route sees it: who may call, and with how much."""

import asyncio
import base64
import hmac
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any
from urllib.parse import urlsplit

from streambma.reader.http.replies import RefusedError
from streambma.settings.http import HttpSettings, is_loopback

Receive = Callable[[], Awaitable[Mapping[str, Any]]]
Headers = Mapping[bytes, bytes]

_BODY_TIMEOUT_S = 10.0


class Guard:
    def __init__(self, settings: HttpSettings) -> None:
        self._settings = settings
        self._arriving_bytes = 0
        self._under_way = 0

    def admit(self, headers: Headers, *, is_page: bool) -> None:
        settings = self._settings
        host = headers.get(b"host", b"localhost")
        if settings.token:
            given = _token_in(headers.get(b"authorization", b""))
            if not hmac.compare_digest(given, settings.token.get_secret_value().encode()):
                challenge = 'Basic realm="streambma"' if is_page else "Bearer"
                text = "send http.token as a bearer token, or as the password of any user"
                raise RefusedError(401, text, headers={"WWW-Authenticate": challenge})
        elif not (settings.allow_anonymous or _is_own_host(host, settings.advertised_host)):
            # Any web page could otherwise point a name of its own at this machine's loopback.
            raise RefusedError(403, "without http.token, call it by a loopback address")

    async def read_body(self, headers: Headers, receive: Receive) -> bytes:
        most = self._settings.max_body_bytes
        if int(headers.get(b"content-length", 0)) > most:
            raise _too_large(most)
        body = bytearray()
        try:
            async with asyncio.timeout(_BODY_TIMEOUT_S):
                while True:
                    message = await receive()
                    body += (part := message.get("body", b""))
                    self._arriving_bytes += len(part)
                    if len(body) > most:
                        raise _too_large(most)
                    if not message.get("more_body"):
                        return bytes(body)
                    if self._arriving_bytes > most * self._settings.max_calls:
                        raise RefusedError(429, "too many bodies are arriving at once")
        except TimeoutError:
            text = f"the body did not arrive within {_BODY_TIMEOUT_S:.0f} s"
            raise RefusedError(408, text, headers={"Connection": "close"}) from None
        finally:
            self._arriving_bytes -= len(body)

    @contextmanager
    def room(self) -> Iterator[None]:
        """Around the answering of a call."""
        if self._under_way >= (most := self._settings.max_calls):
            raise RefusedError(429, f"{most:,} calls are under way (http.max_calls)")
        self._under_way += 1
        try:
            yield
        finally:
            # Calls that have come together count together, though each is answered at once.
            asyncio.get_running_loop().call_soon(self._leave)

    def _leave(self) -> None:
        self._under_way -= 1


def _too_large(most: int) -> RefusedError:
    return RefusedError(413, f"the body is larger than http.max_body_bytes, which is {most:,}")


@lru_cache(16)
def _is_own_host(header: bytes, advertised: str | None) -> bool:
    host = ""
    with suppress(ValueError):
        host = urlsplit(f"//{header.decode('latin-1')}").hostname or ""
    return is_loopback(host) or host == advertised


def _token_in(authorization: bytes) -> bytes:
    scheme, _, credentials = authorization.partition(b" ")
    if scheme.lower() == b"basic":
        with suppress(ValueError):
            return base64.b64decode(credentials).partition(b":")[2]
    return credentials.strip() if scheme.lower() == b"bearer" else b""
