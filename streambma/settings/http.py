"""The `[http]` table: where a reader listens, and whom it lets in."""

import ipaddress
from pathlib import Path
from typing import Self

from pydantic import Field, SecretStr, field_validator, model_validator

from streambma.settings.section import Name, Section


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class HttpSettings(Section):
    port: int | None = Field(default=None, ge=0, le=65_535)
    host: Name = "127.0.0.1"
    advertised_host: Name | None = None
    token: SecretStr | None = None
    allow_anonymous: bool = False
    certificate_file: Path | None = None
    key_file: Path | None = None
    ca_file: Path | None = None
    max_body_bytes: int = Field(default=1_000_000, ge=1_000, le=100_000_000)
    max_calls: int = Field(default=64, ge=1, le=10_000)
    # After a day, a copy may have missed an erasure.
    max_age_s: float = Field(default=300.0, ge=1, le=86_400)
    memory_mb: int = Field(default=400, ge=320)

    @property
    def is_on(self) -> bool:
        return self.port is not None

    @property
    def listens_everywhere(self) -> bool:
        return self.host in ("0.0.0.0", "::")

    def url(self, host: str, port: int | None) -> str:
        scheme = "https" if self.certificate_file else "http"
        return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"

    @field_validator("token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        text = "set" if token is None else token.get_secret_value()
        if not text or not all("!" <= letter <= "~" for letter in text):
            raise ValueError("must be ASCII letters, digits and signs, without spaces")
        return token

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        if self.is_on and not (is_loopback(self.host) or self.token or self.allow_anonymous):
            raise ValueError(
                f"replies are about students, so listening on {self.host} needs http.token, "
                "or else http.allow_anonymous = true"
            )
        if self.key_file and not self.certificate_file:
            raise ValueError("http.key_file needs http.certificate_file")
        return self
