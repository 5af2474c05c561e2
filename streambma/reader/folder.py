"""A reader's subfolder of `state.directory`."""

import logging
from contextlib import closing, suppress
from pathlib import Path

from streambma.errors import StateError
from streambma.kafka.changelog import may_miss_deletions
from streambma.store.rocks import Store

FOLDER = "reader"

log = logging.getLogger(__name__)


def delete_abandoned_copy(state_directory: Path) -> None:
    """Delete a reader's store that has lain unused for a day, as no erasure reaches it.

    Taking `http.port` out of a learner's settings leaves one. A reader would rebuild it anyway.
    """
    folder = state_directory / FOLDER
    with suppress(OSError, StateError):  # a reader is using it
        written_at = [file.stat().st_mtime for file in folder.glob("rocksdb/*")]
        if written_at and may_miss_deletions(max(written_at)):
            with closing(Store(folder)) as store:
                store.destroy()
            log.info("deleted the store in %s, which no reader has used for a day", folder)
