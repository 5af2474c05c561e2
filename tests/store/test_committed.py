"""Committed records, against a dictionary that is copied at each commit."""

from contextlib import closing
from random import Random

import pytest

from streambma.store.committed import CommittedRecords
from streambma.store.rocks import Store
from streambma.store.staged import JointRecords, StagedRecords
from streambma.students.records import under

KEYS = [letter + bytes([number]) for letter in (b"P", b"K", b"s", b"t") for number in range(6)]


@pytest.mark.parametrize("seed", range(5))
def test_they_are_those_of_the_last_commit_whatever_is_staged_flushed_or_cached(tmp_path, seed):
    random = Random(seed)
    with closing(Store(tmp_path)) as store:
        records = StagedRecords(store, 0, b"algebra\xff")
        joint = JointRecords([records])
        committed = CommittedRecords(records, (b"P", b"K"))
        written = {}
        expected = {}
        flushed = {}
        for _ in range(600):
            changes = {random.choice(KEYS): random.randbytes(4)}
            match random.choice(["write", "join", "flush", "commit", "read", "copy", "clear"]):
                case "write":
                    records.write(changes)
                    written |= changes
                case "join":
                    joint.write({joint.scopes[0] + key: value for key, value in changes.items()})
                    written |= changes
                case "flush":
                    flushed |= records.take()
                case "commit":
                    store.write({0: flushed})
                    committed.note_commit()
                    expected = written.copy()
                    flushed = {}
                case "read":
                    asked = random.sample(KEYS, 4)
                    assert committed.read(asked) == list(map(expected.get, asked))
                case "copy":
                    copy = committed.copy(b"s")
                    for letter in (b"P", b"K", b"s"):
                        assert copy.scan(letter) == under(letter, expected)
                case "clear":
                    committed.clear_cache()
