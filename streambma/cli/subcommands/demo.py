"""`streambma demo`."""

import signal
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streambma.cli import flags
from streambma.cli.terminal import print_json, progress, warn

if TYPE_CHECKING:
    from streambma.ingest.tables.dataset import Dataset

_SIMULATED_ANSWERS = 20_000
_CANDIDATES = 8


@click.command()
@click.argument("file", type=flags.FILE, required=False)
@click.option(
    "--serve",
    is_flag=True,
    help="Stay up until Ctrl-C, with the page, HTTP and the broker on loopback.",
)
@flags.as_json
@flags.config
@flags.columns
@flags.model
def demo(file: Path | None, serve: bool, as_json: bool, **given: Any) -> None:
    """Run the service on an embedded cluster, with simulated students or a file's answers.

    It needs no Kafka. All that it shows is read back from the output topics. With --serve the
    file may hold several courses, and the largest one's results are printed.
    """
    from streambma.cli import arguments
    from streambma.cli.tables import show_posterior, show_ranking
    from streambma.client.embedded import embedded_run
    from streambma.client.ranking import ask_ranking
    from streambma.course.simulate import simulate, simulated_bank
    from streambma.ingest.tables.dataset import Dataset, take_dataset
    from streambma.ingest.tables.topic_records import response_records
    from streambma.settings.sections import PredictorSettings
    from streambma.students.events import DEFAULT_COURSE

    settings = arguments.settings_from(given)
    if file:
        table = arguments.table_from(file, given)
        columns = arguments.columns_from(given, settings)
        data = take_dataset(table, columns, given["course"], one_course=not serve)
        course = given["course"] or DEFAULT_COURSE
        warn(table.notes + data.warnings)
    else:
        course = given["course"] or "algebra"
        data = Dataset.of_log(*simulate(_SIMULATED_ANSWERS), settings.chosen_edition)
    chosen = {
        "model": arguments.options_from(given, settings),
        "predictors": PredictorSettings.of(data.predictors),
    }

    if not as_json:
        source = f"the answers of {file}" if file else "simulated students"
        click.echo(f"Feeding {source} through the service, on an embedded cluster.\n")
    port = (settings.http.port or 0) if serve else None
    with embedded_run(settings.model_copy(update=chosen), port) as service:
        with progress("Starting (the first run compiles its kernels)"):
            service.await_ready()
            if not file and settings.chosen_edition.has_bank:
                service.set_bank(course, simulated_bank())
        with progress("Predictions read back", len(data.answers)) as report:
            posteriors = service.feed(response_records(data, course), report)
        posterior = max(posteriors.values(), key=lambda one: (one["n"], one["course_id"]))
        course = posterior["course_id"]
        if len(posteriors) > 1:
            click.echo(f"Of the {len(posteriors):,} courses, this is the largest.\n", err=as_json)
        warn(posterior["warnings"])
        arguments.note_edition(settings)
        if as_json:
            print_json(posterior)
        else:
            show_posterior(posterior, "answers, each predicted before it was learnt")
            show_ranking(ask_ranking(service.clients, _request(course, data), timeout=30))
        if serve:
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            with suppress(KeyboardInterrupt):
                broker = service.clients.settings.kafka.bootstrap_servers
                click.echo(
                    f"\nThe broker is at {broker}. To send it more answers, give `streambma "
                    f"produce` the flags --bootstrap-servers {broker} --edition {settings.edition}",
                    err=as_json,
                )
                click.echo(f"The page is at {service.url}/ until Ctrl-C.", err=as_json)
                service.stay_up()


def _request(course: str, data: "Dataset") -> dict[str, Any]:
    """The last student, and the last few problems that anyone answered."""
    import numpy as np

    from streambma.ingest.tables.topic_records import response_records

    if data.courses:
        data = data.take(np.flatnonzero([name == course for name in data.courses]))
    count = len(data.answers)
    last = list(response_records(data.take(np.arange(max(count - 100, 0), count)), course))
    for back, record in enumerate(reversed(last)):
        record["problem_id"] = record["problem_id"] or f"row {count - back}"
    candidates = list({record["problem_id"]: record for record in last}.values())[-_CANDIDATES:]
    return {"course_id": course, "student_id": last[-1]["student_id"], "candidates": candidates}
