"""The problems that a course may offer, laid out for ranking them all."""

import threading
from dataclasses import dataclass
from itertools import count, filterfalse

import numpy as np
from cachetools import LRUCache, cached

from streambma.inference.arrays import Floats, Ints
from streambma.students.bank import MOST_PROBLEMS_CACHED, Listing, cached_size
from streambma.students.events import Attempts, split_skills
from streambma.students.records import names_of


@dataclass(frozen=True)
class Catalogue:
    """The problems that have been answered or are in the bank, less the retired ones.

    They are in the order of their names. Each has the bank's skills, or else its first answer's.
    """

    problems: list[str]
    skills: list[str]
    rows: dict[bytes, int]  # by the problem's `name_key`
    sources: Ints  # each one's place among the keys that were given, or -1 if it has no record
    cells: list[str]  # the distinct values of `skills`
    cell_of: Ints
    ratings: Floats | None = None

    def attempts(self, model: Attempts) -> Attempts:
        """An attempt at each problem, otherwise like the one attempt of `model`."""
        size = len(self.problems)
        supplied = np.repeat(model.supplied, size, axis=0)
        times = np.repeat(model.known_times(), size)
        students = [model.students[0]] * size
        return Attempts(students, self.problems, self.skills, supplied, times, ratings=self.ratings)

    def rows_of(self, skill: str) -> Ints:
        has_it = [skill == cell or skill in split_skills(cell) for cell in self.cells]
        return np.flatnonzero(np.array(has_it, np.bool_)[self.cell_of])


def _cached_size(catalogue: Catalogue) -> int:
    return cached_size(len(catalogue.problems))


@cached(LRUCache(MOST_PROBLEMS_CACHED, _cached_size), lock=threading.Lock())
def catalogue_of(
    keys: tuple[bytes, ...],
    keys_with_skills: tuple[bytes, ...],
    skills: tuple[bytes, ...],
    bank: Listing,
) -> Catalogue:
    """The catalogue of these records. It is cached, as they change only with a new problem."""
    source_of = dict.fromkeys(bank.skills, -1) | dict(zip(keys, count(), strict=False))
    # Without its last byte, a key sorts as its name does.
    listed = sorted(filterfalse(bank.retired.__contains__, source_of), key=lambda key: key[:-1])
    skill_of = dict(zip(keys_with_skills, map(bytes.decode, skills), strict=True))
    numbers: dict[str, int] = {}
    own = [bank.skills.get(key) or skill_of.get(key, "") for key in listed]
    cell_of = [numbers.setdefault(cell, len(numbers)) for cell in own]
    cells = list(numbers)
    return Catalogue(
        problems=names_of(listed),
        skills=[cells[number] for number in cell_of],
        rows=dict(zip(listed, count(), strict=False)),
        sources=np.array([source_of[key] for key in listed], np.int64),
        cells=cells,
        cell_of=np.array(cell_of, np.int64),
        ratings=np.array([bank.ratings.get(key, 0.0) for key in listed]) if bank.ratings else None,
    )
