"""In a release's edition, `analyze` gives what that release gave.

`python -m tests.release` shows how far any results have moved.
"""

import numpy as np
import pytest

from tests.release import analyses
from tests.release.compare import assert_same_results
from tests.release.recorded import V0_1, V0_2, each_entry

# Together these take as long as all the others, so only `python -m tests.release` runs them.
SLOW = {(V0_2, "log-offline-in-edition-1"), (V0_1, "dbe-kt22"), (V0_2, "dbe-kt22")}


@each_entry("analyses", but=SLOW | analyses.CORRECTED)
def test_an_invented_file_gives_the_released_keys_and_values(release, name):
    found = analyses.invented_results(release, name)
    assert_same_results(release, name, found, release.recorded("analyses")[name])


@each_entry("public", but=SLOW)
def test_public_data_gives_the_released_figures(release, name, data):
    found = analyses.public_figures(release, name, data)
    assert_same_results(release, name, found, release.recorded("public")[name])


def test_the_file_of_predictions_keeps_its_columns_and_values(tmp_path):
    found = analyses.written_predictions(V0_2, tmp_path)
    assert_same_results(V0_2, "written", found, V0_2.recorded("written-predictions"))


def test_numpy_draws_the_numbers_that_it_drew_for_the_release():
    """NumPy does not promise this. If it fails, that is why the pinned predictions have moved."""
    random = np.random.default_rng([0, 1])
    drawn = [random.random(), random.standard_normal(), *random.permutation(5)]
    assert drawn == pytest.approx([0.889738791278, -0.98052717103, 1, 3, 4, 2, 0], abs=1e-12)
