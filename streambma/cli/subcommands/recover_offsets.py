"""`streambma recover-offsets`."""

from typing import Any

import click

from streambma.cli import flags


@click.command("recover-offsets")
@click.option("--execute", is_flag=True, help="Set the offsets, rather than only show them.")
@click.option(
    "--offset",
    "offsets",
    type=(str, click.IntRange(0)),
    multiple=True,
    metavar="TOPIC:PARTITION OFFSET",
    help="Your own choice, where the exact offset cannot be known. May be repeated.",
)
@click.option(
    "--former-topic",
    metavar="TOPIC",
    help="With several topics of answers: the one that was read before there were several.",
)
@flags.kafka
def recover_offsets(
    execute: bool, offsets: tuple[tuple[str, int], ...], former_topic: str | None, **given: Any
) -> None:
    """Find the group's offsets again, so that no answer is lost or counted twice.

    Use it, with every process stopped, when the offsets have expired, kafka.group has changed, or
    an input topic was truncated or made again. Sound offsets stay as they are.
    """
    from streambma.cli.arguments import settings_from
    from streambma.client.recover.plan import plan_offsets, require_exact, set_offsets
    from streambma.kafka.clients import Clients, PartitionId

    chosen = {PartitionId(*_split(name)): offset for name, offset in offsets}
    clients = Clients(settings_from(given))
    steps = plan_offsets(clients, chosen, former_topic)
    require_exact(steps)
    for step in steps:
        before = "none" if step.committed is None else step.committed
        change = before if step.offset == step.committed else f"{before} -> {step.offset}"
        click.echo(f"{step.partition.topic}:{step.partition.number}  {change}  ({step.note})")
    moves = [step for step in steps if step.offset != step.committed]
    if not moves:
        click.echo("Every offset is sound.")
    elif execute:
        set_offsets(clients, moves)
        click.echo(f"Offsets set: {len(moves):,}. Start the service.")
    else:
        click.echo(f"Offsets to set: {len(moves):,}. Nothing is changed without --execute.")


def _split(name: str) -> tuple[str, int]:
    topic, _, number = name.rpartition(":")
    if not (topic and number.isdecimal()):
        raise click.BadParameter(f"{name!r} is not TOPIC:PARTITION", param_hint="--offset")
    return topic, int(number)
