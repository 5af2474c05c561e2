"""The RocksDB database of one process: a local copy of its changelog partitions."""

import fcntl
import logging
import shutil
import struct
import threading
import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeAlias, cast

from rocksdict import (
    AccessType,
    BlockBasedIndexType,
    BlockBasedOptions,
    BottommostLevelCompaction,
    Cache,
    CompactOptions,
    DBCompressionType,
    Options,
    Rdict,
    WriteBatch,
)

from streambma.errors import StateError
from streambma.store.keys import GARBAGE, PURGE, erased_prefixes

# None deletes a key.
Changes: TypeAlias = Mapping[bytes, bytes | None]

_PARTITION = struct.Struct(">I")
_MB = 1 << 20
_SCAN_PART = 4_096
# How long `close` lets a purge run on. What is left of it is done when the store is next opened.
_CLOSING_S = 0.5

log = logging.getLogger(__name__)


class StoreDamagedError(StateError):
    """The local copy cannot be trusted. Rebuilding it from the changelog loses nothing."""


class Store:
    """A RocksDB database that several threads may use.

    Keys of one partition share a prefix, so one write batch can cover several partitions.

    RocksDB keeps deleted records in its files for some time. So an erasure is followed by a
    *purge*, which rewrites those files on a background thread while reads and writes go on.
    """

    def __init__(self, directory: Path, *, read_only: bool = False, memory_mb: float = 112) -> None:
        """Open the store in `directory`, and resume any purge that an earlier process left undone.

        A read-only store is a snapshot, and may be opened while a service runs on the folder.
        `memory_mb` is shared by the block cache and the memtables.
        """
        self.directory = directory
        # Every method takes it. Hold it to keep other threads' writes from between several calls.
        self.lock = threading.RLock()
        self._read_only = read_only
        self._memory_mb = memory_mb
        self._database: Rdict | None = None
        self._is_closed = False
        # The keys of the stored notes (see `_purge_note`) whose purges have not begun.
        self._owed: set[bytes] = set()
        self._purger: threading.Thread | None = None
        self._purge_ended = threading.Condition(self.lock)
        self._purge_failure: StateError | None = None
        # Held by the purger while it uses the database without `lock`, which it must not then take.
        self._compacting = threading.Lock()
        if read_only and not self.has_run():
            raise StateError(f"there is no store in {directory}: check state.directory")
        self._folder_lock = None if read_only else _lock(directory)
        if self.has_run() and not read_only:
            with suppress(StateError), self._using():  # the first real use meets the same fault
                pass

    @property
    def is_purging(self) -> bool:
        """Whether a purge is owed or running. If one has failed, this raises its error."""
        with self._using():
            self._raise_purge_failure()
            return self._purger is not None

    def await_purges(self) -> None:
        """Wait until all that was erased has left the files, or raise the purge's error."""
        with self.lock:
            self._purge_ended.wait_for(lambda: not self.is_purging)

    def has_run(self) -> bool:
        return (self.directory / "rocksdb").is_dir()

    def instance(self) -> str:
        """A name that stays with this folder, so that a restart can end its open transaction."""
        path = self.directory / "instance"
        with self.lock, self._explaining():
            try:
                return uuid.UUID(path.read_text()).hex
            except (OSError, ValueError):
                name = uuid.uuid4().hex
                path.write_text(name)
                return name

    def read(
        self, partition: int, keys: Sequence[bytes], prefix: bytes = b""
    ) -> list[bytes | None]:
        return self.read_placed(list(map(place(partition, prefix).__add__, keys)))

    def read_placed(self, keys: list[bytes]) -> list[bytes | None]:
        """Keys of any partitions, each after its `place`."""
        with self._using() as database:
            return cast(list[bytes | None], database.get(cast(Any, keys)))

    def scan(
        self, partition: int, prefix: bytes, first: bytes = b""
    ) -> Iterator[tuple[bytes, bytes]]:
        """Each key that begins with the prefix, less the prefix, and its value, from `first` on."""
        prefix = _PARTITION.pack(partition) + prefix
        start = prefix + first
        while part := self._from(start, prefix, _SCAN_PART):
            yield from ((key[len(prefix) :], value) for key, value in part)
            if len(part) < _SCAN_PART:
                return
            start = part[-1][0] + b"\0"

    def partitions(self) -> list[int]:
        """The partitions of which it holds anything but the note of a purge."""
        # The notes sort after every other key.
        return [number for number, key in self._first_keys().items() if not key.startswith(PURGE)]

    def write(self, changes: Mapping[int, Changes]) -> None:
        """Apply all the changes, or none. What they erase leaves the files soon afterwards."""
        batch = WriteBatch(raw_mode=True)
        notes = []
        for partition, own in changes.items():
            prefix = _PARTITION.pack(partition)
            deleted = []
            for key, value in own.items():
                if value is None:
                    batch.delete(prefix + key)
                    deleted.append(key)
                else:
                    batch.put(prefix + key, value)
            for erased in erased_prefixes(deleted, partial(self._is_swept, partition, own)):
                notes.append(_purge_note(partition, erased))
        self._apply(batch, notes)

    def clear(self, partition: int) -> None:
        """Erase all the keys of a partition."""
        first = _PARTITION.pack(partition)
        end = _PARTITION.pack(partition + 1)
        if self._from(first, first, 1):
            batch = WriteBatch(raw_mode=True)
            batch.delete_range(first, end)
            self._apply(batch, [_purge_note(partition, b"")])

    def purge(self, partition: int, prefix: bytes) -> None:
        """Begin to rewrite the files that hold deleted keys with this prefix."""
        self._apply(WriteBatch(raw_mode=True), [_purge_note(partition, prefix)])

    def destroy(self) -> None:
        """Delete the database. The next use begins an empty one."""
        with self.lock:
            self._abandon_purges()
            self._release()
            shutil.rmtree(self.directory / "rocksdb", ignore_errors=True)

    def close(self) -> None:
        """Close the store for good. A long purge is cut short, and the next opening resumes it."""
        with self.lock:
            self._purge_ended.wait_for(lambda: self._purger is None, _CLOSING_S)
            self._is_closed = True
            self._abandon_purges()
            self._release()
            if self._folder_lock is not None:
                self._folder_lock.close()

    def _is_swept(self, partition: int, changes: Changes, key_prefix: bytes) -> bool:
        marker = GARBAGE + key_prefix
        return any([changes.get(marker), *self.read(partition, [marker])])

    def _apply(self, batch: WriteBatch, notes: Collection[bytes]) -> None:
        """Write the batch together with the notes of the purges that it calls for."""
        for note in notes:
            batch.put(note, b"")
        with self._using() as database:
            self._raise_purge_failure()
            database.write(batch)
            self._owe(notes)

    def _owe(self, notes: Collection[bytes]) -> None:
        self._owed.update(notes)
        if self._owed and self._purger is None:
            # Not a daemon, as a process that exits amid a compaction can crash.
            purger = threading.Thread(target=self._purge_owed, name="purge", daemon=False)
            purger.start()
            self._purger = purger

    def _purge_owed(self) -> None:
        """Run the purger's thread, until nothing is owed or the purges are abandoned."""
        try:
            with self._explaining():
                while self._purge_once():
                    pass
        except StateError as error:
            with self.lock:
                if self._is_purger():
                    log.error("erased records are still in the store's files: %s", error)
                    self._purge_failure = error
                    self._end_purging()

    def _purge_once(self) -> bool:
        """Do the purges that are owed now. Return whether there may be more to do."""
        with self.lock:
            if not self._is_purger():
                return False
            notes, self._owed = self._owed, set()
            database = self._open()
            self._compacting.acquire()
        try:
            _compact(database, notes)
        finally:
            self._compacting.release()
        with self.lock:
            if not self._is_purger():
                return False
            # MANIFEST and LOG name the first and last keys of old files. Opening replaces both.
            self._release()
            self._database = self._connect()
            # A note that is owed again stands for an erasure that came after the compaction began.
            for note in notes - self._owed:
                self._database.delete(note)
            if not self._owed:
                self._end_purging()
            return bool(self._owed)

    def _is_purger(self) -> bool:
        return self._purger is threading.current_thread()

    def _end_purging(self) -> None:
        self._purger = None
        self._purge_ended.notify_all()

    def _abandon_purges(self) -> None:
        """Stop the purger from using the database. The stored notes stay as they are."""
        if self._purger is not None and self._database is not None:
            self._database.cancel_all_background(False)
        with self._compacting:
            self._owed = set()
            self._purge_failure = None
            self._end_purging()

    def _raise_purge_failure(self) -> None:
        if (failure := self._purge_failure) is not None:
            raise type(failure)(*failure.args)

    def _release(self) -> None:
        database = self._database
        self._database = None
        if database is not None:
            # A database that has failed fails to flush too. The changelog holds all that it does.
            with suppress(Exception):
                database.close()

    def _first_keys(self) -> dict[int, bytes]:
        found: dict[int, bytes] = {}
        while first := self._from(_PARTITION.pack(max(found, default=-1) + 1), b"", 1):
            key = first[0][0]
            found[_PARTITION.unpack_from(key)[0]] = key[_PARTITION.size :]
        return found

    def _from(self, start: bytes, prefix: bytes, count: int) -> list[tuple[bytes, bytes]]:
        found: list[tuple[bytes, bytes]] = []
        with self._using() as database:
            cursor = database.iter()
            try:
                cursor.seek(start)
                while len(found) < count and cursor.valid():
                    if not (key := cursor.key()).startswith(prefix):
                        break
                    found.append((key, cursor.value()))
                    cursor.next()
                cursor.status()
            finally:
                del cursor  # a live iterator would keep the database locked after close
        return found

    def _open(self) -> Rdict:
        if self._database is None:
            if self._is_closed:
                raise StateError(f"the store in {self.directory} has been closed")
            self._database = self._connect()
            try:
                self._owe([] if self._read_only else self._stored_notes())
            except StateError:
                self._release()
                raise
        return self._database

    def _connect(self) -> Rdict:
        access = AccessType.read_only() if self._read_only else AccessType.read_write()
        return Rdict(str(self.directory / "rocksdb"), _options(self._memory_mb), access_type=access)

    def _stored_notes(self) -> list[bytes]:
        return [
            _purge_note(partition, prefix)
            for partition in self._first_keys()
            for prefix, _ in self.scan(partition, PURGE)
        ]

    @contextmanager
    def _using(self) -> Iterator[Rdict]:
        with self.lock, self._explaining():
            yield self._open()

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except StateError:
            raise
        except Exception as error:  # rocksdict raises plain Exception, with RocksDB's status text
            text = str(error)
            if any(sign in text for sign in ("Corruption", "No such file", "Invalid argument")):
                raise StoreDamagedError(
                    f"the store in {self.directory} is damaged: {text}"
                ) from None
            raise StateError(
                f"the store in {self.directory} failed: {text}. Nothing is lost, as Kafka holds "
                "the state: free some disk space or mend the folder, and start again"
            ) from None


def place(partition: int, prefix: bytes) -> bytes:
    return _PARTITION.pack(partition) + prefix


def _purge_note(partition: int, prefix: bytes) -> bytes:
    """The key that says a purge is owed. It is written with the deletions, so a crash keeps it."""
    return place(partition, PURGE + prefix)


def _compact(database: Rdict, notes: Collection[bytes]) -> None:
    """Rewrite the files that hold the keys which the notes name. This releases the GIL."""
    # A file that is merely moved to the last level would keep its deleted keys.
    thorough = CompactOptions()
    thorough.set_bottommost_level_compaction(BottommostLevelCompaction.force_optimized())
    errors = database.property_int_value("rocksdb.background-errors")
    database.flush()
    for note in notes:
        first = note[: _PARTITION.size] + note[_PARTITION.size + len(PURGE) :]
        database.compact_range(first, first + b"\xff\xff", thorough)
    if database.property_int_value("rocksdb.background-errors") != errors:
        # `compact_range` reports no error. After most kinds, the next write is refused with it.
        database.put(next(iter(notes)), b"")
        raise OSError("a compaction failed, and the file rocksdb/LOG says why")
    # Closing flushes too, but holds the lock. This leaves it little to do.
    database.flush()


def _lock(directory: Path) -> IO[str]:
    """RocksDB has its own lock, but this one also covers the time of a rebuild."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        lock = (directory / "lock").open("a")
    except OSError as error:
        raise StateError(
            f"the state folder {directory} cannot be written ({error.strerror}): "
            "mend that, or set state.directory"
        ) from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        lock.close()
        raise StateError(
            f"another process is using the state folder {directory}: "
            "give each process its own state.directory"
        ) from None
    return lock


def _options(memory_mb: float) -> Options:
    # The block cache has three sevenths of the memory, and each of two memtables has two.
    seventh = int(memory_mb * _MB / 7)
    table = BlockBasedOptions()
    table.set_block_cache(Cache(3 * seventh))
    # Most reads of a student's record on a problem find nothing, and the filter says so at once.
    table.set_bloom_filter(10, False)
    # Indexes and filters share the cache, in small parts. Whole, they would evict each other.
    table.set_cache_index_and_filter_blocks(True)
    table.set_index_type(BlockBasedIndexType.two_level_index_search())
    table.set_partition_filters(True)
    table.set_pin_top_level_index_and_filter(True)
    table.set_pin_l0_filter_and_index_blocks_in_cache(True)
    options = Options(raw_mode=True)  # without raw mode, rocksdict would pickle
    options.create_if_missing(True)
    options.set_block_based_table_factory(table)
    # The newest files are read most and soon rewritten, so compressing them would not pay.
    options.set_compression_per_level([DBCompressionType.none(), DBCompressionType.lz4()])
    options.set_write_buffer_size(2 * seventh)
    # In proportion to the memtables, or merging each few of them would rewrite a far larger level.
    options.set_target_file_size_base(4 * seventh)
    options.set_max_bytes_for_level_base(16 * seventh)
    options.set_memtable_prefix_bloom_ratio(0.03)
    options.set_memtable_whole_key_filtering(True)
    options.set_allow_concurrent_memtable_write(False)
    options.set_max_write_buffer_number(2)
    options.set_max_open_files(256)
    options.set_keep_log_file_num(1)
    return options
