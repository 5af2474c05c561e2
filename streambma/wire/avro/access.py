"""How the service proves itself to the registry: by password, bearer token or certificate."""

import base64
import math
import re
import ssl
import time
import urllib.request
from urllib.parse import quote_plus, urlencode

from pydantic import SecretStr

from streambma.errors import SettingsError
from streambma.settings.registry import HEADER_VALUE, RegistrySettings
from streambma.wire.avro.exchange import exchange

_UNSTATED_LIFETIME_S = 300.0
_RENEW_AT = 0.8  # of a token's lifetime


class TokenRefusedError(Exception):
    """The identity provider will not give this client a token. Asking again would not help."""


class Access:
    def __init__(self, settings: RegistrySettings) -> None:
        self._settings = settings
        self.tls = _tls(settings)
        self._token = ""
        self._renew_at = 0.0
        if settings.token_url:
            # A private registry may well have a public identity provider.
            self._provider_tls = _tls(settings)
            self._provider_tls.load_default_certs()

    @property
    def hint(self) -> str:
        """What to check when the registry does not accept it."""
        settings = self._settings
        if settings.token_url:
            return "check registry.client_id and registry.scope"
        if settings.token:
            return "check registry.token, which may have expired"
        return "check registry.username and registry.password"

    def headers(self, timeout: float) -> dict[str, str]:
        """Raises TokenRefusedError, or what `exchange` does if no token can be had just now."""
        settings = self._settings
        headers = {
            "target-sr-cluster": settings.logical_cluster,
            "Confluent-Identity-Pool-Id": settings.identity_pool,
        }
        if settings.token_url:
            if time.monotonic() >= self._renew_at:
                self._renew(settings.token_url, timeout)
            headers["Authorization"] = f"Bearer {self._token}"
        elif settings.token:
            headers["Authorization"] = f"Bearer {_reveal(settings.token)}"
        elif settings.username is not None:
            headers["Authorization"] = _basic(settings.username, _reveal(settings.password))
        return {name: value for name, value in headers.items() if value}

    def drop_token(self) -> bool:
        """Returns whether another can be had."""
        self._renew_at = 0.0
        return bool(self._settings.token_url)

    def _renew(self, url: str, timeout: float) -> None:
        """The client credentials grant of RFC 6749, section 4.4."""
        settings = self._settings
        form = {"grant_type": "client_credentials"}
        if settings.scope:
            form["scope"] = settings.scope
        request = urllib.request.Request(
            url, urlencode(form).encode(), {"Accept": "application/json"}
        )
        client = map(quote_plus, (settings.client_id or "", _reveal(settings.client_secret)))
        request.add_unredirected_header("Authorization", _basic(*client))
        asked_at = time.monotonic()
        reply = exchange(request, self._provider_tls, timeout)
        answer = reply.json()
        # Only the standard's codes are shown, as a description might quote the secret.
        error = str(answer.get("error"))
        if reply.status in (400, 401) and re.fullmatch(r"(invalid|un[a-z]+ed)_[a-z_]{1,20}", error):
            raise TokenRefusedError(
                f"{url} refuses a token ({error}): check registry.client_id, "
                "registry.client_secret and registry.scope"
            )
        token = answer.get("access_token")
        if reply.status != 200 or not (isinstance(token, str) and HEADER_VALUE.fullmatch(token)):
            raise ValueError(f"it answers HTTP {reply.status}, without a usable token")
        self._token = token
        self._renew_at = asked_at + _RENEW_AT * _lifetime(answer.get("expires_in"))


def _lifetime(stated: object) -> float:
    """Some providers write the number as text."""
    try:
        seconds = float(str(stated))
    except ValueError:
        return _UNSTATED_LIFETIME_S
    return seconds if math.isfinite(seconds) else _UNSTATED_LIFETIME_S


def _tls(settings: RegistrySettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise SettingsError(f"registry.ca_file {settings.ca_file}: {error.strerror}") from None
    if certificate := settings.certificate_file:
        try:
            # Given no password at all, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(certificate, settings.key_file, _reveal(settings.key_password))
        except (OSError, ValueError) as error:
            cause = (
                error.strerror
                if isinstance(error, OSError) and not isinstance(error, ssl.SSLError)
                else "both must be PEM and belong together, and registry.key_password must fit"
            )
            raise SettingsError(
                f"cannot use registry.certificate_file {certificate} with the key in "
                f"{settings.key_file or 'it'}: {cause}"
            ) from None
    return context


def _basic(name: str, password: str) -> str:
    return f"Basic {base64.b64encode(f'{name}:{password}'.encode()).decode()}"


def _reveal(secret: SecretStr | None) -> str:
    return secret.get_secret_value() if secret else ""
