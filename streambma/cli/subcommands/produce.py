"""`streambma produce`."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streambma.cli import flags
from streambma.cli.terminal import progress, warn
from streambma.errors import SettingsError

if TYPE_CHECKING:
    from streambma.settings.sections import Settings


@click.command()
@click.argument("file", type=flags.FILE, required=False)
@click.option(
    "--simulate",
    type=click.IntRange(1, 10_000_000),
    metavar="N",
    help="Send N answers of simulated students instead of a file.",
)
@click.option(
    "--key",
    type=click.Choice(["student", "course"]),
    default="student",
    show_default=True,
    help="By student spreads the load; by course keeps the answers' exact order.",
)
@click.option(
    "--rate", type=click.FloatRange(0, min_open=True), help="At most this many answers a second."
)
@click.option(
    "--force", is_flag=True, help="Write to a responses topic that is outside topics.prefix."
)
@flags.kafka
@flags.columns
def produce(
    file: Path | None, simulate: int | None, key: str, rate: float | None, force: bool, **given: Any
) -> None:
    """Send a file's answers, or simulated ones, to the responses topic."""
    if (file is None) == (simulate is None):
        raise click.UsageError("give either a FILE or --simulate N")
    from streambma.cli.arguments import settings_from
    from streambma.client.producer import InputProducer
    from streambma.kafka.clients import Clients

    settings = settings_from(given)
    if not (force or settings.topics.is_under_prefix("responses")):
        _object_to_topic(settings)
    records, count = (
        _from_file(file, given, settings)
        if file
        else _simulated(simulate or 0, given["course"], settings)
    )
    producer = InputProducer(Clients(settings), "responses")
    started = time.monotonic()
    with progress("Sending", count) as report:
        for record in records:
            producer.send(
                (key == "student" and record["student_id"]) or record["course_id"], record
            )
            if rate or producer.sent % 1_000 == 0:
                report(producer.sent)
            if rate:
                time.sleep(max(started + producer.sent / rate - time.monotonic(), 0))
        producer.flush()
    click.echo(f"Sent {producer.sent:,} answers to {producer.topic}, keyed by {key}.")


def _object_to_topic(settings: "Settings") -> None:
    harm = (
        f"{settings.topics.name('responses')} is outside topics.prefix, so it may be your "
        "application's own topic. Its other readers would meet these answers, in streambma's "
        "schema, and they cannot be taken back"
    )
    if not settings.chosen_edition.produces_outside_prefix:
        raise SettingsError(f"{harm}. To write there all the same, pass --force")
    warn([f"{harm}. --force hides this warning"])


def _simulated(
    count: int, course: str | None, settings: "Settings"
) -> tuple[Iterator[dict[str, Any]], int]:
    from streambma.course.simulate import simulate
    from streambma.ingest.tables.dataset import Dataset
    from streambma.ingest.tables.topic_records import response_records
    from streambma.students.events import DEFAULT_COURSE

    students = min(max(count // 100, 20), 200)
    data = Dataset.of_log(*simulate(count, students=students), settings.chosen_edition)
    return response_records(data, course or DEFAULT_COURSE), count


def _from_file(
    file: Path, given: dict[str, Any], settings: "Settings"
) -> tuple[Iterator[dict[str, Any]], int]:
    import numpy as np

    from streambma.cli import arguments
    from streambma.ingest.tables.dataset import take_dataset
    from streambma.ingest.tables.topic_records import response_records
    from streambma.students.events import DEFAULT_COURSE

    table = arguments.table_from(file, given)
    columns = arguments.columns_from(given, settings)
    if settings.chosen_edition.has_bank and settings.chosen_predictors.history:
        columns = replace(columns, banked={})
    data = take_dataset(table, columns, given["course"])
    warn(
        f"{one.name!r} has no value in {gaps:,} rows. Each takes the bank's value or the fill, and "
        "without either it becomes a dead letter"
        for one, gaps in zip(
            data.predictors.supplied, np.isnan(data.attempts.supplied).sum(axis=0), strict=True
        )
        if gaps and one.name not in columns.fills
    )
    records = response_records(data, given["course"] or DEFAULT_COURSE, table)
    # A log's other columns are sent too, so none of them is unused.
    warn(table.notes + (data.notes if data.predictors.history else data.warnings))
    if settings.chosen_predictors.history and not any(data.attempts.students):
        warn([
            "these answers have no student or problem, so the service needs predictors.history = "
            "false and their columns under [predictors.supplied], or it will refuse them"
        ])  # fmt: skip
    return records, len(data.answers)
