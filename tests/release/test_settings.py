"""A release's settings keep their defaults, spellings and effects. New ones may be added."""

import json

import pytest

from tests.release import analyses, settings
from tests.release.compare import assert_same_results
from tests.release.recorded import each_release

# The flags of the analysis "table-with-priors".
PRIORS = {
    "model.model_prior": "bernoulli",
    "model.inclusion": {"noise": 0.1},
    "model.always": ["practice"],
    "model.max_size": 4,
    "model.interactions": ["practice:device"],
    "model.log_f": {"noise": 4},
    "model.normal": {"sleep": [0.5, 1]},
    "model.half_life": 300,
    "model.level": 0.8,
    "model.draws": 200,
    "model.seed": 3,
    "model.leading": 2,
}


def released_part(resolved, expected):
    return {key: resolved[key] for key in expected if key in resolved}


@each_release
def test_every_setting_keeps_its_default(release):
    defaults = release.recorded("defaults")
    assert released_part(settings.from_environment({}), defaults) == defaults


@each_release
@pytest.mark.parametrize("source", ["file", "environment"])
def test_every_setting_keeps_its_spelling_its_range_and_its_effect(release, source, tmp_path):
    for text, effect in release.recorded("settings").items():
        given = json.loads(text)
        expected = release.recorded("defaults") | effect
        if any(key.startswith("predictors.supplied.") for key in given):
            del expected["predictors.supplied"]
        if source == "file":
            resolved = settings.from_file(given, tmp_path)
        else:
            resolved = settings.from_environment(given)
        assert released_part(resolved, expected) == expected, given


@each_release
@pytest.mark.parametrize("source", ["--config", "STREAMBMA_CONFIG", "variables"])
def test_settings_give_the_result_that_the_flags_of_the_release_gave(release, source, tmp_path):
    path = tmp_path / "settings.toml"
    path.write_text(settings.as_toml(PRIORS))
    flags, environment = {
        "--config": (["--config", str(path)], {}),
        "STREAMBMA_CONFIG": ([], {"STREAMBMA_CONFIG": str(path)}),
        "variables": ([], settings.as_variables(PRIORS)),
    }[source]
    found = analyses.analyze(
        release, "table.csv.gz --factors grade", *flags, environment=environment
    )
    name = "table-with-priors"
    assert_same_results(release, name, found, release.recorded("analyses")[name])


@each_release
def test_a_variable_overrides_the_file_and_a_flag_overrides_both(release, tmp_path):
    path = tmp_path / "settings.toml"
    path.write_text('[model]\nmethod = "offline"\nlevel = 0.5\nleading = 1\n')
    environment = settings.as_variables({"model.level": 0.6, "model.leading": 2})
    found = analyses.analyze(
        release, "table.csv.gz --leading 3 --config", str(path), environment=environment
    )
    assert (found["method"], found["level"], len(found["models"])) == ("offline", 0.6, 3)
