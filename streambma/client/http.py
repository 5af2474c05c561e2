"""Call a running service over HTTP."""

import time
from typing import Any
from urllib.parse import quote

import httpx

from streambma.errors import BrokerError, InputError, SettingsError
from streambma.reader.http.tls import trusting_context
from streambma.settings.http import HttpSettings

_RETRY_S = 0.5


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

    def mastery(self, course: str, student: str) -> dict[str, Any]:
        return self._call("GET", ("courses", course, "students", student, "mastery"), None)

    def _call(self, method: str, path: tuple[str, ...], body: object) -> dict[str, Any]:
        """It waits for a partition that is moving."""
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
                    f"cannot call {self._url}: {error}. Is `streambma run` running with http.port?"
                ) from None
            except (TypeError, ValueError):
                raise BrokerError(f"{self._url} does not reply as streambma does") from None
            if reply.status_code == 200:
                return record
            if reply.status_code not in (429, 503) or time.monotonic() + _RETRY_S > deadline:
                raise InputError(f"the service refused the request: {record.get('error')}")
            time.sleep(_RETRY_S)
