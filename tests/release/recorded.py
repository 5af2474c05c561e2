"""The pinned releases, and the files that hold what each did.

tests/fixtures/release/make.py wrote the files, by running the release's own code.
"""

import csv
import gzip
import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import fastavro
import pytest

FIXTURES = Path(__file__).parents[1] / "fixtures"


@dataclass(frozen=True)
class Release:
    """`edition` is the release's newest, in which its results were recorded."""

    version: str
    edition: int
    folder: Path

    def __str__(self):
        return self.version

    @property
    def edition_setting(self):
        """Edition 1 is what a user gets who names none, so it is never named."""
        return {"edition": self.edition} if self.edition > 1 else {}

    @property
    def inputs(self):
        return self.folder / "inputs"

    def recorded(self, name):
        return _read_json(self.folder / f"{name}.json")

    def input_rows(self, name):
        with gzip.open(self.inputs / f"{name}.csv.gz", "rt", newline="") as file:
            return list(csv.DictReader(file))

    def messages(self, name):
        """The Kafka records in an Avro file, as arguments of `Producer.produce`."""
        with (self.folder / f"{name}.avro").open("rb") as file:
            return list(fastavro.reader(file))


V0_1 = Release("0.1.0", 1, FIXTURES / "release" / "d225e40")
V0_2 = Release("0.2.0", 2, FIXTURES / "release" / "fa92d49")
RELEASES = (V0_1, V0_2)

each_release = pytest.mark.parametrize("release", RELEASES, ids=str)


def each_entry(file, but=()):
    """Runs a test for each `release`, and each `name` in that release's copy of a file."""
    cases = [
        (release, name)
        for release in RELEASES
        for name in release.recorded(file)
        if (release, name) not in but
    ]
    return pytest.mark.parametrize(("release", "name"), cases, ids=str)


@cache
def _read_json(path):
    if path.exists():
        return json.loads(path.read_bytes())
    return json.loads(gzip.decompress(path.with_suffix(".json.gz").read_bytes()))
