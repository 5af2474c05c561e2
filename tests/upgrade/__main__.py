"""`make upgrade`: the released code and today's, on real Kafka."""

import sys
import tempfile
from pathlib import Path

from tests.broker.kafka import Cluster, KafkaUnavailableError
from tests.upgrade.edition import to_edition_2
from tests.upgrade.released import released_code
from tests.upgrade.rolling import rolling_upgrade


def main():
    released = released_code()
    with tempfile.TemporaryDirectory() as scratch, Cluster(Path(scratch, "kafka")) as cluster:
        trials = (to_edition_2, rolling_upgrade)
        passed = [one(cluster.address, Path(scratch, one.__name__), released) for one in trials]
    print("ok" if all(passed) else "FAILED")
    return all(passed)


if __name__ == "__main__":
    try:
        sys.exit(0 if main() else 1)
    except KafkaUnavailableError as error:
        sys.exit(str(error))
