"""The problems that a course has seen, laid out for ranking them all."""

import threading
from dataclasses import dataclass

import numpy as np
from cachetools import LRUCache, cached

from streambma.inference.arrays import Floats, Ints
from streambma.students.events import Attempts, split_skills
from streambma.students.records import names_of

_MOST_PROBLEMS_KEPT = 60_000


@dataclass(frozen=True)
class Catalogue:
    """A course's problems in the order of their names, each with its first answer's skills."""

    problems: list[str]
    skills: list[str]
    rows: dict[bytes, int]  # by the problem's `name_key`
    sources: Ints  # each one's place among the keys that were given
    cells: list[str]  # the distinct values of `skills`
    cell_of: Ints
    ratings: Floats | None = None

    def attempts(self, model: Attempts) -> Attempts:
        """An attempt at each problem, otherwise like the one attempt of `model`."""
        count = len(self.problems)
        supplied = np.repeat(model.supplied, count, axis=0)
        times = np.repeat(model.known_times(), count)
        return Attempts([model.students[0]] * count, self.problems, self.skills, supplied, times)

    def rows_of(self, skill: str) -> Ints:
        has_it = [skill == cell or skill in split_skills(cell) for cell in self.cells]
        return np.flatnonzero(np.array(has_it, np.bool_)[self.cell_of])


@cached(LRUCache(_MOST_PROBLEMS_KEPT, lambda made: len(made.problems) + 1), lock=threading.Lock())
def catalogue_of(
    keys: tuple[bytes, ...], keys_with_skills: tuple[bytes, ...], skills: tuple[bytes, ...]
) -> Catalogue:
    """The catalogue of these records. It is cached, as they change only with a new problem."""
    names = names_of(keys)
    sources = sorted(range(len(names)), key=names.__getitem__)
    skill_of = dict(zip(keys_with_skills, skills, strict=True))
    numbers: dict[bytes, int] = {}
    cell_of = [numbers.setdefault(skill_of.get(keys[at], b""), len(numbers)) for at in sources]
    cells = [cell.decode() for cell in numbers]
    return Catalogue(
        problems=[names[at] for at in sources],
        skills=[cells[number] for number in cell_of],
        rows={keys[at]: row for row, at in enumerate(sources)},
        sources=np.array(sources, np.int64),
        cells=cells,
        cell_of=np.array(cell_of, np.int64),
    )
