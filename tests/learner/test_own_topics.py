"""Topics outside the prefix, which may be the user's own, or mistyped."""

import pytest
from confluent_kafka.admin import NewTopic

from streambma.errors import BrokerError
from streambma.kafka.clients import Clients
from streambma.kafka.topics import prepare_topics
from streambma.settings.loading import load_settings
from tests.broker.registry import LocalRegistry
from tests.learner.commands import command


@pytest.fixture
def attempts(rig):
    name = f"{rig.prefix}-lms.attempts"
    rig.admin.create_topics([NewTopic(name, 1)])[name].result()
    rig.until(lambda: name in rig.admin.list_topics(timeout=30).topics, "the topic")
    return name


def test_a_mistyped_input_is_refused_in_edition_2_and_warned_of_in_edition_1(rig, attempts, caplog):
    def start(edition):
        caplog.clear()
        settings = load_settings(rig.config(settings={"edition": edition}), {})
        prepare_topics(Clients(settings))
        return caplog.text

    rig.settings["topics.responses"] = mistyped = attempts[:-1]
    guess = f"did you mean {attempts}"
    with pytest.raises(BrokerError, match=guess):
        start(2)
    assert mistyped not in rig.admin.list_topics(timeout=30).topics
    assert guess in start(1)
    assert guess in start(1)
    rig.producer.produce(mistyped, b"x")
    rig.producer.flush(30)
    assert start(1) == ""


def test_check_agrees(rig, attempts):
    rig.settings["topics.responses"] = attempts[:-1]
    for edition, verdict, status in ((1, "warning", 0), (2, "fault", 1)):
        shown = command(rig, "check", settings={"edition": edition}, expect=status).stdout
        assert any(line.startswith(verdict) and attempts[:-1] in line for line in shown.split("\n"))


def test_produce_asks_before_writing_to_the_users_topic_and_spares_its_subject(rig, attempts):
    produce = ("produce", "--simulate", 5)
    with LocalRegistry() as registry:
        rig.settings |= {"topics.responses": attempts, "registry.url": registry.url}
        assert "--force" in command(rig, *produce, "--edition", 2, expect=1).stderr
        assert registry.subjects == {}
        assert "Warning" in command(rig, *produce).stderr
        assert command(rig, *produce, "--edition", 2, "--force").stderr == ""
        assert list(registry.subjects) == [f"{rig.topic('responses')}-value"]
