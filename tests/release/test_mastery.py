"""Mastery's chances are corrected, and stay near those of 0.2.0 on ordinary logs.

0.2.0 added other students' own effects to them. No other test of a release judges `mean`,
`student_lower` and `student_upper` of mastery. The others hold its skills, their order, its counts
and its fields, and tests/students holds its numbers to a plain twin.
"""

import pytest

from tests.release import tracer
from tests.release.compare import MASTERY, Comparison
from tests.release.recorded import V0_2

WITH_MASTERY = [name for name in V0_2.recorded("tracers") if name != "format-3/snapshot"]
LARGEST_CORRECTION = 0.12


def assert_near(case, found, released):
    difference = Comparison(V0_2).add(case, found, released).worst[MASTERY]
    assert difference.size <= LARGEST_CORRECTION, difference


@pytest.mark.parametrize("name", WITH_MASTERY)
def test_a_tracer_gives_nearly_the_released_mastery(name):
    assert_near(name, tracer.results(V0_2, name), V0_2.recorded("tracers")[name])


def test_the_route_and_the_command_give_nearly_the_released_mastery(new_service):
    assert_near("http", new_service(V0_2)["http"], V0_2.recorded("http"))
