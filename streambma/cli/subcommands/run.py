"""`streambma run`."""

import gc
import signal
from typing import Any

import click

from streambma.cli import flags
from streambma.cli.terminal import start_logging


@click.command()
@flags.kafka
def run(**given: Any) -> None:
    """Run the service until it gets SIGTERM or Ctrl-C."""
    stops = {signal.SIGINT, signal.SIGTERM}
    # A signal during the slow imports is held back until there is a service to stop.
    signal.pthread_sigmask(signal.SIG_BLOCK, stops)
    from streambma.allocator import tune_allocator
    from streambma.cli.arguments import settings_from
    from streambma.learner.service import Service

    tune_allocator()
    settings = settings_from(given)
    start_logging(settings.log.level, settings.log.format)
    service = Service(settings)

    def stop(number: int, frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)  # a second one ends the process; nothing is lost
        service.stop()

    for number in stops:
        signal.signal(number, stop)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, stops)
    # A micro-batch is a great many small objects without cycles, which need no collector.
    gc.freeze()
    gc.set_threshold(200_000)
    service.run()
