"""The HTTP endpoints: /metrics, /healthz for liveness, and /readyz for readiness."""

import socket
import threading
from http import HTTPStatus
from http.server import ThreadingHTTPServer
from urllib.parse import urlsplit

from prometheus_client import MetricsHandler

from streambma.errors import SettingsError
from streambma.monitoring.health import Health
from streambma.monitoring.metrics import Metrics
from streambma.settings.sections import MetricSettings


def serve(settings: MetricSettings, metrics: Metrics, health: Health) -> ThreadingHTTPServer:
    """Serve on a background thread until the server is shut down."""

    class Handler(MetricsHandler):
        registry = metrics.registry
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
    return server
