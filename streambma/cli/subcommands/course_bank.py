"""`streambma course bank`."""

from pathlib import Path
from typing import Any

import click

from streambma.cli import flags
from streambma.cli.terminal import progress, warn
from streambma.errors import InputError
from streambma.text import printable


@click.command()
@click.argument("name", metavar="COURSE")
@click.argument("file", type=flags.FILE, metavar="BANK.csv")
@click.option("--problem", metavar="COL", help="[default: problem_id]")
@click.option("--skill", metavar="COL", help="[default: skill_id]")
@flags.reading
@flags.consent
@flags.timeout
@flags.kafka
def bank(name: str, file: Path, dry_run: bool, timeout: float, **given: Any) -> None:
    """Tell a course its problems: add, retag, retire or revise them. It needs edition 3.

    The table has a row for each problem, with the column problem_id, and any of skill_id, title,
    difficulty, active, revision and the supplied predictors. A row replaces all that the bank held
    on its problem, and other problems stay. The command asks no question, so --yes has no effect.
    """
    from streambma.cli.arguments import settings_from, table_from
    from streambma.client.bank import BankChange
    from streambma.course.bank import require_bank
    from streambma.ingest.events.values import identifier
    from streambma.ingest.tables.bank import read_bank
    from streambma.kafka.clients import Clients
    from streambma.students.bank_entry import summary_of
    from streambma.wire.rejection import RejectedError

    settings = settings_from(given)
    require_bank(settings.chosen_edition)
    longest = settings.limits.identifier_length
    try:
        if not identifier(name, "the course's name", longest):
            raise click.UsageError("the course's name cannot be empty")
    except RejectedError as error:
        raise InputError(str(error)) from None
    named = {role: given[role] for role in ("problem", "skill") if given[role] is not None}
    supplied = settings.chosen_predictors.supplied
    entries, notes = read_bank(table_from(file, given), supplied, longest, named, name)
    warn(notes)
    click.echo(printable(f"For the course {name!r}, {file.name} has {summary_of(entries)}."))
    if flags.goes_on("", dry_run=dry_run, yes=True):
        with progress("Sending"):
            outcome = BankChange(Clients(settings), name, timeout).set(entries)
        click.echo(printable(outcome))
