"""Tell a course of the service its problems, and wait for the learner's reply."""

from collections.abc import Mapping

from streambma.client.courses.change import CourseChange
from streambma.course.bank import set_bank
from streambma.errors import BrokerError, StateError
from streambma.library.course_file import SavedCourse
from streambma.students.bank_entry import Entry
from streambma.wire.bank import BANK_PROBE_HEADER, bank_parts
from streambma.wire.work import WorkCodec

_UNCHANGED = "nothing is changed"


class BankChange(CourseChange):
    """It takes effect after every answer that was sent before it began, and whole or not at all."""

    def set(self, entries: Mapping[str, Entry]) -> str:
        """Returns what the learner says that it has done."""
        self._require_willing_learner()
        *earlier, last = bank_parts(self._id, self._name, entries)
        if earlier:
            self._work.send((self._partition, part.encode()) for part in earlier)
        self._work.begin_waiting()
        late = (
            f"the bank is queued, but the service has not taken it in {self._work.timeout:g} s. "
            "It will when it runs and has caught up. It is safe to repeat this command"
        )
        reply = self._ask(last.encode(), {}, late)
        if reply and reply.refusal:
            raise StateError(f"{_UNCHANGED}: {reply.refusal}")
        if reply is None or reply.outcome is None:
            raise BrokerError("the service's reply is gone. It is safe to repeat this command")
        return reply.outcome

    def _require_willing_learner(self) -> None:
        self._work.await_earlier_events(so_far=_UNCHANGED)
        (empty,) = WorkCodec(self._clients.settings.chosen_predictors).encode("")
        late = f"{_UNCHANGED}: the service has not answered within {self._work.timeout:g} s"
        if (reply := self._ask(empty, {BANK_PROBE_HEADER: self._id}, late)) is None:
            raise BrokerError(
                f"{_UNCHANGED}: the course's learner is of a release without banks, or has other "
                "predictors than these settings. Upgrade every learner, and give this command "
                "their settings"
            )
        if reply.refusal:
            raise StateError(f"{_UNCHANGED}: {reply.refusal}")


def with_bank(saved: SavedCourse, entries: Mapping[str, Entry]) -> SavedCourse:
    """The saved course, as if it had then been told these entries."""
    held = saved.active()
    set_bank([held.course], entries)
    return SavedCourse.of(held, saved.columns)
