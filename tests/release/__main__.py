"""`python -m tests.release`: print how far today's results are from those of each release.

The exit status is 1 if any is further than the tests allow.
"""

import argparse
import os
import sys
import tempfile
from itertools import product
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import tests.conftest  # noqa: F401 - it keeps a developer's own settings from the commands
from streambma import OnlineBMA
from tests.broker.kafka import Cluster
from tests.broker.rig import Rig
from tests.release import analyses, library, service, state, tracer
from tests.release.compare import Comparison
from tests.release.recorded import RELEASES, V0_1, V0_2


def invented_files(release):
    for name, released in release.recorded("analyses").items():
        if (release, name) not in analyses.CORRECTED:
            yield name, analyses.invented_results(release, name), released
    if release is V0_2:
        with tempfile.TemporaryDirectory() as scratch:
            found = analyses.written_predictions(release, Path(scratch))
        yield "written", found, release.recorded("written-predictions")


def public_data(release):
    if folder := os.environ.get("STREAMBMA_DATA"):
        for name, released in release.recorded("public").items():
            yield name, analyses.public_figures(release, name, folder), released


def python_programs(release):
    if release is V0_1:
        for method, released in release.recorded("program").items():
            yield method, library.go_on(release, library.first_fit(release, method)), released
            saved = OnlineBMA.load(release.folder / f"{method}.npz")
            yield method, library.go_on(release, saved), released
    else:
        for name, released in release.recorded("tracers").items():
            yield name, tracer.results(release, name), released


def services(release):
    with tempfile.TemporaryDirectory() as scratch, Cluster(Path(scratch, "kafka")) as cluster:

        def observe(observer, *arguments, **keywords):
            with Rig(cluster.address, tempfile.mkdtemp(dir=scratch)) as rig:
                return observer(release, rig, *arguments, **keywords)

        new = observe(service.observe_new_service)
        yield "new service", new["results"], release.recorded("new-service")
        if release is V0_1:
            found = observe(state.observe_continued_service)
            yield "continued", found, release.recorded("continued-service")
            return
        yield "http", new["http"], release.recorded("http")
        found = observe(service.observe_edition_1_over_http)
        yield "http in edition 1", found, release.recorded("http-edition-1")
        for name in state.STATES:
            found, _ = observe(state.observe_stored_service, name, with_folder=False)
            yield name, found, release.recorded(f"{name}/results")


PARTS = {
    "analyze": invented_files,
    "public": public_data,
    "library": python_programs,
    "service": services,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--each", action="store_true", help="also print a table for each case")
    given = parser.parse_args()
    if unknown := set(given.parts) - PARTS.keys():
        parser.error(f"there is no part {min(unknown)!r}: choose from {', '.join(PARTS)}")
    failures = []
    for part, release in product(given.parts or PARTS, RELEASES):
        whole = Comparison(release)
        for case in PARTS[part](release):
            whole.add(*case)
            if given.each:
                print(f"{part} of {release}: {case[0]}\n{Comparison(release).add(*case).table()}\n")
        table = whole.table() if whole.worst else "skipped: set STREAMBMA_DATA"
        print(f"{part} of {release}\n{table}\n")
        failures += whole.failures()
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
