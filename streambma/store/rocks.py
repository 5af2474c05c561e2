"""The RocksDB database of one process: a local copy of its changelog partitions."""

import fcntl
import shutil
import struct
import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from os.path import commonprefix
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
from streambma.store.keys import LEFTOVER, PURGE, erased_prefixes

# None deletes a key.
Changes: TypeAlias = Mapping[bytes, bytes | None]

_PARTITION = struct.Struct(">I")
_MB = 1 << 20
_SCAN_PART = 4_096


class StoreDamagedError(StateError):
    """The local copy cannot be trusted. Rebuilding it from the changelog loses nothing."""


class Store:
    """Keys of one partition share a prefix, so one write batch can cover several partitions."""

    def __init__(self, directory: Path, *, read_only: bool = False) -> None:
        """A read-only store is a snapshot, and may be opened while a service runs on the folder."""
        self.directory = directory
        # Held by whatever changes or closes the database. Readers on other threads take it too.
        self.lock = threading.RLock()
        self._read_only = read_only
        self._database: Rdict | None = None
        self._may_owe_purges = True  # an earlier process may have died amid one
        if read_only and not (directory / "rocksdb").is_dir():
            raise StateError(f"there is no store in {directory}: check state.directory")
        self._folder_lock = None if read_only else _lock(directory)

    def has_run(self) -> bool:
        return (self.directory / "rocksdb").is_dir()

    def instance(self) -> str:
        """A name that stays with this folder, so that a restart can end its open transaction."""
        path = self.directory / "instance"
        try:
            return uuid.UUID(path.read_text()).hex
        except (OSError, ValueError):
            name = uuid.uuid4().hex
            with self._explaining():
                path.write_text(name)
            return name

    def read(
        self, partition: int, keys: Sequence[bytes], prefix: bytes = b""
    ) -> list[bytes | None]:
        return self.read_placed(list(map(place(partition, prefix).__add__, keys)))

    def read_placed(self, keys: list[bytes]) -> list[bytes | None]:
        """Keys of any partitions, each after its `place`."""
        with self._explaining():
            return cast(list[bytes | None], self._open().get(cast(Any, keys)))

    def read_near(self, partition: int, keys: Sequence[bytes], prefix: bytes) -> list[bytes | None]:
        """As `read`, for keys that begin alike. Where few such exist, a scan costs far less."""
        start = place(partition, prefix)
        common = start + (commonprefix(keys) or b"")  # noqa: RUF071 (these are no paths)
        if len(near := self._from(common, common, len(keys))) == len(keys):
            return self.read(partition, keys, prefix)
        return list(map({key[len(start) :]: value for key, value in near}.get, keys))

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
        """The partitions of which it holds anything."""
        found: list[int] = []
        while first := self._from(_PARTITION.pack(found[-1] + 1 if found else 0), b"", 1):
            found += _PARTITION.unpack_from(first[0][0])
        return found

    def write(self, changes: Mapping[int, Changes]) -> None:
        """Apply all the changes, or none. What they erase also leaves the files."""
        batch = WriteBatch(raw_mode=True)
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
                self._owe_purge(batch, partition, erased)
        self._apply(batch)

    def clear(self, partition: int) -> None:
        first = _PARTITION.pack(partition)
        end = _PARTITION.pack(partition + 1)
        if self._from(first, first, 1):
            batch = WriteBatch(raw_mode=True)
            batch.delete_range(first, end)
            self._owe_purge(batch, partition, b"")
            self._apply(batch)

    def purge(self, partition: int, prefix: bytes) -> None:
        """Rewrite the files that hold deleted keys with this prefix, so that no trace stays."""
        batch = WriteBatch(raw_mode=True)
        self._owe_purge(batch, partition, prefix)
        self._apply(batch)

    def destroy(self) -> None:
        """Delete the database. The next use begins an empty one."""
        self._release()
        shutil.rmtree(self.directory / "rocksdb", ignore_errors=True)

    def close(self) -> None:
        self._release()
        if self._folder_lock is not None:
            self._folder_lock.close()

    def _is_swept(self, partition: int, changes: Changes, home: bytes) -> bool:
        return any([changes.get(LEFTOVER + home), *self.read(partition, [LEFTOVER + home])])

    def _owe_purge(self, batch: WriteBatch, partition: int, prefix: bytes) -> None:
        """The note is stored with the deletions, so a crash cannot leave them unpurged."""
        batch.put(_PARTITION.pack(partition) + PURGE + prefix, b"")
        self._may_owe_purges = True

    def _apply(self, batch: WriteBatch) -> None:
        with self.lock:
            with self._explaining():
                self._open().write(batch)
            if self._may_owe_purges:
                self._purge_owed()
                self._may_owe_purges = False

    def _purge_owed(self) -> None:
        owed = [
            (_PARTITION.pack(partition), prefix)
            for partition in self.partitions()
            for prefix, _ in self.scan(partition, PURGE)
        ]
        if not owed:
            return
        # A file that is merely moved to the last level would keep its deleted keys.
        thorough = CompactOptions()
        thorough.set_bottommost_level_compaction(BottommostLevelCompaction.force_optimized())
        with self._explaining():
            self._open().flush()
            for start, prefix in owed:
                self._open().compact_range(start + prefix, start + prefix + b"\xff\xff", thorough)
            # MANIFEST and LOG name the first and last keys of old files. Opening replaces both.
            self._release()
            for start, prefix in owed:
                self._open().delete(start + PURGE + prefix)

    def _release(self) -> None:
        database = self._database
        self._database = None
        if database is not None:
            # A database that has failed fails to flush too. The changelog holds all that it does.
            with self.lock, suppress(Exception):
                database.close()

    def _from(self, start: bytes, prefix: bytes, count: int) -> list[tuple[bytes, bytes]]:
        found: list[tuple[bytes, bytes]] = []
        with self._explaining():
            cursor = self._open().iter()
            try:
                cursor.seek(start)
                while len(found) < count and cursor.valid() and cursor.key().startswith(prefix):
                    found.append((cursor.key(), cursor.value()))
                    cursor.next()
                cursor.status()
            finally:
                del cursor  # a live iterator would keep the database locked after close
        return found

    def _open(self) -> Rdict:
        if self._database is None:
            access = AccessType.read_only() if self._read_only else AccessType.read_write()
            self._database = Rdict(str(self.directory / "rocksdb"), _options(), access_type=access)
        return self._database

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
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


def _options() -> Options:
    table = BlockBasedOptions()
    table.set_block_cache(Cache(48 * _MB))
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
    options.set_write_buffer_size(32 * _MB)
    options.set_memtable_prefix_bloom_ratio(0.03)
    options.set_memtable_whole_key_filtering(True)
    options.set_allow_concurrent_memtable_write(False)
    options.set_max_write_buffer_number(2)
    options.set_max_open_files(256)
    options.set_keep_log_file_num(1)
    return options
