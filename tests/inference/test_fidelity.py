"""Small versions of the measurements in docs/how-it-works/fidelity.md."""

from dataclasses import replace

import pytest

from benchmarks import fidelity
from benchmarks.targets import Target, run_parts
from streambma.course.editions import SECOND, THIRD
from streambma.inference.options import Options

SMALL = Options(sample_size=1024)


def assert_within(targets, *limits):
    """The small versions have limits of their own, in the order of the benchmark's targets."""
    own = [replace(target, most=limit) for target, limit in zip(targets, limits, strict=True)]
    assert [str(target) for target in own if not target.met] == []


@pytest.mark.parametrize(
    ("edition", "limits"), [(SECOND, (5e-5, 3e-5)), (THIRD, (2e-4, 1e-4))], ids=["2", "3"]
)
def test_shared_follows_offline_on_a_real_log_past_its_sample(data, edition, limits):
    # Nearly all of the time goes to `offline`'s proof, which is short with fewer free terms.
    options = Options(sample_size=4096, always=("ability", "skill_ability", "ease"), pool_size=100)
    targets = fidelity.real_logs(data / "logs", ["statics-train"], [20_000], options, edition)
    assert_within(targets, *limits)


def test_coefficients_follow_a_drifting_stream_in_bounded_memory():
    assert_within(fidelity.drift(100_000, 6, SMALL), 7e-4, 1.01)


@pytest.mark.slow
def test_search_matches_enumeration_and_finds_the_real_terms_among_many():
    assert_within(fidelity.search([0], terms=40, length=10_000), 0.0025, 0)


def test_an_effect_that_stops_is_forgotten_as_offline_forgets_it():
    assert_within(fidelity.forgetting([0], SMALL, half_life=500), 2, 0.0035)


def test_a_missed_target_fails_the_command(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["fidelity.py", "drift"])
    with pytest.raises(SystemExit, match="1"):
        run_parts("", {"drift": lambda: [Target("distance", 0.3, 0.25)]}, with_data={})
    assert "MISSED: distance: 0.3 (at most 0.25)" in capsys.readouterr().out
