"""A registry that forbids some schemas, or whose replies are broken."""

import socketserver
import threading
import time
from contextlib import contextmanager, suppress
from itertools import chain, repeat

import pytest

from streambma.errors import BrokerError
from streambma.settings.registry import RegistrySettings
from streambma.wire.avro import registry as registry_module
from streambma.wire.avro.registry import Registry, RegistryUnavailableError
from streambma.wire.avro.schemas import own_schema
from tests.broker.registry import LocalRegistry
from tests.wire.schemas import record

SCHEMA = own_schema("rankings")
BODY = b'{"error_code": 40403}'
FRAMINGS = (
    b"Content-Length: %d\r\n\r\n%b" % (len(BODY), BODY),
    b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%b\r\n0" % (len(BODY), BODY),
    b"\r\n" + BODY,
)


@contextmanager
def replying(parts, pause=0.0):
    """A client of a server that sends `parts()` to each request. Leaving waits for it to end."""

    class Handler(socketserver.StreamRequestHandler):
        timeout = 10  # a socket that is shut, but not yet collected, takes no more

        def handle(self):
            head = b"".join(iter(self.rfile.readline, b"\r\n")).lower()
            if b"content-length" in head:
                self.rfile.read(int(head.split(b"content-length:")[1].split()[0]))
            with suppress(OSError):
                for part in parts():
                    self.wfile.write(part)
                    time.sleep(pause)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield Registry.of(RegistrySettings(url=f"http://127.0.0.1:{server.server_address[1]}"))
        finally:
            server.shutdown()


def test_a_forbidden_schema_is_unusable_only_while_others_are_served():
    with LocalRegistry() as local:
        registry = Registry.of(RegistrySettings(url=local.url))
        secret = int.from_bytes(local.add("theirs", record("R", a="int")))
        local.forbidden = {secret}
        with pytest.raises(RegistryUnavailableError, match="403"):
            registry.schema(secret)
        own = registry.register("rankings", SCHEMA)
        with pytest.raises(ValueError, match="forbids"):
            registry.schema(secret)
        local.forbidden = {secret, own}
        with pytest.raises(RegistryUnavailableError, match="403"):
            registry.schema(secret)


@pytest.mark.parametrize("status", [200, 403, 404, 409, 500])
def test_a_reply_that_is_cut_off_anywhere_is_tried_again(status):
    wholes = [b"HTTP/1.1 %d X\r\n%b" % (status, framing) for framing in FRAMINGS]
    sent = []
    with replying(lambda: sent) as registry:
        for cut in {whole[:length] for whole in wholes for length in range(len(whole))}:
            sent[:] = [cut]
            with pytest.raises(RegistryUnavailableError):
                registry.schema(1)
            with pytest.raises(RegistryUnavailableError):
                registry.register("rankings", SCHEMA)


def test_a_whole_refusal_to_register_is_final():
    with replying(lambda: [b"HTTP/1.1 409 X\r\n" + FRAMINGS[0]]) as registry:
        with pytest.raises(BrokerError, match="cannot register") as caught:
            registry.register("rankings", SCHEMA)
        assert not isinstance(caught.value, RegistryUnavailableError)


@pytest.mark.parametrize("start", [b"HTTP/1.1 200 X\r\nSlow: ", b"HTTP/1.1 500 X\r\n\r\n"])
def test_a_reply_that_drips_meets_the_deadline_and_is_hung_up_on(monkeypatch, start):
    monkeypatch.setattr(registry_module, "_TIMEOUT_S", 0.3)
    started = time.monotonic()
    dripping = replying(lambda: chain([start], repeat(b" ", 1_000)), pause=0.02)
    with dripping as registry, pytest.raises(RegistryUnavailableError, match="no whole reply"):
        registry.schema(1)
    assert time.monotonic() - started < 5


@pytest.mark.parametrize("start", [b"200 X\r\n", b"302 X\r\nLocation: /elsewhere\r\n"])
def test_a_reply_without_end_is_bounded(start):
    endless = replying(lambda: chain([b"HTTP/1.1 %b\r\n" % start], repeat(bytes(1 << 20))))
    with endless as registry, pytest.raises(RegistryUnavailableError, match="over 16 MiB"):
        registry.schema(1)
