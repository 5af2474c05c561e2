"""TLS for the server, and for those who call it."""

import ssl

from streambma.errors import SettingsError
from streambma.settings.http import HttpSettings


def server_context(settings: HttpSettings) -> ssl.SSLContext | None:
    if settings.certificate_file is None or not settings.is_on:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # Without a password, OpenSSL would ask the terminal for that of an encrypted key.
        context.load_cert_chain(settings.certificate_file, settings.key_file, password="")
    except OSError as error:
        raise SettingsError(
            f"cannot use http.certificate_file and http.key_file ({error.strerror}): they must be "
            "a certificate and its unencrypted key, in PEM"
        ) from None
    return context


def trusting_context(settings: HttpSettings) -> ssl.SSLContext:
    """It trusts `http.ca_file`, or else the system's authorities and the server's certificate."""
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.certificate_file and not settings.ca_file:
            context.load_verify_locations(settings.certificate_file)
    except OSError as error:
        key = "http.ca_file" if settings.ca_file else "http.certificate_file"
        raise SettingsError(f"cannot read certificates from {key}: {error.strerror}") from None
    return context
