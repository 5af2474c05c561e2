"""`streambma study`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from streambma.cli import flags
from streambma.cli.terminal import print_json, progress

_SCENARIOS = (
    "correlated-sparse",
    "correlated-nonsparse",
    "independent-sparse",
    "independent-nonsparse",
)
_REPLICATES = {"quick": 2, "full": 25}


def _count(name: str, allowed: range, default: int | None, text: str) -> Callable[[Any], Any]:
    def check(context: click.Context, flag: click.Parameter, value: int | None) -> int | None:
        if value is not None and value not in allowed:
            raise click.BadParameter(f"{value} is not from {allowed.start} to {allowed.stop - 1:,}")
        return value

    return click.option(
        name, type=int, default=default, show_default=True, callback=check, metavar="N", help=text
    )


@click.command()
@click.option("--full", is_flag=True, help="Run 25 replicates, as the authors do, instead of 2.")
@click.option(
    "--scenario",
    "scenarios",
    type=click.Choice(_SCENARIOS),
    multiple=True,
    metavar="NAME",
    help=f"One of {', '.join(_SCENARIOS)}. May be repeated. [default: all]",
)
@_count("--replicates", range(1, 10_001), None, "For each scenario. [default: 2, or 25 if --full]")
@_count("--batches", range(1, 100_001), 100, "Batches of 19 rows after the first 100 rows.")
@_count("--pool-size", range(1, 2**15 + 1), 5_000, "per-model: the models kept.")
@_count("--seed", range(2**63), 0, "Seeds the rows and the draws.")
@click.option(
    "--out",
    type=flags.FILE,
    metavar="DIR",
    help="For the figures and a CSV file of every measurement. "
    "[default: streambma-study/quick or streambma-study/full]",
)
@flags.as_json
def study(
    full: bool,
    scenarios: tuple[str, ...],
    replicates: int | None,
    batches: int,
    pool_size: int,
    seed: int,
    out: Path | None,
    as_json: bool,
) -> None:
    """Compare the methods on the simulations of Ghosh and Tan.

    The quick setting takes a few minutes, and the full one about half an hour.
    """
    from streambma.study.folder import Folder
    from streambma.study.plan import Plan
    from streambma.study.replicates import run_study

    setting = "full" if full else "quick"
    scenarios = tuple(name for name in _SCENARIOS if name in scenarios or not scenarios)
    plan = Plan(scenarios, replicates or _REPLICATES[setting], batches, pool_size, seed)
    folder = Folder(out or Path("streambma-study", setting), scenarios)

    measurements = []
    with progress("Batches", len(scenarios) * plan.replicates * (batches + 1)) as report:
        for done, batch in enumerate(run_study(plan), 1):
            folder.add(batch)
            measurements += batch
            report(done)

    from streambma.study.figures import draw_scenario
    from streambma.study.summary import summarise
    from streambma.study.tables import show_summary

    for scenario in scenarios:
        folder.save_figure(scenario, draw_scenario(plan, scenario, measurements))
    summary = summarise(plan, measurements)
    if as_json:
        print_json(summary)
    else:
        show_summary(summary)
    click.echo(f"\nThe figures and {folder.measurements.name} are in {folder.path}", err=True)
