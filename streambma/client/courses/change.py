"""Have the service replace or delete a course's state, and wait for its reply."""

import secrets
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import cast

from streambma.client.courses.erased import read_erasures, without_erased
from streambma.client.work import WorkTopic
from streambma.errors import BrokerError, StateError
from streambma.inference.arrays import State
from streambma.kafka.clients import Clients
from streambma.kafka.reader import scan
from streambma.library.course_file import SavedCourse
from streambma.store import keys
from streambma.store.checkpoint import Checkpoint
from streambma.store.estimator import records_of
from streambma.store.journal import Journal
from streambma.store.metadata import Reply
from streambma.students.records import prefixed
from streambma.wire.changes import PROBE_HEADER, Action, Change
from streambma.wire.erasures import Entry, Erasure
from streambma.wire.work import WorkCodec, partition_of

_UNCHANGED = "nothing is changed"


class CourseChange:
    """It takes effect after every answer that was sent before it began."""

    def __init__(self, clients: Clients, name: str, timeout: float) -> None:
        self._clients = clients
        self._name = name
        self._id = secrets.token_hex(4)
        self._work = WorkTopic(clients, timeout)
        self._partition = partition_of(name, self._work.partitions)
        self._changelog = clients.settings.topics.name("changelog")

    def make(self, action: Action) -> None:
        self._prepare()
        self._finish(Change(self._id, self._name, action))

    def restore(self, saved: SavedCourse) -> int:
        """Returns how many erased students were left out."""
        self._prepare()
        erasures = read_erasures(self._clients)
        saved, erased = without_erased(saved, self._name, erasures)
        change = Change(self._id, self._name, "RESTORE", lineage=saved.lineage.encode())
        parts = list(change.parts_of(stored_records(saved)))
        self._work.send((self._partition, part.encode()) for part in parts)
        # An erasure that is recorded from now on follows the parts, and is applied to them.
        if _ids(read_erasures(self._clients)) != _ids(erasures):
            raise BrokerError(f"{_UNCHANGED}: a student was erased meanwhile. Repeat this command")
        self._work.begin_waiting()
        self._finish(replace(change, parts=len(parts)))
        return erased

    def _prepare(self) -> None:
        self._work.await_earlier_events(so_far=_UNCHANGED)
        (empty,) = WorkCodec(self._clients.settings.chosen_predictors).encode("")
        late = f"{_UNCHANGED}: the service has not answered within {self._work.timeout:g} s"
        if self._ask(empty, {PROBE_HEADER: self._id}, late) is None:
            raise BrokerError(
                f"{_UNCHANGED}: the course's member cannot change courses, or has other predictors "
                "than these settings. Upgrade every member, and give this command their settings"
            )

    def _finish(self, change: Change) -> None:
        late = (
            f"the change is queued, but the service has not made it in {self._work.timeout:g} s. "
            "It will when it runs and has caught up, and `streambma course list` then shows it"
        )
        if (reply := self._ask(change.encode(), {}, late)) is None:
            raise BrokerError("the service's reply is gone: see `streambma course list`")
        if reply.refusal:
            raise StateError(f"{_UNCHANGED}: {reply.refusal}")

    def _ask(self, value: bytes, headers: Mapping[str, str], late: str) -> Reply | None:
        clients = self._clients
        number = self._partition
        start = self._work.ends(self._changelog)[number]
        if not self._work.await_offsets(self._work.send([(number, value)], headers)):
            raise BrokerError(late)
        ends = {number: self._work.ends(self._changelog)[number]}
        with clients.explaining(f"read {self._changelog}"):
            messages = scan(clients, self._changelog, {number: start}, ends=ends)
            replies = [Reply.decode(m.value() or b"") for m in messages if m.key() == keys.REPLY]
        return next((reply for reply in reversed(replies) if reply.id == self._id), None)


def stored_records(saved: SavedCourse) -> dict[bytes, bytes]:
    """A saved course's keys and values as the store will hold them, less its key prefix."""
    records = prefixed(keys.RECORDS, saved.snapshot.records)
    for slot, snapshot in zip(saved.lineage.slots, (saved.snapshot, saved.shadow), strict=False):
        assert snapshot is not None
        state = cast(State | None, snapshot.checkpoint)
        own = records_of(state, snapshot.journal, Checkpoint(), Journal())
        records |= prefixed(keys.estimator_prefix(b"", slot.number), own)
    return cast(dict[bytes, bytes], records)


def _ids(entries: Iterable[Entry]) -> set[str]:
    return {one.id for one in entries if isinstance(one, Erasure)}
