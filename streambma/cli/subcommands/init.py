"""`streambma init`."""

import json
import os
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streambma.cli import flags
from streambma.cli.subcommands.check import line_of
from streambma.cli.terminal import start_logging
from streambma.errors import InputError
from streambma.text import printable

if TYPE_CHECKING:
    from streambma.client.sample import Advice
    from streambma.settings.sections import Settings

_MAX_UNUSED_SHOWN = 40
_TEMPLATE = """\
# Settings for streambma. docs/reference/settings.md lists them all.

# The defaults and schemas to use. Stored state belongs to one edition.
edition = {edition}

[kafka]
bootstrap_servers = {servers}

[topics]
# The service's topics are named streambma.responses, streambma.rankings and so on.
prefix = "streambma"
# To read answers from a topic that you already have:
{topic}

[registry]
# If your producers write Confluent's wire format:
{registry}

{responses}

[http]
# For rankings, mastery and a page, on loopback:
# port = 8080

[state]
# A local copy of the state, rebuilt from Kafka if it is lost.
directory = "streambma-state"
"""
_UNMAPPED = """\
[responses.fields]
# If your records have other names for these. A dot steps into a nested record.
# student = "student_id"
# problem = "problem_id"
# skill = "skill_id"
# correct = "correct"
# time = "timestamp"\
"""


@click.command()
@click.argument("file", type=flags.FILE, default="streambma.toml")
@click.option(
    "--bootstrap-servers", metavar="HOST:PORT", help="The Kafka brokers. [default: localhost:9092]"
)
@click.option("--topic", metavar="NAME", help="Sample this topic, and propose how to read it.")
@click.option("--registry", metavar="URL", help="The schema registry.")
@click.option(
    "--schema",
    "schemas",
    type=flags.FILE,
    multiple=True,
    help="A writer's schema, for the single-object encoding. Give one for each version.",
)
@click.option("--bare-schema", type=flags.FILE, help="The schema of bare Avro bodies.")
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
def init(file: Path, topic: str | None, force: bool, **given: Any) -> None:
    """Write a short settings file, with the newest edition.

    FILE is streambma.toml unless you name another, or - for standard output.

    With --topic, it reads the latest events and proposes the mapping and the filter. Give any
    credentials in STREAMBMA_ variables: they are used, but not written to the file.
    """
    is_shown = str(file) == "-"
    if not is_shown:
        _require_place(file, force=force)
    settings = _settings(topic, given)
    advice = None
    if topic:
        from streambma.client.sample import advise, sample_topic

        start_logging("error")  # the findings say whatever a warning would
        advice = advise(settings, topic, sample_topic(settings, topic))
    responses = _responses(settings, advice, file.parent)
    url = settings.registry.url
    text = _TEMPLATE.format(
        edition=settings.edition,
        servers=_toml(settings.kafka.bootstrap_servers),
        topic=f"responses = {_toml(topic)}" if topic else '# responses = "answers"',
        registry=f"url = {_toml(url)}" if url else '# url = "http://localhost:8081"',
        responses=responses,
    )
    if is_shown:
        click.echo(text, nl=False)
    else:
        _write(file, text, force=force)
        if advice:
            click.echo(f"{responses}\n")
    for finding in advice.findings if advice else ():
        click.echo(line_of(finding), err=is_shown)
    if not is_shown:
        click.echo(printable(f"Wrote {file}. Next: streambma check --config {file}"))
    if advice and advice.lacking:
        sys.exit(1)


def _settings(topic: str | None, given: dict[str, Any]) -> "Settings":
    from streambma.course.editions import NEWEST
    from streambma.settings.loading import load_settings

    servers = given["bootstrap_servers"]
    if servers is not None and not (servers and servers.isprintable()):
        raise click.BadParameter("give HOST:PORT", param_hint="--bootstrap-servers")
    overrides = {
        "edition": NEWEST.number,
        "kafka.bootstrap_servers": servers,
        "topics.responses": topic,
        "registry.url": given["registry"],
        "responses.schemas": given["schemas"] or None,
        "responses.bare_schema": given["bare_schema"],
    }
    overrides = {name: value for name, value in overrides.items() if value is not None}
    return load_settings(None, os.environ if topic else {}, overrides)


def _responses(settings: "Settings", advice: "Advice | None", folder: Path) -> str:
    """The tables [responses] and [responses.fields]."""
    lines = []
    if schemas := [os.path.relpath(path, folder) for path in settings.responses.schemas]:
        lines.append(f"schemas = {_toml(schemas)}")
    if bare := settings.responses.bare_schema:
        lines.append(f"bare_schema = {_toml(os.path.relpath(bare, folder))}")
    fields = _UNMAPPED
    if advice:
        proposal = advice.proposal
        if advice.schema_id_header:
            lines.append(f"schema_id_header = {_toml(advice.schema_id_header)}")
        if proposal.where:
            lines += ["# Other events are skipped.", f"where = {_toml(proposal.where)}"]
        if proposal.pass_mark is not None:
            lines.append("# A guess: half of full marks. A score from here up is a right answer.")
            lines.append(f"pass_mark = {proposal.pass_mark}")
        mapped = [f"{role} = {_toml(path)}" for role, path in proposal.fields.items()]
        if mapped := [*mapped, *(f'# {role} = "?"' for role in advice.lacking)]:
            unused = f"Not used: {', '.join(proposal.unused[:_MAX_UNUSED_SHOWN]) or 'nothing'}"
            notes = textwrap.wrap(unused, 98, break_long_words=False, break_on_hyphens=False)
            fields = "\n".join(["[responses.fields]", *mapped, *(f"# {note}" for note in notes)])
    return "\n".join(["[responses]", *lines, "", fields]) if lines else fields


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{_toml(key)} = {_toml(inner)}" for key, inner in value.items())
        return f"{{ {', '.join(pairs)} }}"
    text = json.dumps(value, ensure_ascii=False)
    return "".join(char if char.isprintable() else f"\\U{ord(char):08X}" for char in text)


def _require_place(file: Path, *, force: bool) -> None:
    if file.is_dir():
        raise InputError(f"{file} is a folder: name a file, such as {file / 'streambma.toml'}")
    if os.path.lexists(file) and not force:
        raise InputError(f"{file} exists: name another file, or replace it with --force")


def _write(file: Path, text: str, *, force: bool) -> None:
    try:
        with file.open("w" if force else "x", encoding="utf-8") as out:
            out.write(text)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}. Choose another place") from None
