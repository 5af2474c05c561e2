"""Run a command, and describe every command's flags and arguments as plain data."""

import json
import re

import click
from click.testing import CliRunner

from tests.release.internals import commands


def run(*arguments, environment=None):
    """What the command prints on stdout. Its stderr is free to change."""
    done = CliRunner().invoke(
        commands, list(map(str, arguments)), env=environment, catch_exceptions=False
    )
    assert done.exit_code == 0, done.stderr
    return done.stdout


def run_json(*arguments, environment=None):
    return json.loads(run(*arguments, "--json", environment=environment))


def describe_commands():
    described = dict(_commands(commands, "streambma", None))
    return json.loads(json.dumps(described, default=str))


def _commands(command, path, parent):
    context = click.Context(command, parent, **command.context_settings)
    parameters = command.get_params(context)
    arguments = [one for one in parameters if isinstance(one, click.Argument)]
    described = {f"argument {i}": _parameter(one) for i, one in enumerate(arguments, 1)}
    for option in parameters:
        if isinstance(option, click.Option):
            described |= dict.fromkeys(option.opts + option.secondary_opts, _parameter(option))
    yield path, described
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            yield from _commands(command.get_command(context, name), f"{path} {name}", context)


def _parameter(parameter):
    """Empty entries are left out. The name that the code gives the value is no user's concern."""
    facts = parameter.to_info_dict()
    kind = facts["type"]
    # A flag that overrides a setting has no default of its own, but its help states the setting's.
    stated = re.search(r"\[default: (\S+)\]", facts.get("help") or "")
    described = {
        "type": "flag" if facts.get("is_flag") else kind["param_type"],
        "default": facts["default"],
        "stated default": stated and stated[1],
        **{key: facts[key] for key in ("required", "nargs", "multiple", "envvar")},
        **{key: kind.get(key) for key in ("choices", "min", "max", "min_open", "max_open")},
    }
    return {key: v for key, v in described.items() if v is not None and v is not False}
