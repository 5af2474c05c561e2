"""Saving and loading."""

import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streambma import NotReadyError, OnlineBMA, StateError
from streambma.library.archive import FORMAT, read_archive, write_archive
from tests.fuzzing import SEEDED, mutations
from tests.library.examples import METHODS, SMALL, frame, numbers

FIXTURES = Path(__file__).parents[1] / "fixtures" / "saved-models"
X, Y = frame()
each_method = pytest.mark.parametrize("method", METHODS)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("saved") / "model"


@pytest.fixture(scope="module")
def saved(path):
    """For each method: its file's bytes, and its numbers."""
    found = {}
    for method in METHODS:
        bma = OnlineBMA(method, **SMALL).fit(X, Y)
        bma.save(path)
        found[method] = path.read_bytes(), numbers(bma, X)
    return found


def repacked(content, change):
    """A sound zip file, whose members have been changed."""
    with zipfile.ZipFile(io.BytesIO(content)) as old:
        members = {name: old.read(name) for name in old.namelist()}
    change(members)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as new:
        for name, member in members.items():
            new.writestr(name, member)
    return buffer.getvalue()


@each_method
@settings(SEEDED, max_examples=12)
@given(seed=st.integers(0, 99), cut=st.integers(1, 450), fades=st.booleans())
def test_a_save_and_load_at_any_row_changes_nothing(path, method, seed, cut, fades):
    x, y = frame(450, seed)
    x.loc[:300, "device"] = x["device"].replace("laptop", "tablet")  # a level may follow the save
    half_life = 200 if fades and method != "per-model" else None
    kept = OnlineBMA(method, half_life=half_life, **SMALL).fit(x[:cut], y[:cut])
    kept.save(path)
    loaded = OnlineBMA.load(path).partial_fit(x[cut:], y[cut:])
    kept.partial_fit(x[cut:], y[cut:])
    for settled in (True, False):
        assert numbers(loaded, x, settled=settled) == numbers(kept, x, settled=settled)


def test_parameters_names_and_labels_come_back(path):
    parameters = {
        "model_prior": "bernoulli",
        "inclusion": {"练习": 0.8},
        "always": ("noise",),
        "interactions": ("练习:device",),
        "log_f": {"noise": 4},
        "normal": {"device[phone]": (-1.0, 0.5)},
        "levels": {"device": ("tablet", "phone", "laptop")},
    }
    x = X.rename(columns={"practice": "练习"})
    bma = OnlineBMA(**parameters).fit(x, pd.Series(Y).map({False: "no", True: "yes"}))
    bma.save(str(path))
    loaded = OnlineBMA.load(str(path))
    assert (loaded.get_params(), repr(loaded)) == (bma.get_params(), repr(bma))
    assert numbers(loaded, x[x.columns[::-1]]) == numbers(bma, x)
    assert loaded.predict(x).tolist() == bma.predict(x).tolist()


def test_parameters_and_levels_from_numpy_and_pandas_can_be_saved(path):
    x = X.assign(noise=pd.cut(X["noise"], 3))
    levels = {"noise": x["noise"].cat.categories, "device": x["device"].unique()}
    bma = OnlineBMA(seed=np.int64(3), level=np.float64(0.8), always=x.columns[:1], levels=levels)
    bma.fit(x, Y).save(path)
    assert numbers(OnlineBMA.load(path), x) == numbers(bma, x)


def test_named_levels_keep_the_rows_out_of_the_file(path):
    OnlineBMA(levels={"device": ["laptop", "phone", "tablet"]}).fit(X, Y).save(path)
    assert len(read_archive(path)[1]["early"]) == 0


def test_a_save_that_fails_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    bma = OnlineBMA().fit(X, Y)
    bma.save(tmp_path / "model")
    with pytest.raises(NotReadyError, match="not fitted"):
        OnlineBMA().save(tmp_path / "model")

    def disk_full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        bma.partial_fit(X, Y).save(tmp_path / "model")
    assert [file.name for file in tmp_path.iterdir()] == ["model"]
    assert OnlineBMA.load(tmp_path / "model").posterior().n == 400


@each_method
@settings(SEEDED, max_examples=60)
@given(data=st.data())
def test_a_fuzzed_file_is_refused_or_is_the_same_model(path, saved, method, data):
    content, expected = saved[method]

    def mangle(members):
        name = data.draw(st.sampled_from(sorted(members)))
        members[name] = data.draw(mutations(members[name][:128])) + members[name][128:]

    # Most of a file is numbers, so half of the cases aim at the shapes and types before them.
    aimed = data.draw(st.booleans())
    path.write_bytes(repacked(content, mangle) if aimed else data.draw(mutations(content)))
    try:
        loaded = OnlineBMA.load(path)
    except StateError:
        return
    assert numbers(loaded, X) == expected


@each_method
def test_a_file_that_is_cut_off_or_lacks_any_member_is_refused(path, saved, method):
    content = saved[method][0]
    names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    lacking = [repacked(content, lambda members, name=name: members.pop(name)) for name in names]
    for damaged in (*lacking, b"", content[:100], content[: len(content) // 2], content[:-1]):
        path.write_bytes(damaged)
        with pytest.raises(StateError, match="is damaged"):
            OnlineBMA.load(path)


def test_one_changed_digit_in_a_shape_does_not_load_as_fewer_rows(path, saved):
    content = saved["offline"][0]
    assert b"(400, 6)" in content
    path.write_bytes(content.replace(b"(400, 6)", b"(100, 6)"))
    with pytest.raises(StateError, match="is damaged"):
        OnlineBMA.load(path)


def test_a_pickle_is_never_run(path, tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    inside = io.BytesIO()
    np.savez(inside, header=np.array([Marker()]))
    for content in (pickle.dumps(Marker()), inside.getvalue()):
        path.write_bytes(content)
        with pytest.raises(StateError, match="not a saved OnlineBMA"):
            OnlineBMA.load(path)
    assert not (tmp_path / "ran").exists()


def test_a_newer_format_asks_for_an_upgrade(path):
    with path.open("wb") as file:
        np.savez(file, header=np.frombuffer(json.dumps({"format": FORMAT + 1}).encode(), np.uint8))
    with pytest.raises(StateError, match=f"has format {FORMAT + 1}, .* upgrade streambma"):
        OnlineBMA.load(path)


def test_a_parameter_from_another_release_is_named(path, saved):
    path.write_bytes(saved["shared"][0])
    header, arrays = read_archive(path)
    header["parameters"]["novelty"] = 1
    write_archive(path, header, arrays)
    with pytest.raises(StateError, match=r"'novelty'.* the release that saved it"):
        OnlineBMA.load(path)


@each_method
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_file_gives_its_recorded_numbers_and_goes_on_learning(method, version):
    folder = FIXTURES / f"format-{version}"
    recorded = json.loads((folder / "recorded.json").read_text())
    x = pd.read_csv(folder / "later.csv")
    y, bma = x.pop("correct"), OnlineBMA.load(folder / f"{method}.npz")
    # Draws may differ between releases of NumPy, so what rests on them gets more room.
    for moment, exact in (("saved", 1e-4), ("later", 0.02 if method == "shared" else 1e-4)):
        found = numbers(bma, x)
        for name, expected in recorded[method][moment].items():
            is_drawn = name.startswith(("mean", "row", "lower", "upper"))
            assert found[name] == pytest.approx(expected, abs=0.02 if is_drawn else exact), name
        bma.partial_fit(x, y)
