"""Apply a command's change to a course.

New state is stored beside the old, under a home of its own. One transaction then points the
course's lineage there, so a fault at any step leaves the old state or the new, whole.
"""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace

from streambma.course.migration.lineage import Lineage, Slot
from streambma.course.specification import Shape, differences
from streambma.learner.posteriors import PosteriorPublisher
from streambma.learner.state.output import BatchOutput
from streambma.learner.state.partition import Partition, course_failure
from streambma.learner.state.schedule import Effort
from streambma.settings.sections import Settings
from streambma.store import keys
from streambma.store.metadata import Leftover, Reply
from streambma.store.open_course import lineage_changes
from streambma.wire.changes import Change
from streambma.wire.rejection import Reason, RejectedError

# The parts of a restore wait this long for its next record.
_PARTS_KEPT_S = 86_400

log = logging.getLogger(__name__)


class Changer:
    def __init__(self, settings: Settings, posteriors: PosteriorPublisher) -> None:
        self._settings = settings
        self._posteriors = posteriors

    def apply(self, partition: Partition, change: Change, output: BatchOutput) -> None:
        """After all else that the micro-batch has for the course. A refusal changes nothing."""
        refusal = None
        try:
            if partition.home(change.course, output) == _home(change):
                raise _refused("this change has been made already")
            if change.action == "PART":
                _store_part(partition, change, output)
                return
            self._replace(partition, change, output)
        except Exception as error:
            refusal = str(course_failure(change.course, error))
            log.warning("a change to the course %r was refused: %s", change.course, refusal)
            if (leftover := keys.LEFTOVER + _home(change)) in partition.scan(leftover):
                partition.changes_in(output)[leftover] = Leftover().encode()
        reply(partition, change.id, refusal, output)

    def _replace(self, partition: Partition, change: Change, output: BatchOutput) -> None:
        name = change.course
        if not partition.has_course(name):
            if change.action != "RESTORE":
                raise _refused("there is no such course")
            partition.require_room()
        if change.action == "DELETE":
            _retire(partition, name, output)
            partition.note_deletion(name, output)
            log.info("deleting the course %r", name)
            return
        lineage = self._new_lineage(partition, change, output)
        made = self._posteriors.make_now(partition.open(name, lineage).course)
        lineage = replace(lineage, restored_n=made.n)
        _retire(partition, name, output)
        changes = partition.changes_in(output)
        changes[keys.LEFTOVER + _home(change)] = None
        changes.update(lineage_changes(name, lineage))
        self._posteriors.publish_now(partition, name, made, Effort(), output)
        changes[keys.LEARNT + name.encode()] = None
        log.info("replacing the course %r by a state of %d answers", name, made.n)

    def _new_lineage(self, partition: Partition, change: Change, output: BatchOutput) -> Lineage:
        wanted = self._settings.specification
        if change.action == "RESET":
            return Lineage(Slot(wanted.shape), generation=change.id)
        if (parts := _parts_stored(partition, change, output)) != change.parts:
            raise _refused(f"{parts:,} of its {change.parts:,} parts are here: repeat the command")
        lineage = Lineage.decode(change.lineage)
        if not self._settings.state.migrate and (misfit := misfit_of(lineage, partition.shapes)):
            raise _refused(
                f"{misfit}. Make it with the service's settings, or run the service with "
                "state.migrate = true"
            )
        return replace(lineage, generation=change.id)


def misfit_of(lineage: Lineage, shapes: Sequence[Shape]) -> str | None:
    """How a saved course differs from the first shape, unless an estimator has one of them."""
    found = [differences(slot.shape, shape) for slot in lineage.slots for shape in shapes]
    return f"the file's model is not the service's: {found[0]}" if all(found) else None


def reply(partition: Partition, change_id: str, refusal: str | None, output: BatchOutput) -> None:
    partition.changes_in(output)[keys.REPLY] = Reply(change_id, refusal).encode()


def _store_part(partition: Partition, change: Change, output: BatchOutput) -> None:
    if any(key[:1] not in (keys.CHECKPOINTS, keys.RECORDS) for key in change.records):
        raise _refused("a part holds keys that are not a course's")
    home = _home(change)
    parts = _parts_stored(partition, change, output) + 1
    partition.allow_lineages(output)
    changes = partition.changes_in(output)
    changes.update({key[:1] + home + key[1:]: value for key, value in change.records.items()})
    changes[keys.LEFTOVER + home] = Leftover(parts, time.time() + _PARTS_KEPT_S).encode()


def _parts_stored(partition: Partition, change: Change, output: BatchOutput) -> int:
    stored = partition.read(keys.LEFTOVER + _home(change), output)
    return Leftover.decode(stored).parts if stored else 0


def _retire(partition: Partition, name: str, output: BatchOutput) -> None:
    """Leave the course's state to be swept. Its answer log goes now, as no erasure would see it."""
    partition.allow_lineages(output)
    changes = partition.changes_in(output)
    if partition.has_course(name):
        home = partition.home(name, output)
        logged = keys.log_prefix(home)
        unwritten = [key for key in changes if key.startswith(logged)]
        changes.update(dict.fromkeys([*partition.scan(logged), *unwritten]))
        changes[keys.LEFTOVER + home] = Leftover().encode()
    changes[keys.REPLACED] = b""
    partition.note_replacement(name, output)


def _home(change: Change) -> bytes:
    return keys.home_of(change.course, change.id)


def _refused(reason: str) -> RejectedError:
    return RejectedError(Reason.BAD_VALUE, reason)
