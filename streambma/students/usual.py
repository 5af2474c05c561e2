"""A skill's usual problem, on which mastery is the forecast: the average of its problems."""

from collections.abc import Collection, Sequence

import numpy as np
from scipy.sparse import csr_array

from streambma.inference.arrays import Floats
from streambma.students import effects
from streambma.students.catalogue import Catalogue
from streambma.students.effects import EffectTable
from streambma.students.events import split_skills

_NO_DOUBT = 1e-12  # a variance


def usual_problems(
    table: EffectTable,
    course: Floats,
    catalogue: Catalogue,
    problems: Collection[bytes],
    cells: Sequence[str],
) -> dict[int, list[bytes]]:
    """For each cell of skills, the record of its usual problem, and a student's record on that.

    `problems` are the records that the catalogue was made from. Each problem counts the same,
    however often it has been answered. The doubt that is left is the doubt about the average.
    """
    priors = table.priors(course)
    blank = table.blanks[effects.PROBLEM]
    records = table.fields(effects.PROBLEM, [*problems, blank])[catalogue.sources]
    weights = _weights(catalogue, cells)
    squares = weights.power(2)
    usual = table.fields(effects.PROBLEM, [blank] * len(cells))
    for effect in table.of_kind(effects.PROBLEM):
        means, variances = table.moments(effect, records, priors)
        if effect == table.level(effects.PROBLEM) and catalogue.ratings is not None:
            means += _rating_effect(table, course) * catalogue.ratings * variances / priors[effect]
        doubts = np.maximum(squares @ variances, _NO_DOUBT)
        table.set_moments(effect, usual, priors, weights @ means, doubts)
    unseen = table.fields(effects.ON_PROBLEM, [table.blanks[effects.ON_PROBLEM]] * len(cells))
    for effect in table.of_kind(effects.ON_PROBLEM):
        table.set_moments(effect, unseen, priors, np.zeros(len(cells)), _NO_DOUBT)
    kinds = {effects.PROBLEM: usual, effects.ON_PROBLEM: unseen}
    return {kind: list(map(np.ndarray.tobytes, rows)) for kind, rows in kinds.items()}


def _rating_effect(table: EffectTable, course: Floats) -> float:
    priors = table.priors(course)
    rated = (at for at, effect in enumerate(table.effects) if effect.input == effects.RATING)
    return float(sum(table.moments(effect, course, priors)[0] for effect in rated))


def _weights(catalogue: Catalogue, cells: Sequence[str]) -> csr_array:
    """A row for each cell, which averages over the problems that have any of its skills."""
    numbers: dict[str, int] = {}

    def skills_of(some: Sequence[str]) -> tuple[list[int], list[int]]:
        pairs = [(row, skill) for row, cell in enumerate(some) for skill in split_skills(cell)]
        columns = [numbers.setdefault(skill, len(numbers)) for _, skill in pairs]
        return [row for row, _ in pairs], columns

    pairs = [(len(some), skills_of(some)) for some in (cells, catalogue.cells)]
    asked, known = (
        csr_array((np.ones(len(places[0])), places), (count, len(numbers)))
        for count, places in pairs
    )
    shared = asked @ known[catalogue.cell_of].T
    return csr_array(shared.multiply(1 / np.maximum(shared.sum(axis=1), 1)[:, None]))
