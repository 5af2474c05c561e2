"""The HTTP endpoints: /metrics, /healthz for liveness, and /readyz for readiness."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import ThreadingHTTPServer
from typing import Protocol
from urllib.parse import urlsplit

from prometheus_client import CollectorRegistry, MetricsHandler

from streambma.errors import SettingsError
from streambma.settings.sections import MetricSettings


class Checked(Protocol):
    """Each check gives what is wrong, or None."""

    def unready(self) -> str | None: ...

    def hang(self) -> str | None: ...


@contextmanager
def serving_metrics(
    settings: MetricSettings, metrics: CollectorRegistry, health: Checked
) -> Iterator[str]:
    """Serve on a background thread, and give the address of the metrics."""

    class Handler(MetricsHandler):
        registry = metrics
        timeout = 10

        def do_GET(self) -> None:
            path = urlsplit(self.path).path
            if path == "/metrics":
                super().do_GET()
            elif path in ("/healthz", "/readyz"):
                fault = health.unready() if path == "/readyz" else health.hang()
                self._say(HTTPStatus.SERVICE_UNAVAILABLE if fault else HTTPStatus.OK, fault or "ok")
            else:
                self._say(HTTPStatus.NOT_FOUND, "try /metrics, /healthz or /readyz")

        def _say(self, status: HTTPStatus, text: str) -> None:
            self.send_response(status)
            self.send_header("Content-Type", "text/plain; charset=utf-8")
            self.end_headers()
            self.wfile.write(f"{text}\n".encode())

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET

        def handle_error(self, request: object, client_address: object) -> None:
            """A scraper that hangs up is not worth a traceback."""

    try:
        server = Server((settings.host, settings.port), Handler)
    except OSError as error:
        raise SettingsError(
            f"cannot serve metrics on {settings.host}:{settings.port} ({error.strerror}): "
            "set another metrics.port or metrics.host"
        ) from None
    threading.Thread(target=server.serve_forever, args=(0.1,), name="http", daemon=True).start()
    with server:
        try:
            yield f"http://{settings.host}:{server.server_port}/metrics"
        finally:
            server.shutdown()
