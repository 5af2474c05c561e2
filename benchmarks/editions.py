"""What the student model costs: each edition's rate over the last one's, on the same answers."""

import csv
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path

from benchmarks.log import LENGTH, events
from benchmarks.results import Result, ratios, seconds, typical
from benchmarks.service import ROUNDS
from benchmarks.stage import Stage

_EDITIONS = (1, 2, 3)


def against_earlier(new_stage: Callable[[], Stage]) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "answers.csv"
        _write(path)
        for edition in _EDITIONS:  # compile the kernels
            _analyze(path, edition)
        yield from _compare("analyze", lambda edition: seconds(_analyze, path, edition) / LENGTH)

    def serve(edition: int) -> float:
        with new_stage() as stage:
            stage.fill(events(LENGTH))
            cost = stage.drain(stage.launch(settings={"edition": edition})).cost()
            stage.audit(f"edition {edition}", 0.75)
        return cost

    yield from _compare("service", serve)


def _compare(name: str, cost: Callable[[int], float]) -> Iterator[Result]:
    """The editions take turns, so that a change in the machine's speed falls on them all."""
    rounds = [{edition: cost(edition) for edition in _EDITIONS} for _ in range(ROUNDS)]
    for older, newer in pairwise(_EDITIONS):
        before, after = ([costs[edition] for costs in rounds] for edition in (older, newer))
        behind = f"{typical(after, 1e6)} µs an answer against {typical(before, 1e6)}"
        measure = f"{name}: edition {newer}'s rate over edition {older}'s"
        yield Result(measure, ratios(before, after), behind, 0.8)


def _write(path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(next(events(1))))
        writer.writeheader()
        writer.writerows(events(LENGTH))


def _analyze(path: Path, edition: int) -> None:
    command = [sys.executable, "-m", "streambma", "analyze", path, "--edition", str(edition)]
    subprocess.run(command, check=True, capture_output=True)
