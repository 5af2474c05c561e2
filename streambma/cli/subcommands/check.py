"""`streambma check`."""

import shutil
import sys
import textwrap
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from streambma.cli import flags
from streambma.cli.terminal import start_logging
from streambma.errors import SettingsError
from streambma.text import printable

if TYPE_CHECKING:
    from streambma.client.check.finding import Finding

_COLOURS = {"ok": "green", "warning": "yellow", "fault": "red"}
_MARGIN = " " * 18


@click.command()
@flags.kafka
def check(**given: Any) -> None:
    """Test the settings, Kafka, the registry and the latest events. It changes nothing."""
    counts: Counter[str] = Counter()
    for finding in _findings(given):
        counts[finding.verdict] += 1
        click.echo(line_of(finding))
    click.echo(f"Faults: {counts['fault']}. Warnings: {counts['warning']}.")
    if counts["fault"]:
        sys.exit(1)


def line_of(finding: "Finding") -> str:
    verdict, subject, text = finding
    lines = [printable(text)]
    if sys.stdout.isatty():
        width = max(shutil.get_terminal_size().columns - len(_MARGIN), 40)
        lines = textwrap.wrap(lines[0], width, break_long_words=False, break_on_hyphens=False)
    label = click.style(f"{verdict:8}", fg=_COLOURS[verdict])
    return f"{label}{subject:10}" + f"\n{_MARGIN}".join(lines)


def _findings(given: dict[str, Any]) -> Iterator["Finding"]:
    from streambma.cli.arguments import note_edition, settings_from
    from streambma.client.check.finding import Finding
    from streambma.client.check.installation import check_installation

    try:
        settings = settings_from(given)
    except SettingsError as error:
        yield from (Finding("fault", "settings", line) for line in str(error).split("\n"))
        return
    note_edition(settings)
    # The findings say whatever the service's own warnings would.
    start_logging("debug" if settings.log.level == "debug" else "error")
    yield from check_installation(settings)
