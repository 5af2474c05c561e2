"""Apply an erasure's work record to the courses of its partition."""

from dataclasses import dataclass, field

from streambma.learner.state.output import BatchOutput
from streambma.learner.state.partition import Partition
from streambma.store import keys
from streambma.store.answer_log import names_any
from streambma.store.open_course import Changes
from streambma.students.history import student_prefix
from streambma.wire.work import Work


@dataclass
class PartitionErasure:
    partition: Partition
    work: Work
    id: str | None  # None if the command expects no receipt
    found_in: list[str] = field(default_factory=list)

    def stored_courses(self, output: BatchOutput) -> list[str]:
        """The courses in which earlier micro-batches have left a history to erase."""
        names = [self.work.course] if self.work.course else sorted(self.partition.course_names())
        return [
            name
            for name in names
            for home in self._homes(name, output)
            if self._stored_keys(home) or self._is_logged(home, {})
        ]

    def apply_to_leftovers(self, output: BatchOutput) -> None:
        """State that awaits its sweep, or the end of its restore."""
        for home in self.partition.leftovers():
            name = keys.course_at(home)
            is_wanted = self.work.course in ("", name) and home not in self._homes(name, output)
            if is_wanted and (found := self._stored_keys(home)):
                self._delete(home, found, output)

    def apply(self, course: str, output: BatchOutput) -> None:
        """If the micro-batch has updated the course, that must still be in memory."""
        changes = self.partition.changes_in(output)
        for home in self._homes(course, output) if self.work.course in ("", course) else ():
            prefixes = self._prefixes(home)
            stored = self._stored_keys(home)
            is_new = any(key.startswith(prefixes) for key in changes)
            if not (stored or is_new or self._is_logged(home, changes)):
                continue
            changes.update(self._fold_journal(course, home, changes))
            found = stored + [key for key in changes if key.startswith(prefixes)]
            self._delete(home, found, output)
            self.found_in.append(course)

    def _delete(self, home: bytes, found: list[bytes], output: BatchOutput) -> None:
        """Deleting the home's bare prefix has every copy of the store rewrite its files."""
        self.partition.changes_in(output).update(dict.fromkeys([*found, keys.RECORDS + home]))

    def _homes(self, course: str, output: BatchOutput) -> list[bytes]:
        """The one that the course uses, or none if there is no such course."""
        exists = self.partition.has_course(course)
        return [self.partition.home(course, output)] if exists else []

    def _prefixes(self, home: bytes) -> tuple[bytes, ...]:
        return tuple(keys.RECORDS + home + student_prefix(one) for one in self.work.erasures)

    def _stored_keys(self, home: bytes) -> list[bytes]:
        return [key for prefix in self._prefixes(home) for key in self.partition.scan(prefix)]

    def _log(self, home: bytes, changes: Changes) -> Changes:
        prefix = keys.log_prefix(home)
        new = {key: value for key, value in changes.items() if key.startswith(prefix)}
        return {**self.partition.scan(prefix), **new}

    def _is_logged(self, home: bytes, changes: Changes) -> bool:
        entries = filter(None, self._log(home, changes).values())
        return any(names_any(entry, self.work.erasures) for entry in entries)

    def _fold_journal(self, course: str, home: bytes, changes: Changes) -> Changes:
        """A course that cannot be opened must not keep a history from being erased."""
        self.partition.touched.add(course)
        try:
            opened = self.partition.course(course)
            for estimator in opened.succession.courses:
                estimator.fold_journal()
            return opened.flush()
        except Exception as error:
            self.partition.isolate(course, error)
            log = self._log(home, changes).items()
            return {key: None for key, entry in log if names_any(entry or b"", self.work.erasures)}
