"""`streambma dead-letters`."""

import base64
from collections import Counter
from typing import Any

import click

from streambma.cli import flags
from streambma.cli.terminal import print_json, warn
from streambma.errors import InputError
from streambma.text import printable
from streambma.wire.rejection import Reason

_reasons = click.option(
    "--reason",
    "reasons",
    multiple=True,
    type=click.Choice([reason.value for reason in Reason]),
    help="Only letters with this reason. May be repeated.",
)


@click.group("dead-letters")
def dead_letters() -> None:
    """List the events that could not be used, send them again, or dismiss them."""


@dead_letters.command("list")
@_reasons
@click.option(
    "--limit", type=click.IntRange(0), default=20, show_default=True, help="Rows to show."
)
@click.option("--json", "as_json", is_flag=True, help="Print every letter as a line of JSON.")
@flags.kafka
def list_letters(reasons: tuple[str, ...], limit: int, as_json: bool, **given: Any) -> None:
    """List the letters that have been neither sent again nor dismissed."""
    from streambma.cli.arguments import settings_from
    from streambma.cli.tables import say, show_table
    from streambma.client.dead_letters import waiting_letters
    from streambma.kafka.clients import Clients

    counts: Counter[str] = Counter()
    rows: list[tuple[str, str, str]] = []
    for letter in waiting_letters(Clients(settings_from(given)), reasons):
        headers = letter.headers
        counts[headers["reason"]] += 1
        if as_json:
            parts = {"key_base64": letter.message.key(), "value_base64": letter.message.value()}
            encoded = {
                n: None if v is None else base64.b64encode(v).decode() for n, v in parts.items()
            }
            print_json(headers | encoded)
        elif len(rows) < limit:
            rows.append((headers["reason"], letter.source, headers.get("detail", "")))
    if not as_json:
        say(f"Dead letters waiting: {counts.total():,}")
        if counts:
            show_table(
                "By reason",
                ("reason", ">letters"),
                [(r, f"{n:,}") for r, n in counts.most_common()],
            )
            show_table(f"The first {len(rows):,}", ("reason", "from", "detail"), rows)


@dead_letters.command()
@_reasons
@flags.kafka
def resend(reasons: tuple[str, ...], **given: Any) -> None:
    """Send the letters again, once their cause is mended. None is ever sent twice."""
    from streambma.cli.arguments import settings_from
    from streambma.client import dead_letters
    from streambma.kafka.clients import Clients

    outcome = dead_letters.resend(Clients(settings_from(given)), reasons)
    if outcome.left:
        warn([f"left {outcome.left:,} that were cut short or came from other topics"])
    click.echo(f"Dead letters sent again: {outcome.sent:,}")


@dead_letters.command()
@_reasons
@click.option(
    "--from",
    "sources",
    multiple=True,
    metavar="'TOPIC PARTITION@OFFSET'",
    help="Only the letter of this event, as `list` shows it. May be repeated.",
)
@flags.consent
@flags.kafka
def dismiss(
    reasons: tuple[str, ...], sources: tuple[str, ...], dry_run: bool, yes: bool, **given: Any
) -> None:
    """Mark letters as dealt with. They are no longer listed, and can no longer be sent again."""
    from streambma.cli.arguments import settings_from
    from streambma.client import dead_letters
    from streambma.kafka.clients import Clients

    clients = Clients(settings_from(given))
    chosen = {}
    unmatched = set(sources)
    for letter in dead_letters.waiting_letters(clients, reasons):
        if not sources or letter.source in sources:
            chosen[letter.place] = letter.headers["reason"]
            unmatched.discard(letter.source)
    if unmatched:
        raise InputError(
            f"nothing is dismissed: no waiting letter is from {min(unmatched)!r}. Write it as "
            "`dead-letters list` shows it, 'TOPIC PARTITION@OFFSET'"
        )
    counts = ", ".join(f"{reason} {n:,}" for reason, n in Counter(chosen.values()).most_common())
    click.echo(printable(f"Dead letters to dismiss: {counts or 'none'}"))
    if chosen and flags.goes_on("Dismiss them?", dry_run=dry_run, yes=yes):
        click.echo(f"Dead letters dismissed: {dead_letters.dismiss(clients, chosen):,}")
