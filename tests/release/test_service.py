"""In a release's edition, the service looks from outside as that release did."""

import json

from tests.broker import wire
from tests.release.compare import assert_same_results
from tests.release.recorded import V0_2, each_entry, each_release


@each_entry("schemas")
def test_a_schema_file_keeps_its_fingerprint(release, name):
    schema = json.loads((wire.SCHEMAS / name).read_bytes())
    assert wire.header_of(schema).hex() == release.recorded("schemas")[name]


@each_release
def test_the_service_writes_the_released_fingerprints_and_keys(new_service, release):
    for facts in ("fingerprints", "keys"):
        assert new_service(release)[facts] == release.recorded("kafka")[facts]


@each_release
def test_the_service_makes_the_released_topics(new_service, release):
    assert set(release.recorded("kafka")["topics"]) <= set(new_service(release)["topics"])


@each_release
def test_a_bad_event_gets_the_released_reason_and_headers(new_service, release):
    for fault, released in release.recorded("kafka")["dead letters"].items():
        found = new_service(release)["dead letters"][fault]
        assert found["reason"] == released["reason"], fault
        assert set(released["headers"]) <= set(found["headers"]), fault


def test_an_unusable_request_gets_a_reply_with_an_error(new_service):
    key = "reply to an unusable request"
    assert new_service(V0_2)[key] == V0_2.recorded("kafka")[key]


@each_release
def test_metrics_keep_their_names_types_labels_and_buckets(new_service, release):
    """The labels' values include every reason for a dead letter."""
    for name, released in release.recorded("metrics").items():
        found = new_service(release)["metrics"][name]
        assert (found["type"], found["labels"]) == (released["type"], released["labels"]), name
        assert set(released["values"]) <= set(found["values"]), name


@each_release
def test_the_service_gives_the_released_predictions_posteriors_and_ranking(new_service, release):
    found = new_service(release)["results"]
    assert_same_results(release, "new service", found, release.recorded("new-service"))
