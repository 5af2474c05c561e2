"""Who may call, with how much, and that no caller holds up learning."""

import select
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from streambma.errors import SettingsError
from streambma.reader.http.listener import listen
from streambma.reader.http.server import MAX_CONNECTIONS
from streambma.reader.http.tls import server_context
from streambma.settings.http import HttpSettings
from streambma.settings.loading import load_settings
from tests.broker.certificates import certify
from tests.broker.rig import Rig
from tests.cli.running import run
from tests.course import examples
from tests.reader.calling import TOKEN, Caller, await_n, candidates, ok, path, start

RANKINGS = path("algebra", "rankings")
HEAD = f"POST {RANKINGS} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {TOKEN}\r\n".encode()
SLOW_BODY = HEAD + b"Content-Length: 50\r\n\r\n{"


def settings_of(**given):
    variables = {f"STREAMBMA_HTTP__{key.upper()}": value for key, value in given.items()}
    return load_settings(None, {"STREAMBMA_HTTP__PORT": "0"} | variables).http


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1", "tutor.example.org"])
def test_beyond_loopback_it_needs_a_token_or_leave(host):
    with pytest.raises(SettingsError, match=r"http\.token.*http\.allow_anonymous"):
        settings_of(host=host)
    assert settings_of(host=host, token="1234").token.get_secret_value() == "1234"
    assert settings_of(host=host, allow_anonymous="true").host == host


@pytest.mark.parametrize("token", ["two words", "pässword"])
def test_a_token_that_fits_no_header_is_refused_and_not_shown(token):
    with pytest.raises(SettingsError, match=r"http\.token") as refusal:
        settings_of(token=token)
    assert token not in str(refusal.value)


def test_it_listens_on_loopback_and_names_a_port_that_is_taken():
    assert not load_settings(None, {}).http.is_on
    with listen(settings_of()) as listener:
        host, port = listener.getsockname()
        assert host == "127.0.0.1"
        with pytest.raises(SettingsError, match=rf":{port} .*http\.port"):
            listen(HttpSettings(port=port))


def test_a_key_that_is_locked_or_missing_is_named(tmp_path):
    certificate, key = certify(tmp_path, "locked", "-passout", "pass:open")
    for file in (key, tmp_path / "missing"):
        with pytest.raises(SettingsError, match=r"http\.key_file"):
            server_context(HttpSettings(port=0, certificate_file=certificate, key_file=file))


@pytest.fixture(scope="module")
def served(broker, tmp_path_factory):
    with Rig(broker, tmp_path_factory.mktemp("guard")) as rig:
        rig.settings |= {"edition": 2, "http.max_body_bytes": 100_000, "http.max_calls": 2}
        rig.start()
        service, caller = start(rig, "b", {"http.token": TOKEN}, "impatient", role="serve")
        rig.send("responses", examples.answers(300))
        with caller:
            await_n(rig, caller, "algebra", 300)
            yield rig, service, caller


def connect(caller):
    return socket.create_connection(("127.0.0.1", caller.base_url.port), timeout=60)


@pytest.mark.parametrize("route", ["/", "/openapi.json", "/v1/courses", RANKINGS, "/nothing"])
def test_every_route_needs_the_token(served, route):
    for token in (None, "wrong", TOKEN[:-1], TOKEN + "x"):
        with Caller(served[2].url, token) as caller:
            reply = caller.get(route)
        assert (reply.status_code, "WWW-Authenticate" in reply.headers) == (401, True)


def test_a_browser_and_the_commands_can_give_the_token(served, monkeypatch):
    url = served[2].url
    with Caller(url) as browser:
        assert browser.get("/", auth=("anyone", TOKEN)).headers["Cache-Control"] == "no-store"
        assert "algebra" in browser.get("/", auth=("anyone", TOKEN)).text
    asking = ["mastery", "--url", url, "--course", "algebra", "--student", "a"]
    assert "http.token" in run(*asking, expect=1).stderr
    monkeypatch.setenv("STREAMBMA_HTTP__TOKEN", TOKEN)
    assert "fractions" in run(*asking).stdout


def test_a_large_body_is_refused_before_it_has_all_come(served):
    chunk = b"ffff\r\n" + b" " * 0xFFFF + b"\r\n"
    for rest in (
        b"Content-Length: 100001\r\n\r\n",
        b"Transfer-Encoding: chunked\r\n\r\n" + chunk * 2,
    ):
        with connect(served[2]) as connection:
            connection.sendall(HEAD + rest)
            assert connection.recv(12) == b"HTTP/1.1 413"


@pytest.mark.parametrize("pieces", [1, 400])
def test_a_call_that_offers_http_2_keeps_its_body_and_the_next_call_is_answered_too(served, pieces):
    """As Java's own client sends it."""
    offer = b"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAEA\r\n"
    bodies = [b'{"student_id": "%b", "limit": 1}' % name for name in (b"first", b"second")]
    calls = b"".join(HEAD + offer + b"Content-Length: %d\r\n\r\n%b" % (len(b), b) for b in bodies)
    with connect(served[2]) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        step = -(-len(calls) // pieces)
        for at in range(0, len(calls), step):
            connection.sendall(calls[at : at + step])
        replies = b""
        while b'"student_id":"second"' not in replies:
            replies += (part := connection.recv(65_536))
            assert part, replies
    assert replies.count(b"HTTP/1.1 200") == 2
    assert b'"student_id":"first"' in replies


@pytest.mark.parametrize(
    "call",
    [
        HEAD + b"Long: " + b"a" * 70_000,
        HEAD + b"Many: a\r\n" * 8_000,
        b"CONNECT localhost:1 HTTP/1.1\r\n\r\n",
        b"no call\r\n",
    ],
    ids=["long", "many", "connect", "junk"],
)
def test_endless_headers_and_what_is_no_call_are_refused(served, call):
    with connect(served[2]) as connection:
        connection.sendall(call)
        assert connection.recv(12) == b"HTTP/1.1 400"


def test_too_many_calls_are_429_while_learning_goes_on(served):
    rig, _, caller = served
    listed = candidates(*(f"problem-{number}" for number in range(2_000)))
    rig.send("responses", examples.answers(2_000, "busy"))
    with ThreadPoolExecutor(16) as callers:
        replies = list(callers.map(lambda _: caller.rank(candidates=listed), range(64)))
    assert {reply.status_code for reply in replies} == {200, 429}
    assert {reply.headers.get("Retry-After") for reply in replies} == {None, "1"}
    assert rig.settled({"busy": 2_000})["busy"]["n"] == 2_000
    assert rig.running[0].log.count("assigned") == 1


def test_short_calls_that_come_together_are_limited_too(served):
    _, service, caller = served
    body = b'{"student_id": "a", "candidates": [{"problem_id": "p"}]}'
    with ExitStack() as held:
        connections = [held.enter_context(connect(caller)) for _ in range(12)]
        ok(caller.rank())  # by now they have all been accepted
        service.signal(signal.SIGSTOP)
        for connection in connections:
            connection.sendall(HEAD + b"Content-Length: %d\r\n\r\n" % len(body) + body)
        service.signal(signal.SIGCONT)
        statuses = {connection.recv(12) for connection in connections}
    assert statuses == {b"HTTP/1.1 200", b"HTTP/1.1 429"}


def test_slow_callers_are_cut_off(served):
    _, service, caller = served
    with ExitStack() as held:
        slow = [held.enter_context(connect(caller)) for _ in range(3)]
        slow[1].sendall(HEAD[:20])
        slow[2].sendall(SLOW_BODY)
        assert [connection.recv(12) for connection in slow] == [b"", b"", b"HTTP/1.1 408"]
    assert service.is_ready()
    assert "Traceback" not in service.log


@pytest.mark.parametrize("opening", [b"", HEAD[:20], SLOW_BODY], ids=["idle", "head", "body"])
def test_connections_that_send_little_are_closed_first_and_lock_nobody_out(served, opening):
    _, service, caller = served
    with ExitStack() as held:
        silent = []
        for _ in range(MAX_CONNECTIONS + 88):
            silent.append(held.enter_context(connect(caller)))
            silent[-1].sendall(opening)
        with Caller(caller.url, TOKEN) as newcomer:
            assert ok(newcomer.rank())["status"] == "READY"
        closed = select.poll()
        for connection in silent:
            closed.register(connection, select.POLLIN)
        assert len(closed.poll(0)) > 88
    assert "Traceback" not in service.log
