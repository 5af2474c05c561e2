"""Run uvicorn on a thread of its own, with bounds on its connections."""

import asyncio
import logging
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import uvicorn

from streambma.reader.http.application import Application
from streambma.reader.http.connection import Connection
from streambma.reader.http.tls import server_context
from streambma.settings.http import HttpSettings

MAX_CONNECTIONS = 512
KEEP_ALIVE_S = 10
# From a connection's start or its last reply, until the next reply must have been sent.
_EXCHANGE_S = 30.0
# A connection that makes room is closed a moment later, so few are accepted at a time.
_ACCEPTED_AT_ONCE = 32
_FULL = (
    b"HTTP/1.1 429 Too Many Requests\r\nRetry-After: 1\r\nConnection: close\r\n"
    b'Content-Type: application/json\r\nContent-Length: 32\r\n\r\n{"error":"too many connections"}'
)


class Server(uvicorn.Server):
    """It accepts connections itself, so that they cannot use up the process's files."""

    def __init__(
        self, application: Application, settings: HttpSettings, listener: socket.socket
    ) -> None:
        config = uvicorn.Config(
            application,
            loop="uvloop",
            http=Connection,
            ws="none",
            interface="asgi3",
            lifespan="off",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=KEEP_ALIVE_S,
            timeout_graceful_shutdown=1,
        )
        config.load()
        config.ssl = server_context(settings)
        super().__init__(config)
        self.turned_at = time.monotonic()
        self._listener = listener
        self._connections: dict[socket.socket, Connection] = {}
        self._opening: set[asyncio.Task[None]] = set()

    @contextmanager
    def running(self) -> Iterator[None]:
        # Its lines would hold paths, and so students' ids.
        logging.getLogger("uvicorn.error").setLevel(logging.CRITICAL)
        thread = threading.Thread(target=self.run, name="calls", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self.should_exit = True
            thread.join(3)

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup([])
        self._listener.setblocking(False)
        asyncio.get_running_loop().add_reader(self._listener, self._accept)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        asyncio.get_running_loop().remove_reader(self._listener)
        await super().shutdown()

    async def on_tick(self, counter: int) -> bool:
        self.turned_at = time.monotonic()
        if counter % 10 == 0:  # once a second
            for connected, connection in list(self._connections.items()):
                if connected.fileno() < 0 or self.turned_at > connection.quiet_since + _EXCHANGE_S:
                    self._cut_off(connected)
        return await super().on_tick(counter)

    def _accept(self) -> None:
        with suppress(OSError):  # nobody waits
            for _ in range(_ACCEPTED_AT_ONCE):
                connected = self._listener.accept()[0]
                if not self._make_room():
                    with connected:
                        connected.send(b"" if self.config.ssl else _FULL, socket.MSG_DONTWAIT)
                    continue
                connection = Connection(self.config, self.server_state, {})
                connection.quiet_since = time.monotonic()
                self._connections[connected] = connection
                opening = asyncio.create_task(self._open(connected, connection))
                self._opening.add(opening)
                opening.add_done_callback(self._opening.discard)

    async def _open(self, connected: socket.socket, connection: Connection) -> None:
        loop = asyncio.get_running_loop()
        try:
            connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await loop.connect_accepted_socket(lambda: connection, connected, ssl=self.config.ssl)
        except OSError:  # as when a handshake fails
            connected.close()

    def _make_room(self) -> bool:
        """Close the connection that has been idle longest, or else one whose body is slow."""
        if len(self._connections) >= MAX_CONNECTIONS:
            self._connections = {s: one for s, one in self._connections.items() if s.fileno() >= 0}
        if len(self._connections) < MAX_CONNECTIONS:
            return True
        waiting = {
            connected: (not one.is_idle, one.quiet_since)
            for connected, one in self._connections.items()
            if not one.is_being_answered
        }
        if waiting:
            self._cut_off(min(waiting, key=waiting.__getitem__))
        return bool(waiting)

    def _cut_off(self, connected: socket.socket) -> None:
        transport: Any = self._connections.pop(connected).transport
        if transport is not None:
            transport.abort()
        else:  # its handshake is under way
            with suppress(OSError):
                connected.shutdown(socket.SHUT_RDWR)
