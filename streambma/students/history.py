"""What every way of deriving predictors from earlier answers has in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from streambma.inference.arrays import Flags, Floats, Ints
from streambma.students.bank import NO_LISTING, Bank, Listing
from streambma.students.catalogue import Catalogue, catalogue_of
from streambma.students.events import Attempts
from streambma.students.records import Records, name_key, name_keys

# A key is a letter and names. All records about one student begin with the same bytes, so that
# they can be found together.
STUDENT = b"s"
SKILL_OF = b"o"


def student_prefix(student: str) -> bytes:
    return STUDENT + name_key(student)


def is_student_key(key: bytes) -> bool:
    """Whether this is the key of a student's own record, of which each student has one."""
    return key.startswith(STUDENT) and key.count(b"\xff") == 1


@dataclass(frozen=True)
class Uncertainty:
    """For each attempt, the variance of its log odds, and the answers that stand behind it."""

    variances: Floats
    student_answers: Floats
    problem_answers: Floats

    def take(self, positions: Ints) -> "Uncertainty":
        return Uncertainty(*(column[positions] for column in vars(self).values()))


@dataclass(frozen=True)
class OwnForecast:
    """The logit of the student model's own forecast, and the variance from the course's effects.

    Those stand where the model average's coefficients do, so `Uncertainty` then leaves them out.
    """

    logits: Floats
    course_variances: Floats

    def take(self, positions: Ints | slice) -> "OwnForecast":
        return OwnForecast(self.logits[positions], self.course_variances[positions])


@dataclass(frozen=True)
class Derived:
    """A row of terms for each attempt. Only the student model knows how sure it is of them."""

    terms: Floats
    uncertainty: Uncertainty | None = None
    own: OwnForecast | None = None

    def take(self, positions: Ints) -> "Derived":
        uncertainty = self.uncertainty and self.uncertainty.take(positions)
        return Derived(self.terms[positions], uncertainty, self.own and self.own.take(positions))


class History(ABC):
    """Reads the records that a batch touches, runs through its answers, and writes them back."""

    terms: ClassVar[tuple[str, ...]]
    time_terms: ClassVar[tuple[str, ...]] = ()
    # Whether `Derived` has a forecast of its own, which needs no coefficients.
    speaks_first: ClassVar[bool] = False
    # The mean and standard deviation of a normal prior on each term's coefficient, if it has one.
    priors: ClassVar[Mapping[str, tuple[float, float]]] = {}
    # Whether the course's bank gives attempts their skills and ratings, and lists problems.
    has_bank: ClassVar[bool] = False
    # The letters of the records that all students share. The problems' comes first.
    shared_letters: ClassVar[tuple[bytes, ...]]

    def __init__(self, records: Records) -> None:
        self._records = records

    def catalogue(self) -> Catalogue:
        skills = self._records.scan(SKILL_OF)
        problems = self._records.scan(self.shared_letters[0])
        return catalogue_of(tuple(problems), tuple(skills), tuple(skills.values()), self._listing())

    def problems(self) -> list[str]:
        """The problems of the catalogue, in the order of their names."""
        return list(self.catalogue().problems)

    @abstractmethod
    def answers_of(self, student: str) -> int: ...

    def peek(self, attempts: Attempts) -> Derived:
        """The predictors of attempts that have no answer yet."""
        return self._run(self.with_bank(attempts), np.empty(0), problems_learn=False)

    def peek_all(self, catalogue: Catalogue, attempts: Attempts) -> Derived:
        """Peek at the attempts that this history's own catalogue has just given."""
        return self.peek(attempts)

    def advance(
        self, attempts: Attempts, answers: Floats, *, problems_learn: bool = True
    ) -> Derived:
        """The predictors of each attempt, from earlier answers alone. The answers are then kept."""
        attempts = self.with_bank(attempts)
        return self._run(attempts, np.array(answers, np.float64), problems_learn=problems_learn)

    def with_bank(self, attempts: Attempts) -> Attempts:
        """The attempts with the skills and ratings that the bank has for their problems."""
        return Bank(self._records).applied(attempts) if self.has_bank else attempts

    def with_known_skills(self, attempts: Attempts) -> Attempts:
        """Give each attempt the bank's skills, or its own, or else its problem's first answer's."""
        attempts = self.with_bank(attempts)
        if all(attempts.skills):
            return attempts
        known = self._records.read(name_keys(SKILL_OF, attempts.problems))
        skills = [
            own or (first or b"").decode()
            for own, first in zip(attempts.skills, known, strict=True)
        ]
        return replace(attempts, skills=skills)

    @abstractmethod
    def _run(self, attempts: Attempts, answers: Floats, *, problems_learn: bool) -> Derived:
        """Derive the attempts' predictors and record the answers. With none, no record changes."""

    def _listing(self) -> Listing:
        return Bank(self._records).listing() if self.has_bank else NO_LISTING

    def _note_skills(self, attempts: Attempts, problem_is_new: Flags) -> None:
        firsts = attempts.take(problem_is_new.nonzero()[0][::-1])
        keys = firsts.scoped(name_keys(SKILL_OF, firsts.problems))
        skill_of = dict(zip(keys, firsts.skills, strict=True))
        self._records.write({key: skill.encode() for key, skill in skill_of.items() if skill})
