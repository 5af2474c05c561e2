"""TLS, SASL, the documented ACLs and a topic policy, on a real broker that enforces them."""

import re
import subprocess

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from streambma.errors import UnreachableError
from streambma.kafka.clients import Clients
from streambma.settings.loading import load_settings
from tests.broker.kafka import Cluster, compile_plugins, free_port
from tests.broker.registry import LocalProvider
from tests.broker.rig import BRISK, FEW_PREDICTORS, ROOT, Rig
from tests.course import examples
from tests.kafka import aws
from tests.learner.commands import command
from tests.reader.calling import await_n, ok, path, start

SECRET = "c0rrect-h0rse"


@pytest.fixture(scope="module")
def secured(java, tmp_path_factory):
    """The cluster, and the settings with which the user `service` reaches it."""
    folder, port = tmp_path_factory.mktemp("secured"), free_port()
    store = ["-keystore", folder / "broker.p12", "-storepass", "storepass", "-alias", "broker"]
    subject = ["-dname", "CN=127.0.0.1", "-ext", "san=ip:127.0.0.1", "-keyalg", "RSA"]
    for action in (["-genkeypair", *subject], ["-exportcert", "-rfc", "-file", folder / "ca.pem"]):
        subprocess.run(["keytool", *action, *store], check=True, capture_output=True)
    scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    compile_plugins(folder)
    (folder / "tokens").touch()
    bearer = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required"
    properties = {
        "listeners": f"SASL_SSL://127.0.0.1:{port}",
        "ssl.keystore.location": folder / "broker.p12",
        "ssl.keystore.password": "storepass",
        "sasl.enabled.mechanisms": "SCRAM-SHA-512,OAUTHBEARER",
        "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": (
            f'{bearer} unsecuredLoginStringClaim_sub="broker" seen="{folder}/tokens";'
        ),
        "listener.name.sasl_ssl.oauthbearer.sasl.server.callback.handler.class": "Managed",
        "create.topic.policy.class.name": "Managed",
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:bearer",
    }
    user = ["--add-scram", f"SCRAM-SHA-512=[name=service,password={SECRET}]"]
    with Cluster(folder, properties=properties, format_arguments=user) as cluster:
        yield cluster, FEW_PREDICTORS | {
            "kafka.bootstrap_servers": f"127.0.0.1:{port}",
            "kafka.timeout_s": 4,
            "kafka.properties.security.protocol": "SASL_SSL",
            "kafka.properties.ssl.ca.location": str(folder / "ca.pem"),
            "kafka.properties.sasl.mechanism": "SCRAM-SHA-512",
            "kafka.properties.sasl.username": "service",
            "kafka.properties.sasl.password": SECRET,
            "log.level": "debug",
        }  # fmt: skip


@pytest.fixture
def rig(secured, tmp_path):
    with Rig(secured[0].address, tmp_path) as rig:
        rig.settings |= secured[1]
        yield rig
        assert not any(SECRET in running.log for running in rig.running)


def grant_documented_acls(rig):
    table = (ROOT / "docs" / "operating/security.md").read_text()
    rows = re.findall(r"^\| (topic|group|transactional id) \| (.+?) \| (.+?) \|", table, re.M)
    bindings = [
        AclBinding(
            ResourceType[kind.upper().replace(" ", "_")],
            name.rstrip("*").replace("streambma", rig.prefix),
            ResourcePatternType.PREFIXED if name.endswith("*") else ResourcePatternType.LITERAL,
            "User:service",
            "*",
            AclOperation[re.sub("(?<=.)(?=[A-Z])", "_", operation).upper()],
            AclPermissionType.ALLOW,
        )
        for kind, names, operations in rows
        for name in re.findall("`(.+?)`", names)
        for operation in operations.split(", ")
    ]
    for created in rig.admin.create_acls(bindings).values():
        created.result()


def test_the_documented_acls_are_enough_over_tls_and_scram(rig):
    assert "Authorization failed" in rig.launch().refusal()
    grant_documented_acls(rig)
    service, caller = start(rig, settings={"kafka.properties.debug": "security,conf"})
    rig.send("responses", [b"junk", *examples.answers(100)])
    rig.send("requests", [examples.request("r")])
    assert rig.settled({"algebra": 100})["algebra"]["n"] == 100
    assert len(rig.read("rankings", 1)) == len(rig.read("dead_letters", 1)) == 1
    with caller:
        await_n(rig, caller, "algebra", 100)
        assert ok(caller.get(path("algebra", "posterior")))["n"] == 100
    assert SECRET not in service.get("/metrics")[1]
    service.stop()
    assert "SCRAM" in service.log

    again = rig.start("empty")
    rig.until(lambda: again.metric("streambma_course_answers") == 100, "the restore")
    again.stop()
    assert "WARNING" not in again.log


def test_a_reader_needs_only_the_right_to_read_the_changelog(rig):
    rig.start(
        settings=dict.fromkeys(
            rig.settings.keys() - BRISK.keys() - FEW_PREDICTORS.keys() - {"topics.prefix"}
        )
        | {"kafka.bootstrap_servers": rig.broker}
    )
    rig.send("responses", examples.answers(100))
    reader, caller = start(rig, "reader", role="serve", wait=False)
    rig.until(lambda: "grant the reader Read" in reader.get("/readyz")[1], "its advice")
    right = AclBinding(
        ResourceType.TOPIC,
        rig.topic("changelog"),
        ResourcePatternType.LITERAL,
        "User:service",
        "*",
        AclOperation.READ,
        AclPermissionType.ALLOW,
    )
    rig.admin.create_acls([right])[right].result()
    rig.until(reader.is_ready, "the reader")
    with caller:
        await_n(rig, caller, "algebra", 100)
        assert ok(caller.rank())["status"] == "READY"
        assert ok(caller.get(path("algebra", "posterior")))["n"] == 100
    reader.stop()
    assert "authorization failed" not in reader.log.lower()


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"kafka.properties.sasl.password": f"{SECRET}!"}, "Authentication failed"),
        ({"kafka.properties.ssl.ca.location": None}, "certificate verify failed"),
    ],
)
def test_a_wrong_password_or_an_untrusted_broker_gives_a_short_message(rig, wrong, message):
    assert message in rig.launch(settings=wrong | {"log.level": "info"}).refusal()


@pytest.fixture
def tokens(rig, secured):
    """Takes the password out of the settings, and gives the tokens that the broker has met."""
    rig.settings = {key: value for key, value in rig.settings.items() if ".sasl." not in key}
    path = secured[0].folder / "tokens"
    path.write_text("")
    return lambda: set(path.read_text().split())


def test_it_runs_with_iam_tokens_where_topics_are_as_on_msk_serverless(
    rig, tokens, monkeypatch, tmp_path
):
    aws.use_made_up_credentials(monkeypatch, tmp_path)
    rig.prefix += "-serverless"
    del rig.settings["kafka.properties.security.protocol"]
    rig.settings |= {"topics.prefix": rig.prefix, "kafka.msk_region": "eu-west-1"}
    service = rig.start(settings={"kafka.properties.debug": "security,conf"})
    rig.send("responses", examples.answers(20))
    assert len(rig.read("predictions", 20)) == 20
    service.stop()
    assert {aws.signer_of(token, "eu-west-1") for token in tokens()} == {aws.KEY_ID}
    assert not any(secret in service.log for secret in (aws.SECRET_KEY, *tokens()))
    assert re.search(r"changelog has their own .*segment\.ms.* erased records", service.log)
    report = command(rig, "check", settings={"log.level": "info"}).stdout
    assert "cleanup.policy" not in report
    assert re.search(r"work has segment\.ms=604800000, .* outlast five days", report)


def test_a_token_from_an_identity_provider_reaches_the_broker(rig, tokens):
    with LocalProvider("tutor", SECRET) as provider:
        oauth = {
            "method": "oidc",
            "token.endpoint.url": provider.url,
            "client.id": "tutor",
            "client.secret": SECRET,
        }
        rig.settings |= {f"kafka.properties.sasl.oauthbearer.{k}": v for k, v in oauth.items()}
        rig.settings["kafka.properties.sasl.mechanism"] = "OAUTHBEARER"
        assert Clients(load_settings(rig.config(), {})).connect().brokers
        assert tokens() == set(provider.tokens)
        wrong = {"kafka.properties.sasl.oauthbearer.client.secret": "wr0ng", "kafka.timeout_s": 1}
        with pytest.raises(UnreachableError, match="Failed to acquire") as caught:
            Clients(load_settings(rig.config(settings=wrong), {})).connect()
        assert "wr0ng" not in str(caught.value)
