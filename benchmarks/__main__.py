"""`make bench`: each contender side by side on the same answers. It exits with 1 on a miss."""

import argparse
import os
import sys
import tempfile
from contextlib import ExitStack
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # every contender gets one thread

from benchmarks import calls, editions, growth, live, log, repeats, service
from benchmarks.results import ROW
from benchmarks.stage import Stage
from tests.broker.kafka import Cluster, KafkaUnavailableError


def main(cleanup: ExitStack) -> bool:
    folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))

    @cache
    def broker() -> str:
        own = os.environ.get("STREAMBMA_TEST_BROKER")
        return own or cleanup.enter_context(Cluster(folder / "kafka")).address

    def new_stage() -> Stage:
        return Stage(broker(), folder)

    def library() -> ModuleType:
        """It imports the peers, which parts such as `calls` can do without."""
        return import_module("benchmarks.library")

    usual = {
        "learning": lambda: library().learning(),
        "rows": lambda: library().single_rows(),
        "pool": lambda: library().pool(),
        "start": lambda: library().start_up(),
        "one": lambda: service.one_course(new_stage),
        "many": lambda: service.many_courses(new_stage),
        "live": lambda: live.many_courses(new_stage),
        "calls": lambda: calls.reader(new_stage),
        "erasure": lambda: calls.erasure(new_stage),
        "editions": lambda: editions.against_earlier(new_stage),
        "ids": repeats.against_window,
        "growth": lambda: growth.length(new_stage),
    }
    parts = usual | {
        "scale": lambda: growth.scale(new_stage),
        "restore": lambda: growth.restoring(new_stage),
        "migrating": lambda: live.migrating(new_stage),
    }
    parser = argparse.ArgumentParser("make bench ARGS=...", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help=f"{', '.join(parts)}; by default not the last three"
    )
    chosen = parser.parse_args().parts or list(usual)
    if unknown := set(chosen) - parts.keys():
        parser.error(f"there is no part {min(unknown)!r}: choose from {', '.join(parts)}")

    print(f"On {log.source()}, with {os.cpu_count()} cores.\n")
    print(ROW.format("measure", "median", "range", "target", "", "behind it"))
    print(ROW.format(*("-" * width for width in (58, 8, 15, 7, 6, 9))), flush=True)
    met = True
    for name in chosen:
        for result in parts[name]():
            print(result.row(), flush=True)
            met &= result.met
    return met


if __name__ == "__main__":
    try:
        with ExitStack() as stack:
            sys.exit(0 if main(stack) else 1)
    except KafkaUnavailableError as error:
        sys.exit(str(error))
