"""`make upgrade`: the releases' code and today's, on real Kafka."""

import argparse
import sys
import tempfile
from pathlib import Path

from tests.broker.kafka import Cluster, KafkaUnavailableError
from tests.upgrade.callers import keeping_callers_served
from tests.upgrade.edition import to_edition_2
from tests.upgrade.released import released_code
from tests.upgrade.rolling import rolling_upgrade
from tests.upgrade.third import to_edition_3

# Each trial, and the release from which it begins.
_TRIALS = {
    "edition": (to_edition_2, "0.1.0"),
    "rolling": (rolling_upgrade, "0.1.0"),
    "third": (to_edition_3, "0.2.0"),
    "callers": (keeping_callers_served, "0.2.0"),
}


def main():
    parser = argparse.ArgumentParser("make upgrade ARGS=...", description=__doc__)
    parser.add_argument("--trials", nargs="+", choices=_TRIALS, default=list(_TRIALS))
    trials = {name: _TRIALS[name] for name in parser.parse_args().trials}
    code = {version: released_code(version) for _, version in trials.values()}
    with tempfile.TemporaryDirectory() as scratch, Cluster(Path(scratch, "kafka")) as cluster:
        passed = [
            trial(cluster.address, Path(scratch, name), code[version])
            for name, (trial, version) in trials.items()
        ]
    print("ok" if all(passed) else "FAILED")
    return all(passed)


if __name__ == "__main__":
    try:
        sys.exit(0 if main() else 1)
    except KafkaUnavailableError as error:
        sys.exit(str(error))
