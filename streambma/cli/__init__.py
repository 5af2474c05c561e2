"""The `streambma` command. Each subcommand imports what it needs only when it runs."""

import os
import sys
from typing import Any

import click

from streambma.cli.subcommands.analyze import analyze
from streambma.cli.subcommands.check import check
from streambma.cli.subcommands.course import course
from streambma.cli.subcommands.course_bank import bank
from streambma.cli.subcommands.dead_letters import dead_letters
from streambma.cli.subcommands.demo import demo
from streambma.cli.subcommands.erase import erase
from streambma.cli.subcommands.init import init
from streambma.cli.subcommands.mastery import mastery
from streambma.cli.subcommands.produce import produce
from streambma.cli.subcommands.rank import rank
from streambma.cli.subcommands.recover_offsets import recover_offsets
from streambma.cli.subcommands.report import report
from streambma.cli.subcommands.run import run
from streambma.cli.subcommands.serve import serve
from streambma.cli.subcommands.state import state
from streambma.cli.subcommands.study import study
from streambma.cli.subcommands.watch import watch
from streambma.cli.terminal import start_logging
from streambma.errors import StreamBMAError
from streambma.text import printable


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except StreamBMAError as error:
            raise click.ClickException("\n".join(map(printable, str(error).split("\n")))) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="streambma")
def commands() -> None:
    """Online Bayesian model averaging of student answers, from Kafka to Kafka."""
    start_logging("warning")


course.add_command(bank)
for command in (
    analyze,
    check,
    course,
    dead_letters,
    demo,
    erase,
    init,
    mastery,
    produce,
    rank,
    recover_offsets,
    report,
    run,
    serve,
    state,
    study,
    watch,
):
    commands.add_command(command)


def main() -> None:
    # The matrices are small, and idle BLAS threads would spin on cores that Kafka's client needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if hasattr(sys.stdout, "reconfigure"):  # a name that the terminal cannot encode is no crash
        sys.stdout.reconfigure(errors="backslashreplace")
    commands(prog_name="streambma")
