"""`streambma state`."""

import json
from contextlib import closing
from pathlib import Path
from typing import Any

import click

from streambma.cli import flags
from streambma.cli.terminal import print_json, progress


@click.command()
@click.argument("directory", type=flags.FILE, required=False)
@flags.as_json
@flags.config
def state(directory: Path | None, as_json: bool, **given: Any) -> None:
    """Show what a state folder holds. The service may be running."""
    from streambma.cli.arguments import settings_from
    from streambma.cli.tables import say, show_table
    from streambma.store.inventory import inventory
    from streambma.store.rocks import Store

    directory = directory or settings_from(given).state.directory
    with closing(Store(directory, read_only=True)) as store, progress("Reading"):
        held = inventory(store)
    if as_json:
        print_json(held)
        return
    if held["manifest"] is None:
        say(f"{directory} holds no state yet.")
        return
    say(f"{directory}: state of format {held['manifest']['format']}", "bold")
    facts = held["manifest"]["identity"] | held["manifest"]["settings"]
    rows = [(name, json.dumps(value, ensure_ascii=False)) for name, value in facts.items()]
    show_table("It belongs to", ("what", "value"), rows)
    show_table(
        "Partitions",
        (">partition", ">next work offset", ">next changelog offset"),
        [[f"{value:,}" for value in partition.values()] for partition in held["partitions"]],
    )
    show_table(
        "Courses",
        ("course", ">partition", ">answers", ">students", ">MB", "settled"),
        [
            (
                course["course_id"],
                *(f"{course[count]:,}" for count in ("partition", "n", "students")),
                f"{course['bytes'] / 1e6:.1f}",
                "yes" if course["settled"] else "no",
            )
            for course in held["courses"]
        ],
    )
