"""Tokens, certificates and contexts, against a registry and an identity provider on loopback."""

import socket
import ssl
from contextlib import closing

import pytest

from streambma.errors import BrokerError, SettingsError
from streambma.settings.loading import load_settings
from streambma.wire.avro import registry as registry_module
from streambma.wire.avro.registry import Registry, RegistryUnavailableError
from streambma.wire.avro.schemas import own_schema
from tests.broker.certificates import certify
from tests.broker.registry import LocalProvider, LocalRegistry
from tests.wire.schemas import record

SECRET = "s3cret: +/%"
SCHEMA = own_schema("rankings")


def client(url, **keys):
    given = {f"registry.{key}": value for key, value in (keys | {"url": url}).items()}
    return Registry.of(load_settings(None, {}, given).registry)


@pytest.fixture
def provider():
    with LocalProvider("tutor", SECRET) as provider:
        yield provider


@pytest.fixture
def local(provider):
    with LocalRegistry(tokens=provider.tokens) as local:
        local.add("answers", record("Answer", a="int"))
        yield local


def oauth_client(local, provider, **keys):
    usual = {"token_url": provider.url, "client_id": "tutor", "client_secret": SECRET}
    return client(local.url, **usual | keys)


def test_a_fixed_token_goes_with_the_headers_that_confluent_cloud_asks_for(local, provider):
    provider.tokens.append("made.up")
    registry = client(
        local.url, token="made.up\n", logical_cluster="lsrc-1", identity_pool="pool-2"
    )
    assert registry.schema(1).name.endswith("Answer")
    assert local.headers["target-sr-cluster"] == "lsrc-1"
    assert local.headers["Confluent-Identity-Pool-Id"] == "pool-2"
    provider.tokens.clear()
    with pytest.raises(RegistryUnavailableError, match=r"401: check registry\.token"):
        registry.schema(1)


def test_a_token_is_kept_until_it_is_revoked_or_nearly_over(local, provider):
    registry = oauth_client(local, provider, scope="schemas read")
    registry.schema(1)
    registry.register("rankings", SCHEMA)
    assert provider.calls == 1
    assert provider.form["scope"] == "schemas read"
    provider.tokens.clear()
    provider.more = {"expires_in": "0"}
    registry.schema(1)
    assert provider.calls == 2
    registry.schema(1)
    assert provider.calls == 3


@pytest.mark.parametrize("token", [None, 7, "", f"{SECRET}\r\nHost: x", "é"])
def test_no_fault_of_the_provider_condemns_an_event_or_shows_a_secret(local, provider, token):
    registry = oauth_client(local, provider)
    provider.down = token is None
    provider.more = {"access_token": token}
    for call in (lambda: registry.schema(1), lambda: registry.register("rankings", SCHEMA)):
        with pytest.raises(RegistryUnavailableError, match="without a usable token") as caught:
            call()
        assert "s3cret" not in str(caught.value)
    provider.down = False
    provider.more = {}
    assert registry.schema(1)


def test_a_wrong_client_secret_ends_a_start_but_makes_events_wait(local, provider):
    registry = oauth_client(local, provider, client_secret="s3cret")
    with pytest.raises(BrokerError, match=r"invalid_client.*registry\.client_secret") as caught:
        registry.register("rankings", SCHEMA)
    assert not isinstance(caught.value, RegistryUnavailableError)
    assert "s3cret" not in str(caught.value)
    with pytest.raises(RegistryUnavailableError):
        registry.schema(1)


def test_a_silent_provider_meets_the_registry_s_deadline(local, provider, monkeypatch):
    monkeypatch.setattr(registry_module, "_TIMEOUT_S", 0.1)
    with closing(socket.create_server(("127.0.0.1", 0))) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(RegistryUnavailableError, match=r"cannot reach registry\.token_url"):
            oauth_client(local, provider, token_url=url).schema(1)


def test_a_registry_that_demands_a_certificate_gets_it(tmp_path):
    certify(tmp_path, "server")
    certify(tmp_path, "client", "-passout", "pass:open")
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=tmp_path / "client.pem")
    tls.load_cert_chain(tmp_path / "server.pem", tmp_path / "server.key")
    tls.verify_mode = ssl.CERT_REQUIRED
    with LocalRegistry(tls=tls) as local:
        path = tmp_path / "streambma.toml"
        path.write_text(
            f'[registry]\nurl = "{local.url}"\nca_file = "server.pem"\n'
            'certificate_file = "client.pem"\nkey_file = "client.key"\n'
        )
        settings = load_settings(path, {"STREAMBMA_REGISTRY__KEY_PASSWORD": "open"})
        assert Registry.of(settings.registry).register("rankings", SCHEMA) == 1
        with pytest.raises(SettingsError, match="key_password must fit"):
            Registry.of(load_settings(path, {}).registry)
        with pytest.raises(RegistryUnavailableError):
            client(local.url, ca_file=tmp_path / "server.pem").schema(1)
    with pytest.raises(SettingsError, match="No such file"):
        client(local.url, certificate_file=tmp_path / "absent.pem")


@pytest.mark.parametrize("spelling", ["school", ".school", ":.school:"])
def test_ids_subjects_and_references_are_those_of_the_context(spelling):
    def referring(subject):
        return [{"name": subject, "subject": subject, "version": 1}]

    with (
        LocalRegistry() as school,
        LocalRegistry() as shared,
        LocalRegistry(contexts={".school": school, ".shared": shared}) as local,
    ):
        local.add("answers", record("Other", a="int"))
        school.add("answers", record("Answer", by="Pupil"), references=referring(":.shared:pupil"))
        school.add("name", record("Name", wrong="int"))
        shared.add("pupil", record("Pupil", called="Name"), references=referring("name"))
        shared.add("name", record("Name", right="string"))
        registry = client(local.url, context=spelling)
        named = registry.schema(1).named
        assert named.keys() >= {"Answer", "Pupil", "Name"}
        assert named["Name"]["fields"][0]["name"] == "right"
        assert registry.register("rankings", SCHEMA) == school.subjects["rankings-value"][0]
        assert client(local.url, context=".").schema(1).name.endswith("Other")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"token": "Bearer s3cret"}, "the token alone"),
        ({"token": "s3cret", "username": "ada"}, "token and username are different ways"),
        ({"token_url": "http://127.0.0.1"}, "token_url needs client_id and client_secret"),
        ({"client_secret": "s3cret"}, "client_secret needs token_url"),
        ({"key_file": "a.key"}, "key_file needs certificate_file"),
        ({"context": "a/b"}, "must be a name"),
    ],
)
def test_half_or_mixed_credentials_are_refused(keys, message):
    with pytest.raises(SettingsError, match=message) as caught:
        client("http://127.0.0.1", **keys)
    assert "s3cret" not in str(caught.value)
