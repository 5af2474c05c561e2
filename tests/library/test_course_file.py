"""Saving and loading a `KnowledgeTracer`."""

import json
import zipfile
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pytest

from streambma import KnowledgeTracer, OnlineBMA, StateError
from streambma.library.archive import COURSE, read_archive, write_archive
from streambma.library.course_file import read_course, write_course
from streambma.students.bank import Bank
from tests.fixtures.state.make import estimates
from tests.library.examples import METHODS, SMALL, arrays
from tests.library.logs import FEW, assert_same, log, results, trained

FIXTURES = Path(__file__).parents[1] / "fixtures" / "saved-courses"
LOG = log()


@pytest.fixture
def path(tmp_path):
    trained(LOG[:150]).save(tmp_path / "course")
    return tmp_path / "course"


@pytest.mark.parametrize("method", METHODS)
def test_saving_and_loading_between_any_batches_changes_nothing(tmp_path, method):
    parameters = FEW | SMALL | {"course": "algebra", "method": method}
    whole = KnowledgeTracer(**parameters)
    expected = whole.learn(LOG)
    kept = KnowledgeTracer(**parameters)
    loaded = KnowledgeTracer(**parameters)
    for first, end in pairwise([0, 0, 1, 9, 70, 300, 301, 302, 303, 399, 400]):
        for tracer in (kept, loaded):
            assert_same(tracer.learn(LOG[first:end]), expected[first:end])
            tracer.save(tmp_path / ("kept" if tracer is kept else "loaded"))
        loaded = KnowledgeTracer.load(tmp_path / "loaded")
        assert KnowledgeTracer.load(tmp_path / "kept").n == loaded.n
    assert results(loaded) == results(KnowledgeTracer.load(tmp_path / "kept")) == results(whole)


def test_saving_twice_or_after_loading_writes_the_same_file(path):
    tracer = trained(LOG[:150])
    for source in (tracer, tracer, KnowledgeTracer.load(path)):
        source.save(path.with_name("again"))
        assert path.with_name("again").read_bytes() == path.read_bytes()


def test_the_parameters_and_the_names_of_the_columns_come_back(path):
    frame = LOG.rename(columns={"student_id": "学生"})
    tracer = trained(
        frame[:150],
        student="学生",
        time=None,
        model_prior="bernoulli",
        inclusion={"hints": 0.1},
        interactions=["ease:device"],
        normal={"device[tablet]": (-1.0, 0.5)},
        half_life=200,
        level=0.5,
    )
    tracer.save(str(path))
    assert_same(KnowledgeTracer.load(str(path)).learn(frame[150:]), tracer.learn(frame[150:]))


def test_a_file_that_is_cut_off_changed_or_lacks_any_member_is_refused(path):
    content = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    changed = content.replace(b"student-003", b"student-004")
    damaged = [b"", content[: len(content) // 2], content[:-1], changed]
    for lost in members:
        with zipfile.ZipFile(path, "w") as archive:
            for name in members.keys() - {lost}:
                archive.writestr(name, members[name])
        damaged.append(path.read_bytes())
    for one in damaged:
        path.write_bytes(one)
        with pytest.raises(StateError, match="not a saved KnowledgeTracer, or is damaged"):
            KnowledgeTracer.load(path)


def test_the_other_kind_of_file_is_named(path):
    with pytest.raises(StateError, match=r"open it with KnowledgeTracer\.load"):
        OnlineBMA.load(path)
    OnlineBMA().fit(*arrays()).save(path)
    assert "kind" not in read_archive(path)[0]
    with pytest.raises(StateError, match=r"open it with OnlineBMA\.load"):
        KnowledgeTracer.load(path)


def test_a_newer_format_asks_for_an_upgrade(path):
    write_archive(path, {}, {}, replace(COURSE, format=COURSE.format + 1))
    with pytest.raises(StateError, match=f"has format {COURSE.format + 1}, .* upgrade streambma"):
        KnowledgeTracer.load(path)


@pytest.mark.parametrize(
    "change", [{"edition": 99}, {"model": {"novelty": 1}}, {"history": ["ease"]}, {"n": 1}]
)
def test_a_header_that_does_not_fit_is_refused(path, change):
    header, stored = read_archive(path, COURSE)
    write_archive(path, header | change, stored, COURSE)
    with pytest.raises(StateError, match="the release that saved it"):
        KnowledgeTracer.load(path)


def test_a_file_of_edition_2_has_the_header_that_0_2_0_wrote_and_so_can_read(path):
    released = FIXTURES.parent / "release" / "fa92d49" / "format-3" / "snapshot.npz"
    write_course(path, read_course(released)[0])
    assert read_archive(path, COURSE)[0] == read_archive(released, COURSE)[0]


def test_every_format_has_a_stored_file():
    stored = {read_archive(path, COURSE)[0]["format"] for path in FIXTURES.glob("*/course.npz")}
    assert stored == set(range(1, COURSE.format + 1))


def test_a_stored_file_of_edition_3_has_all_that_was_saved_and_goes_on_learning():
    """Its forecasts may improve from release to release, so they need only stay near."""
    folder = FIXTURES / "format-3"
    recorded = json.loads((folder / "recorded.json").read_text())
    course = read_course(folder / "course.npz")[1].course
    assert estimates(course.history) == pytest.approx(recorded["estimates"], abs=1e-9)
    assert Bank(course.records).titles(["area-01", "area-02"]) == {"area-01": "A square"}
    assert course.quality.get().log_loss == pytest.approx(recorded["log_loss"], abs=1e-12)

    tracer = KnowledgeTracer.load(folder / "course.npz")
    assert tracer.learn(pd.read_csv(folder / "earlier.csv"), keep_order=True)["mean"].isna().all()
    later = pd.read_csv(folder / "later.csv")
    made = tracer.learn(later, keep_order=True)
    pd.testing.assert_series_equal(made["mean"], later["mean"], rtol=0, atol=0.15)
    assert tracer.n == recorded["later_n"]


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_file_gives_its_recorded_numbers_and_goes_on_learning(version):
    folder = FIXTURES / f"format-{version}"
    recorded = json.loads((folder / "recorded.json").read_text())
    tracer = KnowledgeTracer.load(folder / "course.npz")
    assert tracer.posterior().pips == pytest.approx(recorded["pips"], abs=1e-4)

    later = pd.read_csv(folder / "later.csv")
    made = tracer.learn(later, keep_order=True)
    # Draws may differ between releases of NumPy, so what rests on them gets more room.
    pd.testing.assert_frame_equal(made, later[made.columns], rtol=0, atol=0.02)
    assert made["n"].equals(later["n"])
    assert tracer.n == recorded["later_n"]
    # The recorded mastery is by a formula since corrected, so the same answers are learnt anew.
    mastery = [one.mastery("student-003")["mean"].tolist() for one in (tracer, trained(log(260)))]
    assert mastery[0] == pytest.approx(mastery[1], abs=1e-6)
