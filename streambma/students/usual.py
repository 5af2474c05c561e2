"""Each skill's usual problem, on which mastery is the forecast: the average of its problems."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from streambma.inference.arrays import Floats, Ints
from streambma.students import effects
from streambma.students.catalogue import Catalogue
from streambma.students.effects import EffectTable
from streambma.students.events import split_skills

_NO_DOUBT = 1e-12  # a variance


class UsualProblems:
    """One for each cell of skills. Each problem counts the same, however often it is answered.

    `problems` are the records that the catalogue was made from.
    """

    def __init__(
        self,
        table: EffectTable,
        course: Floats,
        catalogue: Catalogue,
        problems: Collection[bytes],
        cells: Sequence[str],
    ) -> None:
        self._table = table
        self._priors = table.priors(course)
        self._catalogue = catalogue
        self._count = len(cells)
        self._asked, self._known = _sharing_a_skill(cells, catalogue.cells)
        records = table.fields(effects.PROBLEM, [*problems, table.blanks[effects.PROBLEM]])
        self._problems = records[catalogue.sources]
        self._sizes = np.maximum(self._sums(np.ones(len(self._problems))), 1)
        ratings = np.zeros(len(self._problems)) if catalogue.ratings is None else catalogue.ratings
        self._rated = table.rating_effect(course) * ratings  # each problem's prior mean

    def records(self) -> list[bytes]:
        """Their records as problems. The doubt that is left is the doubt about the average."""
        table = self._table
        usual = self._blanks(effects.PROBLEM)
        for effect in table.of_kind(effects.PROBLEM):
            means, variances = table.moments(effect, self._problems, self._priors)
            if effect == table.level(effects.PROBLEM):
                means += self._rated * variances / self._priors[effect]
            doubts = np.maximum(self._sums(variances) / self._sizes**2, _NO_DOUBT)
            table.set_moments(effect, usual, self._priors, self._sums(means) / self._sizes, doubts)
        return list(map(np.ndarray.tobytes, usual))

    def records_of_student(self) -> list[bytes]:
        """A student's records on them: not yet answered, and with no knack for any."""
        unseen = self._blanks(effects.ON_PROBLEM)
        for effect in self._table.of_kind(effects.ON_PROBLEM):
            self._table.set_moments(effect, unseen, self._priors, np.zeros(self._count), _NO_DOUBT)
        return list(map(np.ndarray.tobytes, unseen))

    def hidden_variances(self, answers: Floats) -> Floats:
        """How much of a student may be hidden, after so many answers on each cell's skills.

        If problems are matched to students, everyone does about as well on every problem, and as
        much of the students' spread is hidden as of the problems'. So where problems look more
        alike than usual, the shortfall is doubt about the student, until they have tried them all.
        """
        level = self._table.level(effects.PROBLEM)
        shown = self._priors[level] + (np.mean(self._rated**2) if len(self._rated) else 0.0)
        shortfall = max(self._table.effects[level].variance - shown, 0.0)
        return np.asarray(shortfall * (1 - 1 / self._sizes) ** (answers + 1))

    def _blanks(self, kind: int) -> Floats:
        return self._table.fields(kind, [self._table.blanks[kind]] * self._count)

    def _sums(self, values: Floats) -> Floats:
        """Sum a value of each problem over the problems of each cell's skills."""
        of_known = np.bincount(self._catalogue.cell_of, values, len(self._catalogue.cells))
        return np.bincount(self._asked, of_known[self._known], self._count).astype(np.float64)


def _sharing_a_skill(asked: Sequence[str], known: Sequence[str]) -> Ints:
    """The places of each pair of cells, one asked and one known, for each skill that they share."""
    known_with: defaultdict[str, list[int]] = defaultdict(list)
    for place, cell in enumerate(known):
        for skill in split_skills(cell):
            known_with[skill].append(place)
    pairs = [
        (place, other)
        for place, cell in enumerate(asked)
        for skill in split_skills(cell)
        for other in known_with[skill]
    ]
    return np.array(pairs, np.int64).reshape(-1, 2).T
