"""What a course is given: answers and ranking requests, already checked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from streambma.inference.arrays import Floats, Ints
from streambma.inference.terms import Predictor

DEFAULT_COURSE = "default"
USUAL_RANGE = (0.6, 0.8)  # of the wanted chance of success
# Between the skills of an answer that has several, as in DataShop's exports.
SKILL_SEPARATOR = "~~"


def split_skills(cell: str) -> list[str]:
    """An answer's distinct skills, in the order of their names. Without any, the unnamed one."""
    if SKILL_SEPARATOR not in cell:
        return [cell]
    return sorted(set(cell.split(SKILL_SEPARATOR)) - {""}) or [""]


@dataclass(frozen=True)
class Attempts:
    """Students meeting problems, column by column. An unknown identifier is the empty string.

    `supplied` has one row for each attempt, and one value for each supplied predictor.
    `times` are milliseconds since 1970, or NaN where one is missing.
    Attempts of several courses have `scopes`: for each, what the keys of its records begin with.
    `ratings` are authors' difficulties, in standard deviations of the bank, and 0 without one.
    """

    students: Sequence[str]
    problems: Sequence[str]
    skills: Sequence[str]
    supplied: Floats
    times: Floats | None = None
    scopes: Sequence[bytes] = ()
    ratings: Floats | None = None

    @classmethod
    def joined(cls, parts: Sequence["Attempts"], scopes: Sequence[bytes] = ()) -> "Attempts":
        return cls(
            [name for part in parts for name in part.students],
            [name for part in parts for name in part.problems],
            [name for part in parts for name in part.skills],
            np.concatenate([part.supplied for part in parts]),
            np.concatenate([part.known_times() for part in parts]),
            scopes,
        )

    def __len__(self) -> int:
        return len(self.supplied)

    def take(self, positions: Ints) -> "Attempts":
        at = positions.tolist()
        students, problems, skills = (
            [names[i] for i in at] for names in (self.students, self.problems, self.skills)
        )
        times = None if self.times is None else self.times[positions]
        scopes = self.scopes and [self.scopes[i] for i in at]
        ratings = None if self.ratings is None else self.ratings[positions]
        return Attempts(
            students, problems, skills, self.supplied[positions], times, scopes, ratings
        )

    def first_of_each(self) -> Ints | None:
        """Where each problem first comes with its skills and values. None if none comes twice."""
        if len(set(self.problems)) == len(self):
            return None
        firsts: dict[object, int] = {}
        for at, same in enumerate(zip(self.problems, self.skills, strict=True)):
            firsts.setdefault((*same, self.supplied[at].tobytes()), at)
        return np.fromiter(firsts.values(), np.int64)

    def translated(self, source: Sequence[Predictor], target: Sequence[Predictor]) -> "Attempts":
        """The attempts with `target`'s supplied values, matched by name. An unknown one is NaN."""
        if source == target:
            return self
        supplied = np.full((len(self), len(target)), np.nan)
        for (at, given), (to, wanted) in product(enumerate(source), enumerate(target)):
            if given.name != wanted.name or bool(given.levels) != bool(wanted.levels):
                continue
            values = self.supplied[:, at]
            if not wanted.levels:
                supplied[:, to] = values
            for level in set(given.levels) & set(wanted.levels):
                supplied[values == given.levels.index(level), to] = wanted.levels.index(level)
        return replace(self, supplied=supplied)

    def scoped(self, keys: list[bytes]) -> list[bytes]:
        """One key for each attempt, as a key of its own course."""
        return list(map(bytes.__add__, self.scopes, keys)) if self.scopes else keys

    def known_times(self) -> Floats:
        """A copy of the times, all NaN if there are none."""
        return np.full(len(self), np.nan) if self.times is None else self.times.copy()


class Responses(NamedTuple):
    """Attempts, whether each was right, and their event ids if they have any."""

    attempts: Attempts
    correct: Floats
    event_ids: Sequence[str] = ()

    @classmethod
    def joined(cls, parts: Sequence["Responses"], scopes: Sequence[bytes] = ()) -> "Responses":
        if len(parts) == 1 and not scopes:
            return parts[0]
        return cls(
            Attempts.joined([part.attempts for part in parts], scopes),
            np.concatenate([part.correct for part in parts]),
            [name for part in parts for name in part.event_ids or [""] * len(part.correct)],
        )


@dataclass(frozen=True)
class Request:
    """Candidate problems for one student, and the range of success that is wanted."""

    request_id: str
    student: str
    candidates: Attempts
    wanted: tuple[float, float]
