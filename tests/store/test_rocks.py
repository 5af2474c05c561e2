from contextlib import closing

import pytest

from streambma.errors import StateError
from streambma.store.rocks import Store


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path)) as store:
        yield store


def test_partitions_keep_their_own_keys(store):
    many = {b"k%05d" % i: b"%d" % i for i in range(10_000)}
    store.write({0: many | {b"other": b"0"}, 255: {b"k1": b"a"}, 256: {b"k1": b"b", b"gone": None}})
    assert dict(store.scan(0, b"k")) == {key[1:]: value for key, value in many.items()}
    assert store.read(256, [b"1", b"2"], b"k") == [b"b", None]
    store.clear(255)
    assert store.partitions() == [0, 256]


def test_a_second_process_is_refused_until_the_first_has_closed(store, tmp_path):
    store.write({0: {b"a": b"1", b"b": b"2"}})
    name, unfinished = store.instance(), store.scan(0, b"")
    next(unfinished)
    with pytest.raises(StateError, match="another process is using"):
        Store(tmp_path)
    with closing(Store(tmp_path, read_only=True)) as reader:
        assert reader.read(0, [b"a"]) == [b"1"]
    store.close()
    with closing(Store(tmp_path)) as again:
        assert (again.read(0, [b"b"]), again.instance()) == ([b"2"], name)


@pytest.mark.parametrize("compacted", [False, True])
def test_a_purged_value_is_in_no_file(store, tmp_path, compacted):
    def on_disk():
        return any(b"q8Zp2Lx7" in path.read_bytes() for path in (tmp_path / "rocksdb").iterdir())

    store.write({0: {b"a": b"1", b"student": b"q8Zp2Lx7", b"z": b"1"}})
    if compacted:
        store.purge(0, b"")
    assert on_disk()
    store.write({0: {b"student": None}})
    store.purge(0, b"student")
    assert not on_disk()


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StateError, match=r"file/state cannot be written"):
        Store(tmp_path / "file" / "state")


@pytest.mark.parametrize("stored", [0, 3, 40])
def test_keys_that_begin_alike_read_the_same_by_a_scan(tmp_path, stored):
    store = Store(tmp_path)
    own = {b"r/ada/%d" % number: b"%d" % number for number in range(stored)}
    store.write({0: own | {b"r/adb/1": b"other"}, 1: {b"r/ada/1": b"other"}})
    wanted = [b"ada/%d" % number for number in (1, 39, 2, 50, 1)]
    assert store.read_near(0, wanted, b"r/") == [own.get(b"r/" + key) for key in wanted]
    store.close()
