"""Apply a command's change to a course.

New state is stored beside the old, under a key prefix of its own. One transaction then points the
course's lineage there, so a fault at any step leaves the old state or the new, whole.
"""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace

from streambma.course.migration.lineage import Lineage, Slot
from streambma.course.specification import Shape, differences
from streambma.learner.changes.bank import copy_bank
from streambma.learner.posteriors import PosteriorPublisher
from streambma.learner.state.draft import PartitionDraft
from streambma.learner.state.partition import Partition, course_failure
from streambma.learner.state.pending import PendingBatch
from streambma.learner.state.schedule import LearningCost
from streambma.settings.sections import Settings
from streambma.store import keys
from streambma.store.metadata import PARTS_KEPT_S, GarbageMarker, Reply
from streambma.store.open_course import lineage_changes
from streambma.students.records import prefixed
from streambma.wire.changes import Change
from streambma.wire.rejection import Reason, RejectedError

log = logging.getLogger(__name__)


class Changer:
    def __init__(self, settings: Settings, posteriors: PosteriorPublisher) -> None:
        self._settings = settings
        self._posteriors = posteriors

    def apply(self, partition: Partition, change: Change, pending: PendingBatch) -> None:
        """Make the change, or refuse it. It must follow the course's other work in the batch."""
        draft = pending.draft(partition)
        refusal = None
        try:
            if draft.key_prefix(change.course) == _key_prefix(change):
                raise _refused("this change has been made already")
            if change.action == "PART":
                _store_part(draft, change)
                return
            self._replace(draft, change, pending)
        except Exception as error:
            refusal = str(course_failure(change.course, error))
            log.warning("a change to the course %r was refused: %s", change.course, refusal)
            if any(partition.stored.read([marker := keys.GARBAGE + _key_prefix(change)])):
                draft.write({marker: GarbageMarker().encode()})
        reply(draft, change.id, refusal)

    def _replace(self, draft: PartitionDraft, change: Change, pending: PendingBatch) -> None:
        name = change.course
        if not draft.has_course(name):
            if change.action != "RESTORE":
                raise _refused("there is no such course")
            draft.require_room()
        if change.action == "DELETE":
            self._retire(draft, name)
            draft.note_deletion(name)
            pending.posteriors.append((name.encode(), None, {}))
            log.info("deleting the course %r", name)
            return
        lineage = self._new_lineage(draft, change)
        opened = draft.partition.open(name, lineage)
        made = self._posteriors.make_now(opened.course)
        lineage = replace(lineage, restored_n=made.n)
        draft.allow_lineages(*lineage.editions(opened.records))
        if change.action == "RESET":  # the bank was told to the course, and not learnt by it
            copy_bank(draft, draft.key_prefix(name), _key_prefix(change))
        self._retire(draft, name)
        draft.write({keys.GARBAGE + _key_prefix(change): None, **lineage_changes(name, lineage)})
        self._posteriors.publish_now(draft.partition, name, made, LearningCost(), pending)
        draft.write({keys.LEARNT + name.encode(): None})
        log.info("replacing the course %r by a state of %d answers", name, made.n)

    def _retire(self, draft: PartitionDraft, name: str) -> None:
        """Leave the course's state to be swept. Its log goes now, as no erasure would see it."""
        draft.allow_lineages()
        if draft.has_course(name):
            key_prefix = draft.key_prefix(name)
            logged = keys.log_prefix(key_prefix)
            draft.write(prefixed(logged, dict.fromkeys(draft.state.scan(logged))))
            draft.write({keys.GARBAGE + key_prefix: GarbageMarker().encode()})
        draft.write({keys.REPLACED: b""})
        draft.note_replacement(name)
        self._posteriors.cancel(draft.partition, name)

    def _new_lineage(self, draft: PartitionDraft, change: Change) -> Lineage:
        wanted = self._settings.specification
        if change.action == "RESET":
            return Lineage(Slot(wanted.shape), generation=change.id)
        if (parts := _parts_stored(draft, change)) != change.parts:
            raise _refused(f"{parts:,} of its {change.parts:,} parts are here: repeat the command")
        lineage = Lineage.decode(change.lineage)
        shapes = draft.manifest.shapes
        if not self._settings.state.migrate and (misfit := misfit_of(lineage, shapes)):
            raise _refused(
                f"{misfit}. Make it with the service's settings, or run the service with "
                "state.migrate = true"
            )
        return replace(lineage, generation=change.id)


def misfit_of(lineage: Lineage, shapes: Sequence[Shape]) -> str | None:
    """How a saved course differs from the first shape, unless an estimator has one of them."""
    found = [differences(slot.shape, shape) for slot in lineage.slots for shape in shapes]
    return f"the file's model is not the service's: {found[0]}" if all(found) else None


def reply(draft: PartitionDraft, change_id: str, refusal: str | None) -> None:
    draft.write({keys.REPLY: Reply(change_id, refusal).encode()})


def _store_part(draft: PartitionDraft, change: Change) -> None:
    if any(key[:1] not in (keys.CHECKPOINTS, keys.RECORDS) for key in change.records):
        raise _refused("a part holds keys that are not a course's")
    key_prefix = _key_prefix(change)
    parts = _parts_stored(draft, change) + 1
    draft.allow_lineages()
    draft.write({key[:1] + key_prefix + key[1:]: value for key, value in change.records.items()})
    draft.write(
        {keys.GARBAGE + key_prefix: GarbageMarker(parts, time.time() + PARTS_KEPT_S).encode()}
    )


def _parts_stored(draft: PartitionDraft, change: Change) -> int:
    stored = draft.read(keys.GARBAGE + _key_prefix(change))
    return GarbageMarker.decode(stored).parts if stored else 0


def _key_prefix(change: Change) -> bytes:
    return keys.course_prefix(change.course, change.id)


def _refused(reason: str) -> RejectedError:
    return RejectedError(Reason.BAD_VALUE, reason)
