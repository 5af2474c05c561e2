"""Apply an erasure's work record to the courses of its partition."""

from dataclasses import dataclass, field

from streambma.learner.state.draft import PartitionDraft
from streambma.store import keys
from streambma.store.answer_log import names_any
from streambma.students.history import student_prefix
from streambma.students.records import Changes
from streambma.wire.work import Work


@dataclass
class PartitionErasure:
    draft: PartitionDraft
    work: Work
    id: str | None  # None if the command expects no receipt
    found_in: list[str] = field(default_factory=list)

    def stored_courses(self) -> list[str]:
        """The courses in which earlier micro-batches have left a history to erase."""
        names = [self.work.course] if self.work.course else sorted(self.draft.course_names())
        return [
            name
            for name in names
            for home in self._homes(name)
            if self._stored_keys(home) or self._logged_keys(home)
        ]

    def apply_to_leftovers(self) -> None:
        """Erase from the state that awaits its sweep, or the end of its restore."""
        for home in self.draft.partition.leftovers():
            name = keys.course_at(home)
            is_wanted = self.work.course in ("", name) and home not in self._homes(name)
            if is_wanted and (found := self._stored_keys(home)):
                self._delete(home, found)

    def apply(self, course: str) -> None:
        """Erase from one course. If the micro-batch has updated it, it must still be in memory."""
        for home in self._homes(course) if self.work.course in ("", course) else ():
            stored = self._stored_keys(home)
            if stored or self._drafted_keys(home) or self._logged_keys(home):
                self.draft.write(self._fold_journal(course, home))
                self._delete(home, stored + self._drafted_keys(home))
                self.found_in.append(course)

    def _delete(self, home: bytes, found: list[bytes]) -> None:
        """Delete the keys, and the bare prefix, which has each store rewrite its files."""
        self.draft.write(dict.fromkeys([*found, keys.RECORDS + home]))

    def _homes(self, course: str) -> list[bytes]:
        """The home that the course uses, or none if there is no such course."""
        return [self.draft.home(course)] if self.draft.has_course(course) else []

    def _prefixes(self, home: bytes) -> tuple[bytes, ...]:
        return tuple(keys.RECORDS + home + student_prefix(one) for one in self.work.erasures)

    def _stored_keys(self, home: bytes) -> list[bytes]:
        stored = self.draft.partition.stored
        return [prefix + rest for prefix in self._prefixes(home) for rest in stored.scan(prefix)]

    def _drafted_keys(self, home: bytes) -> list[bytes]:
        prefixes = self._prefixes(home)
        return [key for key in self.draft.state.changes if key.startswith(prefixes)]

    def _logged_keys(self, home: bytes) -> list[bytes]:
        """The entries of the answer log that name one of the students."""
        prefix = keys.log_prefix(home)
        log = self.draft.state.scan(prefix).items()
        return [prefix + rest for rest, entry in log if names_any(entry, self.work.erasures)]

    def _fold_journal(self, course: str, home: bytes) -> Changes:
        """Empty the course's journal and log. If it cannot be opened, just drop the log entries."""
        try:
            opened = self.draft.course(course)
            for estimator in opened.succession.courses:
                estimator.fold_journal()
            return opened.flush()
        except Exception as error:
            self.draft.isolate(course, error)
            return dict.fromkeys(self._logged_keys(home))
