"""The server's socket. It turns callers away before they can use up the process's files."""

import socket
from contextlib import suppress
from typing import Any
from weakref import WeakSet

from streambma.errors import SettingsError
from streambma.settings.http import HttpSettings

MAX_CONNECTIONS = 512
_FULL = (
    b"HTTP/1.1 429 Too Many Requests\r\nRetry-After: 1\r\nConnection: close\r\n"
    b'Content-Type: application/json\r\nContent-Length: 32\r\n\r\n{"error":"too many connections"}'
)


class Listener(socket.socket):
    def __init__(self, settings: HttpSettings) -> None:
        super().__init__(socket.AF_INET6 if ":" in settings.host else socket.AF_INET)
        self._is_plain = settings.certificate_file is None
        self._accepted: WeakSet[socket.socket] = WeakSet()
        try:
            self.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self.bind((settings.host, settings.port))
            self.listen(MAX_CONNECTIONS * 4)
            self.setblocking(False)
        except OSError as error:
            self.close()
            raise SettingsError(
                f"cannot serve HTTP on {settings.host}:{settings.port} ({error.strerror}): "
                "set another http.port or http.host"
            ) from None
        port = self.getsockname()[1]
        host = settings.host
        self.url = settings.url("localhost" if settings.listens_everywhere else host, port)
        if settings.listens_everywhere and not settings.advertised_host:
            host = _own_address(self.family)
        self.advertised_url = settings.url(settings.advertised_host or host, port)

    def accept(self) -> tuple[socket.socket, Any]:
        connection, address = super().accept()
        if len(self._accepted) >= MAX_CONNECTIONS:
            self._accepted = WeakSet(one for one in self._accepted if one.fileno() >= 0)
        if len(self._accepted) >= MAX_CONNECTIONS:
            with connection, suppress(OSError):
                connection.send(_FULL if self._is_plain else b"", socket.MSG_DONTWAIT)
            raise ConnectionAbortedError
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._accepted.add(connection)
        return connection, address


def _own_address(family: socket.AddressFamily) -> str:
    """In a container, its name resolves to the address by which others reach it."""
    try:
        return str(socket.getaddrinfo(socket.gethostname(), None, family)[0][4][0])
    except OSError:
        raise SettingsError(
            "this machine's name does not resolve: set http.advertised_host to the name or "
            "address by which other members reach this one"
        ) from None
