"""Tell a course its problems."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from streambma.course.course import Course
from streambma.course.editions import EDITIONS, Edition
from streambma.errors import SettingsError
from streambma.students.bank import Bank
from streambma.students.bank_entry import Entry
from streambma.students.student_model import StudentModel


class BankCounts(NamedTuple):
    """What became of the problems that a table named. The revised ones are among the changed."""

    added: int
    changed: int
    revised: int
    unchanged: int

    def __str__(self) -> str:
        revised = f" ({self.revised:,} with a new revision)" if self.revised else ""
        return (
            f"Problems in the bank: {self.added:,} added, {self.changed:,} changed{revised}, "
            f"{self.unchanged:,} as they were."
        )


def require_bank(edition: Edition) -> None:
    """Refuse an edition that has no bank."""
    if not edition.has_bank:
        first = min(number for number, one in EDITIONS.items() if one.has_bank)
        raise SettingsError(
            f"a bank needs edition {first}, and this is edition {edition.number}: choose edition "
            f"{first} (for a course that exists, see docs/guides/changing-the-model.md)"
        )


def set_bank(estimators: Sequence[Course], entries: Mapping[str, Entry]) -> BankCounts:
    """Replace these problems' entries, and make the course unsure of those that are revised.

    `estimators` are the course, and while it changes its model also the one that will take over.
    """
    done = Bank(estimators[0].records).set(entries)
    histories = {type(history := course.history): history for course in reversed(estimators)}
    for history in histories.values() if done.revised else ():
        if isinstance(history, StudentModel):
            history.revise(done.revised)
    added, changed, revised = map(len, done)
    return BankCounts(added, changed, revised, len(entries) - added - changed)
