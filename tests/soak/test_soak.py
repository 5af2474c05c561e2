"""A short `make soak`, with shorter timeouts and faults."""

from tests.broker.rig import BRISK
from tests.soak.soak import Plan, soak


def test_a_mix_of_faults_loses_nothing_fails_no_call_and_needs_no_restart(java, tmp_path):
    plan = Plan(
        0,
        8,
        edition=3,
        brokers=1,
        members=2,
        static=False,
        has_outage=False,
        scale=0.3,
        settings=BRISK,
    )
    outcome = soak(plan, tmp_path, print)
    assert outcome.audit.answers > 1_000
    assert outcome.audit.repeats > 100
    assert outcome.banks > 0
    assert outcome.wrong_banks == 0
    assert outcome.audit.passed, outcome.audit
    assert outcome.replies.replayed > 50
    assert outcome.replies.passed, outcome.replies
