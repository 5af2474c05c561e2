"""Lay out the records that the student model needs for some attempts."""

import threading
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, chain, repeat
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from streambma.inference.arrays import Ints
from streambma.students import effects
from streambma.students.effects import EffectTable
from streambma.students.events import split_skills
from streambma.students.records import Layout, name_keys

_MOST_LAID_OUT = 40_000  # attempts, which take about 10 MB


class Placed(NamedTuple):
    """Where the records of each attempt begin in a batch.

    Attempt i has those of its skills in `of_skills[edges[i] : edges[i + 1]]`.
    """

    starts: Ints
    of_skills: Ints
    edges: Ints

    def take(self, attempts: Ints) -> "Placed":
        counts = np.diff(self.edges)[attempts]
        edges = np.concatenate([[0], np.cumsum(counts)])
        rows = np.repeat(self.edges[attempts] - edges[:-1], counts) + np.arange(edges[-1])
        return Placed(self.starts[attempts], self.of_skills[rows], edges)


@cached(LRUCache(_MOST_LAID_OUT, lambda made: len(made[1].starts) + 10), lock=threading.Lock())
def for_any_student(
    table: EffectTable, problems: tuple[str, ...], cells: tuple[str, ...]
) -> tuple[Layout, Placed]:
    """A tutor asks about the same problems for student after student."""
    return lay_out(table, [b""] * len(problems), problems, cells, ())


def lay_out(
    table: EffectTable,
    students: list[bytes],
    names: Sequence[str],
    cells: Sequence[str],
    scopes: Sequence[bytes],
) -> tuple[Layout, Placed]:
    """Each attempt has its student's prefix, its problem's name, its skills, and maybe a scope."""
    of_student, _, _, of_problem, of_skill, of_course = table.letters
    problems = name_keys(of_problem, names)
    skills = list(map(_skill_keys, repeat(of_skill), cells))
    keys = (
        [student + of_student for student in students],
        [student + one for student, own in zip(students, skills, strict=True) for one in own],
        list(map(bytes.__add__, students, problems)),
        list(map(bytes.__add__, scopes, problems)) if scopes else problems,
        [scope + one for scope, own in zip(scopes, skills, strict=True) for one in own]
        if scopes
        else list(chain.from_iterable(skills)),
        [scope + of_course for scope in scopes] or [of_course],
    )
    layout = Layout.of(keys, table.blanks)
    starts = np.zeros((len(students), len(keys)), np.int64)
    for kind in (effects.STUDENT, effects.ON_PROBLEM, effects.PROBLEM, effects.COURSE):
        starts[:, kind] = layout.starts[kind]
    of_skills = np.column_stack([layout.starts[effects.ON_SKILL], layout.starts[effects.SKILL]])
    edges = np.fromiter(accumulate(map(len, skills), initial=0), np.int64)
    return layout, Placed(starts, of_skills, edges)


@lru_cache(4_096)
def _skill_keys(letter: bytes, cell: str) -> list[bytes]:
    return name_keys(letter, split_skills(cell))
