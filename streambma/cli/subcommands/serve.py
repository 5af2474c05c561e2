"""`streambma serve`."""

import os
from typing import Any

import click

from streambma.cli import flags, process
from streambma.cli.terminal import start_logging

# The second leaves 9464 to a learner on the same machine.
_DEFAULTS = {"http.port": 8080, "metrics.port": 9465}


@click.command()
@flags.kafka
@click.option("--parent-pipe", type=int, hidden=True)
def serve(parent_pipe: int | None, **given: Any) -> None:
    """Answer calls for rankings, mastery and the live page, until SIGTERM or Ctrl-C.

    It follows the changelog that `streambma run` writes, so give it the same settings. It listens
    on http.port, or else on 8080.
    """
    with process.starting():
        from streambma.reader.parent import Parent

        parent = None if parent_pipe is None else Parent(parent_pipe)
        from streambma.reader.service import Reader
        from streambma.settings.loading import load_settings
        from streambma.settings.sections import Settings

        if parent:
            settings = Settings.model_validate(parent.settings)
            reader = parent.reader = Reader(settings, parent.listener)
        else:
            settings = load_settings(given["config"], os.environ, flags.overrides(given), _DEFAULTS)
            reader = Reader(settings)
        start_logging(settings.log.level, settings.log.format)
        process.on_signals(reader.stop)
    reader.run()
