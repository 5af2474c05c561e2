"""Changes held in memory, over records that are only read."""

from streambma.students.records import Overlay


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
