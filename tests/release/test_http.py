"""A tutor written for 0.2.0 gets the same replies. Routes, fields and notes may be added."""

import pytest

from tests.release import service
from tests.release.compare import assert_same_results
from tests.release.openapi import breaking_changes
from tests.release.recorded import V0_2


@pytest.fixture
def observed(new_service):
    return new_service(V0_2)["http"]


def test_rankings_mastery_posteriors_and_the_list_of_courses_are_as_released(observed):
    assert_same_results(V0_2, "http", observed["replies"], V0_2.recorded("http")["replies"])


def test_the_commands_that_call_it_print_what_they_printed(observed):
    assert_same_results(V0_2, "http", observed["commands"], V0_2.recorded("http")["commands"])


def test_a_call_keeps_its_status_its_headers_and_the_field_at_fault(observed):
    assert_same_results(V0_2, "http", observed["statuses"], V0_2.recorded("http-statuses"))


def test_the_description_accepts_and_promises_all_that_it_did(observed):
    for operation, released in V0_2.recorded("openapi").items():
        assert breaking_changes(observed["openapi"][operation], released) == [], operation


def test_edition_1_behind_a_token_replies_as_released(rig):
    found = service.observe_edition_1_over_http(V0_2, rig)
    assert_same_results(V0_2, "http in edition 1", found, V0_2.recorded("http-edition-1"))
