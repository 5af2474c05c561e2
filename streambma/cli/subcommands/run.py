"""`streambma run`."""

from typing import Any

import click

from streambma.cli import flags, process
from streambma.cli.terminal import start_logging


@click.command()
@flags.kafka
def run(**given: Any) -> None:
    """Learn answers and publish the results, until SIGTERM or Ctrl-C.

    With http.port it also starts a reader, as `streambma serve` does.
    """
    with process.starting():
        from streambma.cli.arguments import settings_from
        from streambma.learner.service import Service

        settings = settings_from(given)
        start_logging(settings.log.level, settings.log.format)
        service = Service(settings)
        process.on_signals(service.stop)
    service.run()
