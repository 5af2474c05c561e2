import pytest

from streambma.errors import SettingsError
from streambma.kafka.clients import Clients
from streambma.kafka.group import GroupConsumer
from streambma.kafka.transactions import TransactionalProducer
from streambma.learner.service import Service
from streambma.settings.loading import load_settings
from tests.broker.kafka import free_port


@pytest.fixture
def load(tmp_path):
    def load(text="", encoding="utf-8", **environment):
        (tmp_path / "settings.toml").write_text(text, encoding=encoding)
        return load_settings(tmp_path / "settings.toml", environment)

    return load


@pytest.mark.parametrize("name", ["auto.offset.reset", "acks", "auto.commit.enable"])
def test_a_reserved_property_behind_the_topic_prefix_is_dropped_with_a_warning(load, caplog, name):
    settings = load(f'[kafka.consumer]\ntopic.{name} = 0\n"topic.blacklist" = "x"')
    assert list(settings.kafka.consumer) == ["topic.blacklist"]
    assert f"topic.{name} has no effect" in caplog.text


def test_the_environment_overrides_the_file(load):
    settings = load(
        '[batch]\nmax_events = 7\nmax_wait_ms = 9\n[kafka.properties]\nsasl.password = "old"\n'
        '"security.protocol" = "SASL_SSL"\n"enable.ssl.certificate.verification" = true',
        STREAMBMA_BATCH__MAX_EVENTS="8",
        STREAMBMA_KAFKA__PROPERTIES__SASL_PASSWORD="[007]",
        STREAMBMA_MODEL__ALWAYS='["ability"]',
        STREAMBMA_MODEL__METHOD="per-model",
        STREAMBMA_PREDICTORS__HISTORY="false",
        STREAMBMA_DATA="not a setting",
    )
    assert (settings.batch.max_events, settings.batch.max_wait_ms) == (8, 9)
    assert (settings.model.always, settings.model.method) == (("ability",), "per-model")
    assert settings.predictors.history == ()
    assert {k: v.get_secret_value() for k, v in settings.kafka.properties.items()} == {
        "sasl.password": "[007]",
        "security.protocol": "SASL_SSL",
        "enable.ssl.certificate.verification": "true",
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[kafka]\nbootstrap_server = 'x'",
            r"kafka.bootstrap_server .*mean kafka.bootstrap_servers",
        ),
        ("[modle]\nseed = 1", r"unknown setting modle .*did you mean model\?"),
        ("[model]\nhalflife = 100", r"model.halflife .*did you mean model.half_life"),
        ("[predictors.supplied.hints]\nfil = 0", r"did you mean predictors.supplied.hints.fill"),
        ("method = 'shared'", r"belongs under \[model\]"),
        ("[batch]\nmax_events = 0", r"batch.max_events .*greater than or equal to 1"),
        ("[batch]\nmax_wait_ms = nan", r"batch.max_wait_ms"),
        ("[model]\nlevel = 90", r"level must be above 0 and below 1, not 90"),
        ("[model]\nmethod = 'fast'", r"model.method .*'shared', 'per-model'"),
        ("[topics]\nwork = 'streambma.responses'", r"responses and work must be different"),
        ("[topics]\nprefix = 'a b'", r"topics.prefix"),
        ("[kafka.properties]\nacks = 0", r"'acks' cannot be set here: exactly-once"),
        ("[kafka.consumer]\ngroup.id = 'x'", r"set kafka.group instead"),
        ("[predictors.supplied.a]\nlevels = ['x']\nfill = 'y'", r"one of the levels"),
        ("[registry]\nurl = 'registry:8081'", r"must begin with http"),
        ("[kafka\n", r"not valid TOML.*line 1"),
    ],
)
def test_a_bad_setting_is_named(load, text, message):
    with pytest.raises(SettingsError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[model]\nmethod = 'offline'", "only analyze"),
        ("[model]\nalways = ['abilty']", "did you mean 'ability'"),
        ("[predictors]\nhistory = ['luck']", "'luck' is not a history predictor"),
        ("[predictors]\nhistory = false", "no predictors"),
    ],
)
def test_settings_that_do_not_fit_together_are_refused_before_any_connection(load, text, message):
    with pytest.raises(SettingsError, match=message):
        Service(load(text))


def test_a_misspelt_variable_is_named(load, caplog):
    with pytest.raises(SettingsError, match=r"from STREAMBMA_KAFKA__GRUOP.*kafka\.group"):
        load(STREAMBMA_KAFKA__GRUOP="x")
    assert load(STREAMBMA_KAFKA_GROUP="x").group == "streambma"
    assert "write STREAMBMA_KAFKA__GROUP" in caplog.text


def test_a_misspelt_librdkafka_property_is_named(load):
    with pytest.raises(SettingsError, match=r"sasl\.pasword") as caught:
        Clients(load("[kafka.properties]\n'sasl.pasword' = 'hunter2'"))
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        "[registry]\nurl = 'http://user:hunter2@127.0.0.1'",
        "[registry]\npasword = 'hunter2'",
        "[registry]\npassword = ['hunter2']",
        "[registry]\npassword = hunter2",
        "[kafka]\nproperties = 'sasl.password=hunter2'",
    ],
)
def test_no_error_quotes_a_secret(load, text):
    with pytest.raises(SettingsError) as caught:
        load(text)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read_and_names_files_beside_it(load, tmp_path, encoding):
    settings = load("[responses]\r\nschemas = ['é.avsc']\r\n", encoding)
    assert settings.responses.schemas == (tmp_path / "é.avsc",)


@pytest.mark.parametrize("rest", ["u:hunter2@host", "u:p[hunter2]@host", "u:hunter2\uff20host"])
def test_a_password_in_the_registrys_url_is_refused_without_being_shown(rest):
    with pytest.raises(SettingsError, match=r"registry\.url") as caught:
        load_settings(None, {"STREAMBMA_REGISTRY__URL": f"https://{rest}"})
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    "line",
    [
        "kafka.properties.'reconnect.backoff.ms' = 5000",
        "kafka.consumer.'session.timeout.ms' = 120000",
        "kafka.producer.'transaction.timeout.ms' = 2000",
    ],
)
def test_the_services_own_timeouts_give_way_to_a_users(load, line):
    clients = Clients(load(f"kafka.bootstrap_servers = '127.0.0.1:{free_port()}'\n{line}"))
    consumer = GroupConsumer(clients)
    producer = TransactionalProducer(clients, "name")
    assert consumer.longest_rebalance_s == (120 if "session" in line else 30)
    assert producer.timeout_s == (2 if "transaction" in line else 30)
    consumer.close()
    producer.close()
