"""`streambma watch`."""

import os
import select
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Any

import click

from streambma.cli import flags
from streambma.cli.terminal import print_json
from streambma.errors import InputError
from streambma.text import printable

if TYPE_CHECKING:
    from streambma.client.follow import PosteriorFollower

_POLL_S = 0.25


@click.command()
@flags.live_course
@click.option("--once", is_flag=True, help="Show the latest posterior, and end.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON Lines, as in a pipe.")
@flags.kafka
def watch(course: str | None, once: bool, as_json: bool, **given: Any) -> None:
    """Follow a course's posterior as it learns, until Ctrl-C.

    In a pipe, each posterior is one line of JSON.
    """
    with suppress(KeyboardInterrupt):
        from streambma.cli import arguments
        from streambma.client.follow import PosteriorFollower
        from streambma.kafka.clients import Clients

        with closing(
            PosteriorFollower(Clients(arguments.settings_from(given)), course)
        ) as follower:
            show = _print_lines if as_json or not sys.stdout.isatty() else _show_live
            show(_batches(follower, once=once))


def _batches(follower: "PosteriorFollower", *, once: bool) -> Iterator[list[dict[str, Any]]]:
    """The latest record, and then whatever each poll brings."""
    latest = follower.catch_up()
    said = None
    if latest is None and once:
        raise InputError(follower.absence())
    records = [latest] if latest else []
    while not records and not _reader_left():
        if said != (said := follower.absence()):
            click.echo(f"Waiting. {printable(said)}", err=True)
        records = follower.poll(_POLL_S)
    yield records
    while not once and not _reader_left():
        had_record = follower.has_record
        yield follower.poll(_POLL_S)
        if had_record and not follower.has_record:
            click.echo(printable(f"The course {follower.course!r} has been deleted."), err=True)


def _reader_left() -> bool:
    """A quiet course may not write again for hours, so `watch | head -1` must look for itself."""
    if not hasattr(select, "poll"):  # Windows
        return False
    pipe = select.poll()
    pipe.register(1, select.POLLERR | select.POLLHUP)
    return any(events & (select.POLLERR | select.POLLHUP) for _, events in pipe.poll(0))


def _print_lines(batches: Iterator[list[dict[str, Any]]]) -> None:
    try:
        for records in batches:
            for record in records:
                print_json(record)
    except BrokenPipeError:
        # Python flushes once more as it ends, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _show_live(batches: Iterator[list[dict[str, Any]]]) -> None:
    from rich.live import Live

    from streambma.cli.tables import console, live_view

    terminal = console()
    records = next(batches)
    if not records:
        return
    record = records[-1]
    size = terminal.size
    with Live(live_view(record, terminal), console=terminal, auto_refresh=False) as live:
        for records in batches:
            if records or size != terminal.size:
                record = records[-1] if records else record
                size = terminal.size
                live.update(live_view(record, terminal), refresh=True)
