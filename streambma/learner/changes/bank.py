"""Set entries of a course's bank, all in one transaction.

Each part but the last waits in the store, under a key prefix of its own that changes no result.
If the last part never comes, they are swept away like those of a restore.
"""

import logging
import time

from streambma.course.bank import require_bank, set_bank
from streambma.errors import SettingsError
from streambma.learner.posteriors import PosteriorPublisher
from streambma.learner.state.draft import PartitionDraft
from streambma.learner.state.pending import PendingBatch
from streambma.learner.state.schedule import LearningCost
from streambma.settings.sections import Settings
from streambma.store import keys
from streambma.store.metadata import PARTS_KEPT_S, GarbageMarker, Reply
from streambma.students.bank import BANK
from streambma.students.records import prefixed
from streambma.wire.bank import BankDecoder, BankPart
from streambma.wire.rejection import Reason, RejectedError

_NOT_YET = (
    " The course is still served by its earlier edition, so its rankings will follow the bank "
    "only after the takeover."
)

log = logging.getLogger(__name__)


class BankSetter:
    def __init__(self, settings: Settings, posteriors: PosteriorPublisher) -> None:
        self._edition = settings.chosen_edition
        self._posteriors = posteriors
        self.decoder = BankDecoder()

    def answer_probe(self, draft: PartitionDraft, probe_id: str) -> None:
        draft.write({keys.REPLY: Reply(probe_id, self._refusal()).encode()})

    def apply(self, draft: PartitionDraft, part: BankPart, pending: PendingBatch) -> None:
        """Keep a part, or at the last one set all their entries and reply.

        It must follow the course's other work in the micro-batch, with the course still in memory.
        """
        if part.part < part.parts:
            _keep(draft, part)
            return
        try:
            reply = Reply(part.id, None, self._set(draft, part, pending))
        except Exception as error:
            reply = Reply(part.id, str(draft.isolate(part.course, error)))
            log.warning("a bank for the course %r was refused: %s", part.course, reply.refusal)
        draft.write({keys.REPLY: reply.encode()})

    def _refusal(self) -> str | None:
        try:
            require_bank(self._edition)
        except SettingsError as error:
            return f"the service cannot take it: {error}"
        return None

    def _set(self, draft: PartitionDraft, last: BankPart, pending: PendingBatch) -> str:
        parts = [*filter(None, map(self.decoder.decode, _take_kept(draft, last))), last]
        if refusal := self._refusal():
            raise RejectedError(Reason.OTHER_SETTINGS, refusal)
        if len(parts) != last.parts:
            text = f"{len(parts):,} of its {last.parts:,} parts are here: repeat the command"
            raise RejectedError(Reason.BAD_VALUE, text)
        entries = {name: one for part in parts for name, one in part.decoded_entries().items()}
        name = last.course
        if is_new := not draft.has_course(name):
            draft.require_room()
        opened = draft.course(name)
        counts = set_bank(opened.estimators.courses, entries)
        first_posterior = self._posteriors.make_now(opened.course) if is_new else None
        # This empties the answer log too, whose answers would be replayed under the new bank.
        draft.write(opened.flush())
        if first_posterior:
            draft.note_learning(name, LearningCost())
            partition = draft.partition
            self._posteriors.publish_now(partition, name, first_posterior, LearningCost(), pending)
        log.info("the course %r has been given a bank. %s", name, counts)
        return str(counts) + _NOT_YET * (not opened.course.predictors.edition.has_bank)


def copy_bank(draft: PartitionDraft, source: bytes, target: bytes) -> None:
    """Copy the bank under one key prefix to another."""
    records = draft.state.scan(keys.RECORDS + source + BANK)
    draft.write(prefixed(keys.RECORDS + target + BANK, records))


def _key_prefix(part: BankPart) -> bytes:
    return keys.course_prefix(part.course, f"bank-{part.id}")


def _keep(draft: PartitionDraft, part: BankPart) -> None:
    key_prefix = _key_prefix(part)
    marker = GarbageMarker(part.part, time.time() + PARTS_KEPT_S)
    draft.allow_lineages()
    draft.write({keys.CHECKPOINTS + key_prefix + b"%d" % part.part: part.encode()})
    draft.write({keys.GARBAGE + key_prefix: marker.encode()})


def _take_kept(draft: PartitionDraft, last: BankPart) -> list[bytes]:
    """Remove the earlier parts from the store, and return them."""
    key_prefix = _key_prefix(last)
    if kept := draft.state.scan(keys.CHECKPOINTS + key_prefix):
        draft.write(prefixed(keys.CHECKPOINTS + key_prefix, dict.fromkeys(kept)))
        draft.write({keys.GARBAGE + key_prefix: None})
    return list(kept.values())
