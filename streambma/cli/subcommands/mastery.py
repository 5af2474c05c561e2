"""`streambma mastery`."""

from typing import Any

import click

from streambma.cli import flags
from streambma.cli.terminal import print_json


@click.command()
@click.option("--student", metavar="ID", required=True, help="The student to ask about.")
@click.option("--course", metavar="NAME", default="default", show_default=True)
@flags.timestamp
@flags.url
@flags.timeout
@flags.as_json
@flags.config
def mastery(student: str, course: str, timestamp: str | None, as_json: bool, **given: Any) -> None:
    """Ask the running service, over HTTP, what a student has mastered.

    \b
    Example: streambma mastery --student ada --url http://localhost:8080
    """
    from streambma.cli import arguments
    from streambma.cli.tables import show_mastery
    from streambma.client.http import HttpClient

    client = HttpClient(arguments.settings_from(given).http, given["url"], given["timeout"])
    (print_json if as_json else show_mastery)(client.mastery(course, student, timestamp))
