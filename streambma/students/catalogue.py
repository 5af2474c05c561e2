"""The problems that a course may offer, laid out for ranking them all."""

import threading
from dataclasses import dataclass, replace
from itertools import count, filterfalse

import numpy as np
from cachetools import LRUCache, cached

from streambma.inference.arrays import Floats, Ints
from streambma.students.bank import MOST_PROBLEMS_CACHED, NO_LISTING, Listing, cached_size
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
    others = tuple(filterfalse(bank.skills.__contains__, keys))
    pairs = zip(keys_with_skills, skills, strict=True)
    first_skills = tuple((key, skill) for key, skill in pairs if not bank.skills.get(key))
    # The first answer to one of the bank's problems changes only `sources`, and is a common event.
    lay_out = _lay_out if bank is NO_LISTING else _cached_layout
    layout = lay_out(others, first_skills, bank)
    sources = np.full(len(layout.problems) + 1, -1)  # the last place takes the retired problems
    sources[[layout.rows.get(key, -1) for key in keys]] = np.arange(len(keys))
    return replace(layout, sources=sources[:-1])


def _lay_out(
    others: tuple[bytes, ...], first_skills: tuple[tuple[bytes, bytes], ...], bank: Listing
) -> Catalogue:
    """A catalogue without `sources`, of the bank's problems and these others."""
    active = filterfalse(bank.retired.__contains__, (*bank.skills, *others))
    listed = sorted(active, key=lambda key: key[:-1])  # which sorts as the name does
    skill_of = dict(first_skills)
    numbers: dict[str, int] = {}
    own = [bank.skills.get(key) or skill_of.get(key, b"").decode() for key in listed]
    cell_of = [numbers.setdefault(cell, len(numbers)) for cell in own]
    cells = list(numbers)
    return Catalogue(
        problems=names_of(listed),
        skills=[cells[number] for number in cell_of],
        rows=dict(zip(listed, count(), strict=False)),
        sources=np.empty(0, np.int64),
        cells=cells,
        cell_of=np.array(cell_of, np.int64),
        ratings=np.array([bank.ratings.get(key, 0.0) for key in listed]) if bank.ratings else None,
    )


_cached_layout = cached(LRUCache(MOST_PROBLEMS_CACHED, _cached_size), lock=threading.Lock())(
    _lay_out
)
