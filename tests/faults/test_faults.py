"""A short part of `make faults`. The short soak adds kills at random moments, and rebalances."""

import pytest

from tests.faults import scenarios
from tests.faults.load import EDITIONS, SETTINGS

SHORT = {
    name: scenarios.ON_A_SHARED_BROKER[name]
    for name in (
        "SIGKILL: offsets-sent",
        "SIGKILL: committed",
        "frozen past its session: before-begin",
        "state folder damaged: tables",
    )
}


@pytest.fixture(scope="module")
def undisturbed(broker, tmp_path_factory):
    return scenarios.play(scenarios.undisturbed, broker, tmp_path_factory.mktemp("undisturbed"))


@pytest.mark.parametrize("name", SHORT)
def test_no_answer_is_lost_or_counted_twice(name, broker, tmp_path, undisturbed):
    audit = scenarios.play(SHORT[name], broker, tmp_path)
    assert audit.answers == 12_000
    assert audit.faults(undisturbed) == {}


def test_edition_2_after_a_kill_is_still_a_course_in_memory(broker, tmp_path):
    audit = scenarios.play(SHORT["SIGKILL: committed"], broker, tmp_path, SETTINGS | EDITIONS[2])
    assert audit.answers == 12_000
    assert audit.faults(undisturbed=audit) == {}


def test_the_audit_catches_a_store_written_before_the_commit(broker, tmp_path, undisturbed):
    audit = scenarios.play(scenarios.store_written_first, broker, tmp_path)
    assert audit.faults(undisturbed)["lost"] > 0
    assert audit.replay_gap > 1e-3
