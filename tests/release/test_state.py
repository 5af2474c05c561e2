"""The state that a release left behind opens whole, and goes on to that release's results."""

import pytest

from tests.release import state
from tests.release.compare import assert_same_results
from tests.release.recorded import V0_1, V0_2

each_state = pytest.mark.parametrize("name", state.STATES)


def test_the_service_goes_on_from_the_changelog_of_the_first_release(rig):
    """The state has 18 predictors, and three courses: one thinned, one whole, and one not ready."""
    found = state.observe_continued_service(V0_1, rig)
    assert_same_results(V0_1, "continued", found, V0_1.recorded("continued-service"))


@each_state
@pytest.mark.parametrize("source", ["changelog", "folder"])
def test_the_service_goes_on_from_stored_state_queued_work_and_a_snapshot(rig, name, source):
    """Answers, a request and an erasure are queued.

    In format 3 so are a restore, a reset and a deletion, and the courses are moving to edition 2.
    """
    found, restored = state.observe_stored_service(V0_2, rig, name, with_folder=source == "folder")
    assert_same_results(V0_2, name, found, V0_2.recorded(f"{name}/results"))
    assert (restored > 0) == (source == "changelog"), "a folder that opens needs no rebuilding"


@each_state
def test_the_state_command_shows_a_released_folder(name, tmp_path):
    found = state.inspect_folder(V0_2, name, tmp_path)
    assert_same_results(V0_2, name, found, V0_2.recorded(f"{name}/folder"))
