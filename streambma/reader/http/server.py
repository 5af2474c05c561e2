"""Run uvicorn on a thread of its own."""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from streambma.learner.context import Context
from streambma.reader.http.answers import Answers
from streambma.reader.http.dispatch import Dispatcher
from streambma.reader.http.guard import Guard
from streambma.reader.http.listener import MAX_CONNECTIONS, Listener
from streambma.reader.http.routes import application
from streambma.reader.http.tls import server_context
from streambma.wire.outputs import OutputEncoder

KEEP_ALIVE_S = 10
# From a connection's start or its last reply, until the next reply must have been sent.
_EXCHANGE_S = 30.0


class _TimedProtocol(H11Protocol):
    """uvicorn would wait for ever for a caller who sends or reads slowly."""

    _deadline: asyncio.TimerHandle

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._deadline = self.loop.call_later(_EXCHANGE_S, transport.abort)

    def on_response_complete(self) -> None:
        self._deadline.cancel()
        self._deadline = self.loop.call_later(_EXCHANGE_S, self.transport.abort)
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._deadline.cancel()
        super().connection_lost(exc)


class _Server(uvicorn.Server):
    """It accepts connections itself, as uvloop would pass the listener's limit by."""

    def __init__(self, config: uvicorn.Config, listener: Listener) -> None:
        super().__init__(config)
        self._listener = listener
        self._opening: set[asyncio.Task[None]] = set()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup([])
        asyncio.get_running_loop().add_reader(self._listener, self._accept)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        asyncio.get_running_loop().remove_reader(self._listener)
        await super().shutdown()

    def _accept(self) -> None:
        with suppress(OSError):  # nobody waits, or the caller has been turned away
            for _ in range(MAX_CONNECTIONS):
                opening = asyncio.create_task(self._open(self._listener.accept()[0]))
                self._opening.add(opening)
                opening.add_done_callback(self._opening.discard)

    async def _open(self, connection: socket.socket) -> None:
        protocol = partial(_TimedProtocol, self.config, self.server_state, {})
        loop = asyncio.get_running_loop()
        try:
            await loop.connect_accepted_socket(protocol, connection, ssl=self.config.ssl)
        except OSError:  # as when a handshake fails
            connection.close()


@contextmanager
def serving(listener: Listener, context: Context, encoder: OutputEncoder) -> Iterator[None]:
    settings = context.settings
    # Their lines would hold paths, and so students' ids.
    for name in ("uvicorn.error", "httpx", "httpcore"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with closing(Dispatcher(context)) as dispatcher:
        routes = application(Answers(context.committed, settings, encoder), dispatcher)
        config = uvicorn.Config(
            Guard(routes, settings.http, context.metrics),
            loop="uvloop",  # it needs the GIL far less often than asyncio's own loop
            http=_TimedProtocol,
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=KEEP_ALIVE_S,
            timeout_graceful_shutdown=1,
        )
        config.load()
        config.ssl = server_context(settings.http)
        server = _Server(config, listener)
        thread = threading.Thread(target=server.run, name="api", daemon=True)
        thread.start()
        try:
            yield
        finally:
            server.should_exit = True
            thread.join(3)
