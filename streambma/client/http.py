"""Call a running service over HTTP."""

import logging
import time
from typing import Any
from urllib.parse import quote

import httpx

from streambma.errors import BrokerError, InputError, SettingsError
from streambma.reader.http.replies import AGE_HEADER
from streambma.reader.http.tls import trusting_context
from streambma.settings.http import HttpSettings

_RETRY_S = 0.5
_OLD_S = 10.0

log = logging.getLogger(__name__)


class HttpClient:
    def __init__(self, settings: HttpSettings, url: str | None, timeout: float) -> None:
        """Without a URL, it calls where these settings would make the service listen."""
        if url is None and not settings.port:
            raise SettingsError("this asks the service over HTTP: give --url, or set http.port")
        host = "localhost" if settings.listens_everywhere else settings.host
        self._url = url or settings.url(settings.advertised_host or host, settings.port)
        if not self._url.startswith(("http://", "https://")) or "@" in self._url:
            raise SettingsError("--url must be like http://localhost:8080, without a password")
        self._settings = settings
        self._timeout = timeout

    def ranking(self, course: str, request: dict[str, Any]) -> dict[str, Any]:
        return self._call("POST", ("courses", course, "rankings"), request)

    def mastery(self, course: str, student: str, timestamp: str | None = None) -> dict[str, Any]:
        query = {} if timestamp is None else {"timestamp": timestamp}
        return self._call("GET", ("courses", course, "students", student, "mastery"), None, query)

    def _call(
        self, method: str, path: tuple[str, ...], body: object, query: dict[str, str] | None = None
    ) -> dict[str, Any]:
        """It waits for a reader that is catching up."""
        token = self._settings.token
        parts = (quote(part, safe="", errors="replace").replace(".", "%2E") for part in path)
        url = f"{self._url.rstrip('/')}/v1/{'/'.join(parts)}"
        deadline = time.monotonic() + self._timeout
        while True:
            try:
                reply = httpx.request(
                    method,
                    url,
                    json=body,
                    params=query,
                    headers={"Authorization": f"Bearer {token.get_secret_value()}"}
                    if token
                    else {},
                    verify=trusting_context(self._settings),
                    trust_env=False,
                    timeout=max(deadline - time.monotonic(), _RETRY_S),
                )
                record = dict(reply.json())
            except (httpx.HTTPError, httpx.InvalidURL) as error:
                raise BrokerError(
                    f"cannot call {self._url}: {error}. Is `streambma serve` running, or `run` "
                    "with http.port?"
                ) from None
            except (TypeError, ValueError):
                raise BrokerError(f"{self._url} does not reply as streambma does") from None
            if reply.status_code == 200:
                if (age := float(reply.headers.get(AGE_HEADER, 0))) > _OLD_S:
                    log.warning("the reply may be up to %.0f s behind the service", age)
                return record
            if reply.status_code not in (429, 503) or time.monotonic() + _RETRY_S > deadline:
                raise InputError(f"the service refused the request: {record.get('error')}")
            time.sleep(_RETRY_S)
