"""Mastery's chances are those of 0.2.0.

No other test judges `mean`, `student_lower` and `student_upper` of mastery, so a correction of them
amends this file alone. The others hold its skills, their order, its counts and its fields.
"""

import pytest

from tests.release import tracer
from tests.release.compare import MASTERY, Comparison
from tests.release.recorded import V0_2

WITH_MASTERY = [name for name in V0_2.recorded("tracers") if name != "format-3/snapshot"]


def assert_same_mastery(case, found, released):
    difference = Comparison(V0_2).add(case, found, released).worst[MASTERY]
    assert difference.size <= difference.allowed, difference


@pytest.mark.parametrize("name", WITH_MASTERY)
def test_a_tracer_gives_the_released_mastery(name):
    assert_same_mastery(name, tracer.results(V0_2, name), V0_2.recorded("tracers")[name])


def test_the_route_and_the_command_give_the_released_mastery(new_service):
    assert_same_mastery("http", new_service(V0_2)["http"], V0_2.recorded("http"))
