"""A partition's manifest, and when it must be written."""

import logging
import zlib

from streambma.course.specification import differences
from streambma.inference.options import Options
from streambma.store import keys
from streambma.store.manifest import MANIFEST_EVERY, Manifest
from streambma.students.records import Changes

log = logging.getLogger(__name__)


class PartitionManifest:
    def __init__(self, wanted: Manifest) -> None:
        self._wanted = wanted
        self.now = wanted
        self._stored: Manifest | None = None
        self._records_since = MANIFEST_EVERY

    @property
    def is_outdated(self) -> bool:
        """Whether the stored manifest must be replaced. An unused partition has none."""
        return self._stored is not None and self._stored is not self.now

    def load(self, value: bytes | None, where: str, *, migrate: bool) -> None:
        self._stored = stored = None if value is None else Manifest.decode(value)
        self.now = (
            self._wanted.following(stored, where, migrate=migrate) if stored else self._wanted
        )
        self._records_since = MANIFEST_EVERY
        if stored and self.is_outdated:
            log.info("migrating a partition: %s", differences(stored.shape, self.now.shape))

    def checksum(self, options: Options) -> int:
        """A checksum of all the settings on which a settled posterior depends."""
        has_changed = any(shape != self.now.shape for shape in self.now.former)
        return zlib.crc32(f"{options!r}{self._wanted.shape if has_changed else ''}".encode())

    def unwritten(self) -> Changes:
        return {} if self._stored is self.now else {keys.MANIFEST: self.now.encode()}

    def is_due_again(self, records: int) -> bool:
        """Whether so many further records would leave it too far from the changelog's end."""
        return self._records_since + records > MANIFEST_EVERY

    def note_commit(self, manifest: Manifest, changes: Changes) -> None:
        self._stored = self.now = manifest
        self._records_since = 0 if keys.MANIFEST in changes else self._records_since + len(changes)
