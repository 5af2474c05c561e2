"""One HTTP request and its reply, within a deadline and a size.

A socket's timeout bounds each read, and neither their sum nor a name's look-up. So the exchange
runs on a thread of its own, and its sockets are shut when the caller stops waiting.
"""

import http.client
import json
import socket
import ssl
import threading
import urllib.error
import urllib.request
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, NamedTuple

MAX_REPLY_BYTES = 16 << 20


class Reply(NamedTuple):
    """Without a stated length, a body that was cut off looks like a whole one."""

    status: int
    body: bytes
    has_length: bool

    def json(self) -> dict[str, Any]:
        """Empty unless the body is a JSON object."""
        try:
            answer = json.loads(self.body)
        except (ValueError, RecursionError):
            return {}
        return answer if isinstance(answer, dict) else {}


def exchange(request: urllib.request.Request, tls: ssl.SSLContext, timeout: float) -> Reply:
    """A reply of any status. Raises OSError, HTTPException or ValueError if there is none."""
    handler = _Handler(context=tls)
    outcome: Future[Reply] = Future()

    def run() -> None:
        try:
            outcome.set_result(_fetch(handler, request, timeout))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="registry", daemon=True).start()
    is_done = bool(wait([outcome], timeout).done)
    handler.hang_up()
    if not is_done:
        raise TimeoutError("no whole reply in time")
    return outcome.result()


def _fetch(handler: "_Handler", request: urllib.request.Request, timeout: float) -> Reply:
    try:
        response = urllib.request.build_opener(handler).open(request, timeout=timeout)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        has_length = response.length is not None or response.chunked
        return Reply(response.status, response.read(), has_length)


class _BoundedResponse(http.client.HTTPResponse):
    """urllib reads the body of a redirect itself, so the bound has to be here."""

    def read(self, amt: int | None = None) -> bytes:
        body = super().read(MAX_REPLY_BYTES + 1)
        if len(body) > MAX_REPLY_BYTES:
            raise http.client.HTTPException(f"its reply is over {MAX_REPLY_BYTES >> 20} MiB")
        if self.length:
            raise http.client.HTTPException("its reply was cut off")
        return body


class _Handler(urllib.request.HTTPSHandler, urllib.request.HTTPHandler):
    """Keeps a duplicate of each socket, which outlasts its wrapping in TLS."""

    def __init__(self, context: ssl.SSLContext) -> None:
        super().__init__(context=context)
        self._lock = threading.Lock()
        self._sockets: list[socket.socket] = []
        self._has_hung_up = False

    def do_open(self, http_class: Any, req: Any, **arguments: Any) -> http.client.HTTPResponse:
        def connection(host: str, **options: Any) -> Any:
            made = http_class(host, **options)
            made.response_class = _BoundedResponse
            made._create_connection = self._connect
            return made

        return super().do_open(connection, req, **arguments)

    def hang_up(self) -> None:
        with self._lock:
            self._has_hung_up = True
        for duplicate in self._sockets:
            with duplicate, suppress(OSError):
                duplicate.shutdown(socket.SHUT_RDWR)

    def _connect(self, *arguments: Any) -> socket.socket:
        connected = socket.create_connection(*arguments)
        with self._lock:
            if self._has_hung_up:
                connected.close()
                raise TimeoutError
            self._sockets.append(connected.dup())
        return connected
