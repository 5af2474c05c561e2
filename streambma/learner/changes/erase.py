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
            for key_prefix in self._key_prefixes(name)
            if self._stored_keys(key_prefix) or self._logged_keys(key_prefix)
        ]

    def apply_to_garbage(self) -> None:
        """Erase from the state that awaits its sweep, or the end of its restore."""
        for key_prefix in self.draft.partition.garbage():
            name = keys.course_at(key_prefix)
            is_wanted = self.work.course in ("", name) and key_prefix not in self._key_prefixes(
                name
            )
            if is_wanted and (found := self._stored_keys(key_prefix)):
                self._delete(key_prefix, found)

    def apply(self, course: str) -> None:
        """Erase from one course. If the micro-batch has updated it, it must still be in memory."""
        for key_prefix in self._key_prefixes(course) if self.work.course in ("", course) else ():
            stored = self._stored_keys(key_prefix)
            if stored or self._drafted_keys(key_prefix) or self._logged_keys(key_prefix):
                self.draft.write(self._fold_journal(course, key_prefix))
                self._delete(key_prefix, stored + self._drafted_keys(key_prefix))
                self.found_in.append(course)

    def _delete(self, key_prefix: bytes, found: list[bytes]) -> None:
        """Delete the keys, and the bare prefix, which has each store rewrite its files."""
        self.draft.write(dict.fromkeys([*found, keys.RECORDS + key_prefix]))

    def _key_prefixes(self, course: str) -> list[bytes]:
        """The key prefix that the course uses, or none if there is no such course."""
        return [self.draft.key_prefix(course)] if self.draft.has_course(course) else []

    def _prefixes(self, key_prefix: bytes) -> tuple[bytes, ...]:
        return tuple(keys.RECORDS + key_prefix + student_prefix(one) for one in self.work.erasures)

    def _stored_keys(self, key_prefix: bytes) -> list[bytes]:
        stored = self.draft.partition.stored
        return [
            prefix + rest for prefix in self._prefixes(key_prefix) for rest in stored.scan(prefix)
        ]

    def _drafted_keys(self, key_prefix: bytes) -> list[bytes]:
        prefixes = self._prefixes(key_prefix)
        return [key for key in self.draft.state.changes if key.startswith(prefixes)]

    def _logged_keys(self, key_prefix: bytes) -> list[bytes]:
        """The entries of the answer log that name one of the students."""
        prefix = keys.log_prefix(key_prefix)
        log = self.draft.state.scan(prefix).items()
        return [prefix + rest for rest, entry in log if names_any(entry, self.work.erasures)]

    def _fold_journal(self, course: str, key_prefix: bytes) -> Changes:
        """Empty the course's journal and log. If it cannot be opened, just drop the log entries."""
        try:
            opened = self.draft.course(course)
            for estimator in opened.estimators.courses:
                estimator.fold_journal()
            return opened.flush()
        except Exception as error:
            self.draft.isolate(course, error)
            return dict.fromkeys(self._logged_keys(key_prefix))
