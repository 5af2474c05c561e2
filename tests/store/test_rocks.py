import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from streambma.errors import StateError
from streambma.store import keys, rocks
from streambma.store.rocks import Store, StoreDamagedError

ADA, BOB = (
    keys.RECORDS + keys.course_prefix("algebra") + name for name in (b"zQ7#Ada%", b"zW4&Bob!")
)


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path)) as store:
        yield store


class Pause:
    """Holds each purge after its compaction, and before it opens the database again."""

    def __init__(self, monkeypatch):
        self._reached, self._allowed = threading.Semaphore(0), threading.Semaphore(0)
        compact = rocks._compact

        def paused(database, notes):
            compact(database, notes)
            self._reached.release()
            assert self._allowed.acquire(timeout=30)

        monkeypatch.setattr(rocks, "_compact", paused)

    def await_purge(self):
        assert self._reached.acquire(timeout=30)

    def let_go(self):
        self._allowed.release()


def files_with(folder, key):
    forms = (key[-8:], key[-8:].hex().upper().encode())
    files = (folder / "rocksdb").iterdir()
    return [path.name for path in files if any(form in path.read_bytes() for form in forms)]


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
        store.await_purges()
    assert on_disk()
    store.write({0: {b"student": None}})
    store.purge(0, b"student")
    store.await_purges()
    assert not on_disk()


def test_reads_and_writes_go_on_during_a_purge(store, tmp_path, monkeypatch):
    pause = Pause(monkeypatch)
    store.write({0: {ADA: b"history"}})
    assert not store.is_purging
    store.write({0: {ADA: None}})
    pause.await_purge()
    store.write({1: {b"a": b"1"}})
    assert (store.read(1, [b"a"]), store.read(0, [ADA]), store.is_purging) == ([b"1"], [None], True)
    pause.let_go()
    store.await_purges()
    assert (store.read(1, [b"a"]), files_with(tmp_path, ADA)) == ([b"1"], [])
    assert not list(store.scan(0, keys.PURGE))


def test_an_erasure_during_a_purge_of_its_course_keeps_its_note(store, tmp_path, monkeypatch):
    pause = Pause(monkeypatch)
    store.write({0: {ADA: b"history", BOB: b"history"}})
    store.write({0: {ADA: None}})
    pause.await_purge()
    store.write({0: {BOB: None}})
    pause.let_go()
    pause.await_purge()
    assert list(store.scan(0, keys.PURGE))
    pause.let_go()
    store.await_purges()
    assert files_with(tmp_path, ADA) == files_with(tmp_path, BOB) == []


@pytest.mark.parametrize("ending", ["close", "destroy"])
def test_a_running_purge_is_cut_short_and_not_forgotten(tmp_path, monkeypatch, ending):
    began = threading.Event()

    def endless(database, notes):
        while True:  # until RocksDB is told to stop its background work, and refuses to flush
            database.put(b"\0\0\0\0filler", b"")
            database.flush()
            began.set()

    store = Store(tmp_path)
    store.write({0: {ADA: b"history", BOB: b"history"}})
    with monkeypatch.context() as patch:
        patch.setattr(rocks, "_compact", endless)
        store.write({0: {ADA: None}})
        assert began.wait(30)
        getattr(store, ending)()
    if ending == "close":
        with closing(Store(tmp_path, read_only=True)) as left:
            assert list(left.scan(0, keys.PURGE))
        with pytest.raises(StateError, match="has been closed"):
            store.read(0, [BOB])
        store = Store(tmp_path)
    with closing(store):
        store.await_purges()
        assert not files_with(tmp_path, ADA)
        assert not list(store.scan(0, keys.PURGE))
        assert store.read(0, [BOB]) == [b"history" if ending == "close" else None]


def test_a_purge_that_meets_a_damaged_file_says_so(tmp_path, caplog):
    noise = random.Random(1)
    with closing(Store(tmp_path)) as store:
        store.write({0: {ADA + b"%d" % i: noise.randbytes(100) for i in range(10_000)}})
    (table,) = (tmp_path / "rocksdb").glob("*.sst")
    with table.open("r+b") as file:
        file.seek(table.stat().st_size // 2)
        file.write(bytes(64))
    with closing(Store(tmp_path)) as store:
        store.write({0: {ADA + b"0": None}})
        with pytest.raises(StoreDamagedError):
            store.await_purges()
        assert "erased records are still in the store's files" in caplog.text
        assert list(store.scan(0, keys.PURGE))
        with pytest.raises(StoreDamagedError):
            store.write({1: {b"a": b"1"}})
        store.destroy()
        store.write({1: {b"a": b"1"}})
        assert not store.is_purging


def test_threads_read_whole_writes_while_purges_reopen_the_database(store, tmp_path):
    done = threading.Event()

    def read():
        while not done.is_set():
            first, second = store.read(1, [b"a", b"b"])
            assert first == second
            assert len({value for _, value in store.scan(1, b"")}) <= 1

    with ThreadPoolExecutor() as pool:
        readers = [pool.submit(read) for _ in range(2)]
        try:
            for number in range(20):
                store.write({0: {ADA: b"history"}, 1: dict.fromkeys([b"a", b"b"], b"%d" % number)})
                store.write({0: {ADA: None}})
                if number % 4 == 3:
                    store.await_purges()
        finally:
            done.set()
    for reader in readers:
        reader.result()
    assert not files_with(tmp_path, ADA)


def test_the_memory_is_shared_by_the_cache_and_two_memtables(tmp_path):
    with closing(Store(tmp_path, memory_mb=14)) as store:
        store.write({0: {b"a": b"1"}})
    described = (tmp_path / "rocksdb" / "LOG").read_text()
    assert f"capacity : {6 << 20}" in described
    assert f"Options.write_buffer_size: {4 << 20}" in described


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StateError, match=r"file/state cannot be written"):
        Store(tmp_path / "file" / "state")
