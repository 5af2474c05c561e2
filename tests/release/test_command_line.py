"""Whatever could be typed at a release still can. Commands, flags and choices may be added."""

import pytest

from tests.release.command_line import describe_commands
from tests.release.recorded import each_entry


@pytest.fixture(scope="module")
def commands():
    return describe_commands()


@each_entry("commands")
def test_a_command_keeps_its_flags_arguments_choices_and_defaults(commands, release, name):
    for flag, released in release.recorded("commands")[name].items():
        assert flag in commands[name]
        found = dict(commands[name][flag])
        if "choices" in found:
            found["choices"] = [
                one for one in released.get("choices", ()) if one in found["choices"]
            ]
        for may_be_added in {"stated default", "envvar"} - released.keys():
            found.pop(may_be_added, None)
        assert found == released, flag


@each_entry("commands")
def test_a_command_requires_nothing_new(commands, release, name):
    required = {flag for flag, facts in commands[name].items() if facts.get("required")}
    assert required <= release.recorded("commands")[name].keys()
