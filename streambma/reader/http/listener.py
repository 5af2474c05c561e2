"""The socket on which a reader listens."""

import socket

from streambma.errors import SettingsError
from streambma.settings.http import HttpSettings

_BACKLOG = 2_048


def listen(settings: HttpSettings) -> socket.socket:
    listener = socket.socket(socket.AF_INET6 if ":" in settings.host else socket.AF_INET)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((settings.host, settings.port))
        listener.listen(_BACKLOG)
    except OSError as error:
        listener.close()
        raise SettingsError(
            f"cannot serve HTTP on {settings.host}:{settings.port} ({error.strerror}): "
            "set another http.port or http.host"
        ) from None
    return listener


def url_of(listener: socket.socket, settings: HttpSettings) -> str:
    host = "localhost" if settings.listens_everywhere else settings.host
    return settings.url(host, listener.getsockname()[1])
