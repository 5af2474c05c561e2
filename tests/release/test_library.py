"""Programs written for a release still run. Names and optional parameters may be added."""

import pytest

from streambma import OnlineBMA
from streambma.report import plot, plot_update_times, render
from tests.release import library, tracer
from tests.release.compare import assert_same_results
from tests.release.recorded import RELEASES, V0_1, V0_2, each_entry, each_release

# OnlineBMA has no editions, so the first release pins its results for all.
each_method = pytest.mark.parametrize("method", V0_1.recorded("program"))
ANALYSIS_TO_SHOW = {V0_1: "table-shared", V0_2: "log-with-supplied-shared"}


@pytest.fixture(scope="module")
def api():
    return library.describe_api(RELEASES[-1])


@each_entry("names")
def test_no_public_name_is_lost(api, release, name):
    assert set(release.recorded("names")[name]) <= set(api["names"][name])


@each_entry("signatures")
def test_parameters_keep_their_names_places_and_defaults_and_new_ones_are_optional(
    api, release, name
):
    released = release.recorded("signatures")[name]
    found = api["signatures"][name]
    assert {parameter: found.get(parameter) for parameter in released} == released
    for added in found.keys() - released.keys():
        assert "default" in found[added] or found[added]["kind"].startswith("variadic"), added


@each_entry("errors")
def test_an_error_is_caught_by_the_released_classes_that_caught_it_and_by_no_other(
    api, release, name
):
    errors = release.recorded("errors")
    known = {base for bases in errors.values() for base in bases} | errors.keys()
    assert known.intersection(api["errors"][name]) == set(errors[name])


@each_method
def test_a_small_program_gives_the_released_results(method):
    found = library.go_on(V0_1, library.first_fit(V0_1, method))
    assert_same_results(V0_1, method, found, V0_1.recorded("program")[method])


@each_method
def test_a_model_that_the_release_saved_goes_on_to_the_released_results(method):
    found = library.go_on(V0_1, OnlineBMA.load(V0_1.folder / f"{method}.npz"))
    assert_same_results(V0_1, method, found, V0_1.recorded("program")[method])


@pytest.mark.parametrize("name", V0_2.recorded("tracers"))
def test_a_new_tracer_or_a_course_that_the_release_saved_gives_the_released_results(name):
    assert_same_results(V0_2, name, tracer.results(V0_2, name), V0_2.recorded("tracers")[name])


@each_release
def test_a_record_that_the_release_printed_can_be_rendered(release):
    record = release.recorded("analyses")[ANALYSIS_TO_SHOW[release]]
    page = render(record)
    assert page.lower().startswith("<!doctype html>")
    assert all(term in page.replace("<wbr>", "") for term in record["terms"])


@each_release
@pytest.mark.parametrize(
    "kind", ["models", "coefficients", "pips", "correlations", "width", "calibration", "problems"]
)
def test_a_record_that_the_release_printed_can_be_plotted(release, kind):
    ranking = release.recorded("new-service")["ranking"]
    analysis = release.recorded("analyses")[ANALYSIS_TO_SHOW[release]]
    assert plot(ranking if kind == "problems" else analysis, kind).axes


def test_update_times_are_still_given_as_triples():
    assert plot_update_times([(100, 100, 0.02), (300, 200, 0.03)]).axes
