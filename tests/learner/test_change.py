"""Restoring, resetting and deleting a course, step by step on a real store."""

import json
from dataclasses import replace

import pytest

from streambma.client.courses.erased import applied_in, without_erased
from streambma.client.courses.stored import saved_course
from streambma.library.archive import COURSE, read_archive
from streambma.library.course_file import SavedCourse, read_course, write_course
from streambma.store import keys
from streambma.store.manifest import Manifest
from streambma.store.metadata import Reply
from streambma.wire import changes
from streambma.wire.changes import Change
from streambma.wire.erasures import Erasure, Receipt, Source, hash_student
from tests.broker import wire
from tests.broker.rig import ROOT
from tests.course import examples
from tests.fixtures.state.make import ANSWERS as STORED_ANSWERS
from tests.learner.changing import (
    ANSWERS,
    FIRST,
    MIGRATE,
    SECOND,
    THIRD,
    learn,
    predictions_in,
    restoring,
    sweep,
)
from tests.learner.steps import Steps

BAD = [answer | {"correct": not answer["correct"]} for answer in ANSWERS[400:700]]


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(changes, "MAX_RECORD_BYTES", 40_000)


def snapshot(steps, path):
    write_course(path, saved_course(steps.store, 0, "algebra", steps.settings))
    return path


def taught(folder, given=SECOND):
    """The last answers are in the answer log."""
    steps = Steps(folder, given)
    learn(steps, ANSWERS[:390])
    learn(steps, ANSWERS[390:400])
    return steps


def make(steps, *records):
    """Returns the refusal of the last."""
    for record in records:
        steps.work.append((None, record.encode()))
        output = steps.step()
    reply = output.changes[0].get(keys.REPLY)
    return reply and Reply.decode(reply).refusal


def stored_keys(steps):
    return set(steps.stored())


@pytest.mark.parametrize(
    "settings", [[FIRST], [SECOND], [THIRD], [FIRST, SECOND | MIGRATE], [SECOND, THIRD | MIGRATE]]
)
def test_after_a_restore_it_is_as_if_the_bad_answers_had_never_come(tmp_path, settings):
    def prepared(name):
        steps = Steps(tmp_path / name, settings[0])
        learn(steps, ANSWERS[:300])
        steps = steps.restarted(settings[-1])
        learn(steps, ANSWERS[300:390])
        learn(steps, ANSWERS[390:400])
        return steps

    expected = learn(prepared("calm"), ANSWERS[400:2_400])
    path = snapshot(prepared("copy"), tmp_path / "course.npz")
    steps = prepared("spoilt")
    learn(steps, BAD)
    *parts, last = restoring(path)
    assert len(parts) > 1
    for number, part in enumerate(parts, 701):
        make(steps, part)
        assert learn(steps, [ANSWERS[number]])[0]["sequence"] == number
    assert make(steps, last) is None
    assert learn(steps, ANSWERS[400:2_400]) == expected
    while sweep(steps):
        pass
    assert not [key for key in stored_keys(steps) if key[1:].startswith(b"algebra\xff")]
    assert make(steps, last) == "this change has been made already"


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/fixtures/state/*/*/snapshot.npz")))
def test_a_stored_snapshot_goes_on_with_both_its_estimators(tmp_path, path):
    recorded = json.loads(path.with_name("recorded.json").read_text())
    steps = Steps(tmp_path, recorded["settings"])
    assert make(steps, *restoring(path)) is None
    means = [one["mean"] for one in learn(steps, STORED_ANSWERS[400:])]
    assert means == pytest.approx(recorded["means"], abs=0.02)
    assert steps.partitions[0].course("algebra").estimators.lineage.slots[-1].skipped == 260


def test_an_aborted_restore_leaves_the_old_state(tmp_path):
    path = snapshot(taught(tmp_path / "copy"), tmp_path / "course.npz")
    steps = taught(tmp_path / "state")
    learn(steps, BAD)
    *parts, last = restoring(path)
    make(steps, *parts)
    steps.work.append((None, last.encode()))
    assert wire.decode("posteriors", steps.update().posteriors[-1][1])["n"] == 400
    assert steps.partitions[0].course("algebra").course.n == 700
    steps.step()
    assert steps.restarted(SECOND).partitions[0].course("algebra").course.n == 400


def test_a_restore_that_lacks_a_part_or_does_not_fit_changes_nothing(tmp_path):
    path = snapshot(taught(tmp_path / "copy", FIRST), tmp_path / "course.npz")
    steps = taught(tmp_path / "state")
    before = stored_keys(steps)
    assert "parts are here" in make(steps, *restoring(path)[1:])
    refusal = make(steps, *restoring(path, change_id="c2"))
    assert "edition was 1 and is now 2" in refusal
    assert "state.migrate" in refusal
    while sweep(steps):
        pass
    assert stored_keys(steps) == before | {keys.REPLY}

    steps = steps.restarted(SECOND | MIGRATE)
    assert make(steps, *restoring(path, change_id="c3")) is None
    learn(steps, ANSWERS[400:450])
    assert steps.partitions[0].course("algebra").course.shadow_rows == 50


def test_a_snapshot_from_before_a_migration_needs_no_further_consent(tmp_path):
    steps = taught(tmp_path / "state", FIRST)
    path = snapshot(steps, tmp_path / "course.npz")
    steps = steps.restarted(SECOND | MIGRATE)
    learn(steps, BAD)
    steps = steps.restarted(SECOND)
    assert make(steps, *restoring(path)) is None
    assert steps.partitions[0].course("algebra").course.n == 400


@pytest.mark.parametrize(
    ("old", "new", "is_swept", "formats"),
    [
        (FIRST, SECOND, False, (2, 3)),
        (THIRD, SECOND, False, (3, 4)),
        (THIRD, SECOND, True, (2, 3)),
    ],
)
def test_a_file_and_the_partition_that_takes_it_are_closed_to_0_2_0_while_they_need_edition_3(
    tmp_path, monkeypatch, old, new, is_swept, formats
):
    """After the takeover, only the records that await the sweep are of the former edition."""
    monkeypatch.setattr("streambma.course.migration.estimators.LONGEST_TRIAL", 400)
    source = taught(tmp_path / "source", old).restarted(new | MIGRATE)
    learn(source, ANSWERS[400:1_000])
    while is_swept and sweep(source):
        pass
    path = snapshot(source, tmp_path / "course.npz")
    steps = taught(tmp_path / "state", new)
    assert make(steps, *restoring(path)) is None
    manifest = Manifest.decode(steps.stored()[keys.MANIFEST])
    assert (read_archive(path, COURSE)[0]["format"], manifest.format) == formats
    assert learn(steps, ANSWERS[1_000:1_050]) == learn(source, ANSWERS[1_000:1_050])


def test_a_refused_course_of_edition_3_leaves_the_state_open_to_0_2_0(tmp_path):
    path = snapshot(taught(tmp_path / "copy", THIRD), tmp_path / "course.npz")
    steps = taught(tmp_path / "state")
    assert "edition was 3 and is now 2" in make(steps, *restoring(path))
    assert Manifest.decode(steps.stored()[keys.MANIFEST]).format == 3


def test_an_erasure_reaches_the_parts_of_a_restore_and_replaced_state(tmp_path):
    path = snapshot(taught(tmp_path / "copy"), tmp_path / "course.npz")
    steps = taught(tmp_path / "state")
    *parts, last = restoring(path)
    for student, records in (("student-001", parts), ("student-002", [last])):
        make(steps, *records)
        steps.erase(student)
        steps.step()
        held = steps.stored().items()
        assert not any(student.encode() in key + value for key, value in held)
    history = steps.partitions[0].course("algebra").course.history
    assert [history.answers_of(f"student-00{i}") > 0 for i in (1, 2, 3)] == [False, False, True]


@pytest.mark.parametrize("action", ["RESET", "DELETE"])
def test_a_course_that_is_reset_or_deleted_begins_again(tmp_path, action):
    expected = learn(Steps(tmp_path / "new", SECOND), ANSWERS[:100])
    steps = taught(tmp_path / "state")
    learn(steps, examples.answers(50, "other"))
    steps.route(ANSWERS[400:405])
    steps.work.append((None, Change("c1", "algebra", action).encode()))
    output = steps.step(2)
    assert len(predictions_in(output)) == 5
    key, value, _ = output.posteriors[-1]
    shown = {s.labels["course"]: s.value for s in list(steps.metrics.courses.collect())[1].samples}
    if action == "RESET":
        assert wire.decode("posteriors", value)["status"] == "NOT_READY"
        assert shown == {"algebra": 0, "other": 50}
    else:
        assert (key, value, shown) == (b"algebra", None, {"other": 50})
    steps = steps.restarted(SECOND)
    assert learn(steps, ANSWERS[:50]) == expected[:50]
    assert not sweep(steps)
    assert learn(steps.restarted(SECOND), ANSWERS[50:100]) == expected[50:]


def test_nothing_stays_of_a_deleted_course_and_its_place_is_free(tmp_path):
    path = snapshot(taught(tmp_path / "copy"), tmp_path / "course.npz")
    steps = taught(tmp_path / "state", SECOND | {"limits.courses": 1})
    assert "limits.courses" in make(steps, *restoring(path, "biology"))
    assert make(steps, Change("c2", "biology", "RESET")) == "there is no such course"
    assert make(steps, Change("c3", "algebra", "DELETE")) is None
    assert not sweep(steps)
    assert all(key.startswith(b"!") for key in stored_keys(steps))
    assert not any(b"student-" in file.read_bytes() for file in tmp_path.glob("state/rocksdb/*"))
    assert make(steps, *restoring(path, "biology", "c4")) is None


def test_a_reset_mends_a_course_whose_state_is_unreadable(tmp_path):
    steps = taught(tmp_path)
    steps.store.write({0: {keys.estimator_prefix(keys.course_prefix("algebra")) + b"h": b"\1"}})
    steps = steps.restarted(SECOND)
    assert learn(steps, ANSWERS[400:410]) == []
    assert make(steps, Change("c1", "algebra", "RESET")) is None
    assert len(learn(steps, ANSWERS[400:410])) == 10


def test_only_erasures_that_the_file_may_have_missed_are_applied_to_it(tmp_path):
    saved = read_course(snapshot(taught(tmp_path / "copy"), tmp_path / "course.npz"))[0]

    def erasure(name, number, course=""):
        hashed = hash_student(f"student-00{number}", "ab")
        return Erasure(name, Source(name, ""), "ab", hashed, course, [9], "work", [number])

    entries = [erasure("done", 1), erasure("twin", 1), erasure("late", 2), erasure("x", 3, "art")]
    entries += [Receipt("done", Source("", ""), 0, []), Receipt("late", Source("", ""), 1, [])]
    saved = replace(saved, erasures=applied_in(entries, 0))

    def left_out(name):
        kept, count = without_erased(saved, name, entries)
        history = SavedCourse.active(kept).course.history
        gone = [number for number in (1, 2, 3) if not history.answers_of(f"student-00{number}")]
        assert count == len(gone)
        return gone

    assert (left_out("algebra"), left_out("art")) == ([2], [1, 2, 3])
