"""Changing the model in place, step by step on a real store."""

from itertools import permutations

import pytest

from streambma.course.editions import EDITIONS
from streambma.errors import StateError
from streambma.learner.changes import sweep as sweeping
from streambma.learner.state.pending import PendingBatch
from streambma.store import keys
from streambma.store.inventory import inventory
from streambma.store.manifest import MANIFEST_EVERY, Manifest
from streambma.students.inheritance import HistoryKey
from tests.broker import wire
from tests.course import examples
from tests.learner.changing import (
    ANSWERS,
    FIRST,
    MIGRATE,
    SECOND,
    THIRD,
    learn,
    posterior_of,
    predictions_in,
    sweep,
)
from tests.learner.steps import Steps

HINTS = {"predictors.supplied.hints.field": "predictors.hints"}
PROBLEM_LETTERS = {number: one.history.shared_letters[0] for number, one in EDITIONS.items()}


def migrating(folder, old=FIRST, new=SECOND):
    steps = Steps(folder, old)
    learn(steps, ANSWERS[:290])
    learn(steps, ANSWERS[290:300])
    return steps.restarted(new | MIGRATE)


def records(steps):
    return steps.stored(keys.RECORDS)


def test_other_settings_are_refused_with_the_name_of_the_setting(tmp_path):
    steps = Steps(tmp_path, FIRST)
    learn(steps, ANSWERS[:10])
    with pytest.raises(StateError, match=r"edition was 1 and is now 2.*state\.migrate = true"):
        steps.restarted(SECOND)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (FIRST, SECOND),
        (SECOND, FIRST),
        (FIRST, THIRD),
        (SECOND, THIRD),
        (THIRD, SECOND),
        (SECOND, SECOND | HINTS),
        (SECOND | HINTS, SECOND | {"model.method": "per-model", "model.first_batch": 100}),
    ],
    ids=[
        *("to edition 2", "to edition 1", "from 1 to 3", "from 2 to 3", "from 3 to 2"),
        *("a new predictor", "one fewer and another method"),
    ],
)
def test_restarts_aborts_and_sweeps_change_no_prediction(tmp_path, monkeypatch, old, new):
    monkeypatch.setattr(sweeping, "_SLICE", 200)
    monkeypatch.setattr("streambma.course.migration.estimators.LONGEST_TRIAL", 500)
    expected = learn(migrating(tmp_path / "calm", old, new), ANSWERS[300:1_600])
    assert [one["sequence"] for one in expected] == list(range(301, 1_601))
    assert {one["status"] for one in expected} == {"READY"}

    steps = migrating(tmp_path / "troubled", old, new)
    found = []
    for first in range(300, 1_600, 100):
        found += learn(steps, ANSWERS[first : first + 90])
        steps.route(ANSWERS[first + 90 : first + 100])
        steps.updater.sweeper.sweep(steps.update())  # never committed
        output = steps.update()
        steps.updater.sweeper.sweep(output)
        found += predictions_in(steps.commit(output))
        if first % 300 == 0:
            steps = steps.restarted(new)
        sweep(steps)
    assert found == expected
    while sweep(steps):
        pass
    estimators = steps.partitions[0].course("algebra").estimators
    assert (estimators.active.number, estimators.is_steady) == (2, True)
    problems = {key[9:10] for key in records(steps)} & set(PROBLEM_LETTERS.values())
    assert problems == {PROBLEM_LETTERS[new.get("edition", 1)]}
    assert not steps.stored(keys.estimator_prefix(keys.course_prefix("algebra")) + b"h")
    assert inventory(steps.store)["courses"][0]["students"] == 8


def test_posteriors_say_who_speaks_and_from_how_many_answers(tmp_path):
    steps = migrating(tmp_path, new=SECOND | {"batch.settle_after_ms": 0})
    told = [posterior_of(steps)]
    for part in (ANSWERS[300:400], ANSWERS[400:]):
        learn(steps, part)
        told.append(posterior_of(steps))
    fields = ("status", "n", "estimator", "estimator_n", "successor_n")
    assert [tuple(map(one.get, fields)) for one in told] == [
        ("READY", 300, 1, 300, 0),
        ("READY", 400, 1, 400, 100),
        ("READY", 3_000, 2, 2_700, None),
    ]
    assert [one["terms"][-1] for one in told] == ["streak", "streak", "ease"]
    assert "estimator 1 speaks, from 400 of the course's 400" in told[1]["warnings"][-1]
    assert "estimator 2 speaks, from 2,700 of the course's 3,000" in told[2]["warnings"][-1]


def test_work_that_was_packed_for_the_former_predictors_is_learnt(tmp_path):
    steps = Steps(tmp_path, FIRST)
    learn(steps, ANSWERS[:300])
    steps.route(ANSWERS[300:350], [examples.request("old")])
    steps.route(examples.answers(40, "new"))
    steps = steps.restarted(FIRST | HINTS | MIGRATE)
    hinted = examples.request("new")
    hinted["candidates"] = [{"problem_id": "area-01", "predictors": {"hints": 1.0}}]
    steps.route(ANSWERS[350:400], [hinted])
    output = steps.step(3)
    assert (len(output.predictions), output.dead_letters) == (140, [])
    assert [wire.decode("rankings", value)["status"] for _, value in output.rankings] == [
        "READY"
    ] * 2
    courses = steps.partitions[0].course("algebra").estimators.courses
    assert [(one.n, one.rows) for one in courses] == [(400, 400), (400, 50)]
    assert steps.restarted(FIRST | HINTS).partitions[0].course("new").course.n == 40


def test_a_repeat_from_before_the_change_is_known_and_an_erasure_covers_both_editions(tmp_path):
    steps = migrating(tmp_path)
    assert len(learn(steps, ANSWERS[280:350])) == 50
    own = [key for key in records(steps) if b"student-003" in key]
    assert {key.split(b"\xff")[2][:1] for key in own} == {b"", b"k", b"p", b"S", b"K", b"P"}
    steps.erase("student-003")
    steps.step()
    assert not any(b"student-003" in key for key in records(steps))
    assert len(learn(steps.restarted(SECOND), ANSWERS[350:400])) == 50


def test_an_erasure_during_the_sweep_leaves_the_files_but_the_sweep_alone_rewrites_none(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(sweeping, "_SLICE", 300)
    steps = migrating(tmp_path)
    learn(steps, ANSWERS[300:])

    def tables():
        return sorted(tmp_path.glob("rocksdb/*.sst"))

    before = tables()
    while any(key.startswith(b"ralgebra\xffsstudent-001\xffp") for key in records(steps)):
        assert sweep(steps)
    assert tables() == before
    steps.erase("student-001")
    steps.step()
    assert not any(b"student-001" in path.read_bytes() for path in tmp_path.glob("rocksdb/*"))


def test_going_back_before_the_takeover_leaves_the_state_as_if_nothing_had_changed(tmp_path):
    calm = Steps(tmp_path / "calm", FIRST)
    expected = learn(calm, ANSWERS[:500])[400:]
    steps = migrating(tmp_path / "changed")
    learn(steps, ANSWERS[300:400])
    steps = steps.restarted(FIRST | MIGRATE)
    assert learn(steps, ANSWERS[400:500]) == expected
    while sweep(steps):
        pass
    assert records(steps) == records(calm)
    assert not steps.stored(keys.estimator_prefix(keys.course_prefix("algebra"), 2))


@pytest.mark.parametrize("settings", list(permutations([FIRST, SECOND, THIRD])))
def test_after_a_change_of_mind_the_abandoned_editions_records_count_for_nothing(
    tmp_path, settings
):
    start, abandoned, wanted = settings

    def ending(name, between):
        steps = migrating(tmp_path / name, start, between)
        learn(steps, ANSWERS[300:400])
        steps = steps.restarted(start if between is start else wanted | MIGRATE)
        learn(steps, ANSWERS[400:410])
        while sweep(steps):
            pass
        steps = steps.restarted(wanted | MIGRATE)
        learn(steps, ANSWERS[410:500])
        assert steps.partitions[0].course("algebra").course.shadow_rows == 90
        held = {key[9:]: value for key, value in records(steps).items()}
        return {key: value for key, value in held.items() if HistoryKey.of(key)}

    assert ending("wavering", abandoned) == ending("sure", start)


@pytest.mark.parametrize(
    ("settings", "formats"),
    [
        ([FIRST, SECOND, THIRD, FIRST], [1, 3, 4, 4]),
        ([SECOND, THIRD, SECOND], [2, 4, 4]),
        ([THIRD, SECOND], [4, 4]),
    ],
)
def test_edition_3_raises_the_format_for_good(tmp_path, settings, formats):
    steps = Steps(tmp_path, settings[0])
    for at, (given, version) in enumerate(zip(settings, formats, strict=True)):
        steps = steps.restarted(given | MIGRATE)
        learn(steps, [ANSWERS[at]])
        manifest = Manifest.decode(steps.stored()[keys.MANIFEST])
        assert (manifest.format, manifest.shape["edition"]) == (version, given.get("edition", 1))


def test_a_changed_manifest_is_written_at_once_and_stays_near_the_changelogs_end(tmp_path):
    steps = migrating(tmp_path)
    output = PendingBatch()
    output.draft(steps.partitions[0]).announce_migration()
    written = list(steps.commit(output).changes[0])
    assert written == [keys.MANIFEST]
    for first in range(300, 400, 2):
        steps.route(ANSWERS[first : first + 2])
        written += steps.step().changes[0]
        assert written[::-1].index(keys.MANIFEST) <= MANIFEST_EVERY
    assert 2 < written.count(keys.MANIFEST) < 10
