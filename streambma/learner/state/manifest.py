"""A partition's manifest, and when it must be written."""

import logging
import zlib

from streambma.course.specification import differences
from streambma.inference.options import Options
from streambma.store import keys
from streambma.store.manifest import MANIFEST_EVERY, Manifest
from streambma.store.open_course import Changes

log = logging.getLogger(__name__)


class PartitionManifest:
    def __init__(self, wanted: Manifest) -> None:
        self._wanted = wanted
        self.now = wanted
        self._stored: Manifest | None = None
        self._records_since = MANIFEST_EVERY

    @property
    def is_outdated(self) -> bool:
        """An unused partition has none, and is bound to no settings."""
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
        """Of all the settings that a settled posterior speaks of."""
        has_changed = any(shape != self.now.shape for shape in self.now.former)
        return zlib.crc32(f"{options!r}{self._wanted.shape if has_changed else ''}".encode())

    def allow_lineages(self) -> None:
        if not self.now.former:
            self.now = self.now.with_lineages()

    def unwritten(self) -> Changes:
        return {} if self._stored is self.now else {keys.MANIFEST: self.now.encode()}

    def repeat_in(self, changes: Changes) -> None:
        """One that has changed is no longer the first record, so it stays near the end instead."""
        is_due = keys.MANIFEST in changes or self._records_since + len(changes) > MANIFEST_EVERY
        if changes and self.now.former and is_due:
            changes.pop(keys.MANIFEST, None)
            changes[keys.MANIFEST] = self.now.encode()

    def note_commit(self, changes: Changes) -> None:
        self._stored = self.now
        self._records_since = 0 if keys.MANIFEST in changes else self._records_since + len(changes)
