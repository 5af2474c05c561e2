"""Changes held in memory, over records that are only read."""

import numpy as np

from streambma.students.records import MemoryRecords, Overlay


def test_an_overlay_shows_its_writes_and_deletions_and_leaves_the_records_beneath_alone():
    stored = {b"a1": b"kept", b"a2": b"old", b"a3": b"gone", b"b1": b"other"}
    beneath = Overlay()
    beneath.write(stored)
    overlay = Overlay(beneath)
    changes = {b"a2": b"new", b"a3": None, b"a4": b"added", b"a5": None}
    overlay.write(changes)
    assert overlay.read([b"a1", *changes]) == [b"kept", *changes.values()]
    assert overlay.scan(b"a") == {b"1": b"kept", b"2": b"new", b"4": b"added"}
    assert overlay.take() == changes
    assert overlay.scan(b"") == beneath.scan(b"") == stored


def test_records_in_memory_scan_as_a_plain_overlay_does():
    random = np.random.default_rng(0)
    plain, indexed = Overlay(), MemoryRecords()
    for turn in range(200):
        keys = [bytes(key.tolist()) for key in random.integers(4, size=(5, 3))]
        changes = {key: None if random.random() < 0.3 else b"%d" % turn for key in keys}
        prefix = keys[0][: turn % 3]
        for records in (plain, indexed):
            records.write(changes)
        assert list(indexed.scan(prefix).items()) == list(plain.scan(prefix).items())
        if turn == 100:
            assert indexed.take() == plain.take()
