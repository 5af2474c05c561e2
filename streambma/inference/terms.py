"""Terms, and the columns that stand for them."""

import difflib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from streambma.errors import InputError, SettingsError
from streambma.inference.arrays import Flags, Floats, Ints

MAX_TERMS = 200
MAX_COLUMNS = 300
# Larger than any measurement or clock reading, and small enough that its cube cannot overflow.
MAX_MAGNITUDE = 1e19
INTERCEPT = "intercept"


@dataclass(frozen=True)
class Predictor:
    """A number, or a factor if it has levels. The first level is the reference.

    `needs` names something that the answers may lack, and without which it is constant.
    """

    name: str
    levels: tuple[str, ...] = ()
    needs: str = ""

    def __post_init__(self) -> None:
        if len(set(self.levels)) < len(self.levels):
            raise SettingsError(f"the factor {self.name!r} names a level twice")

    @property
    def columns(self) -> list[str]:
        if not self.levels:
            return [self.name]
        # A factor of one level keeps one column, all zero, so that it is a constant like any other.
        return [f"{self.name}[{level}]" for level in self.levels[1:] or self.levels]


class Design:
    """The terms of an analysis: its predictors, then the interactions of pairs of them.

    A row of *values* has one entry for each predictor: a number, or the position of a level.
    Column 0 of an expanded row is the intercept, and term t has columns edges[t] to edges[t + 1].
    """

    def __init__(self, predictors: Sequence[Predictor], interactions: Sequence[str] = ()) -> None:
        self.predictors = tuple(predictors)
        self.terms = tuple(predictor.name for predictor in predictors)
        self.columns = [INTERCEPT, *(name for p in predictors for name in p.columns)]
        edges = np.cumsum([1, *(len(p.columns) for p in predictors)]).tolist()
        pairs = [self._parents(interaction) for interaction in interactions]
        self.terms += tuple(f"{self.terms[first]}:{self.terms[second]}" for first, second in pairs)
        widths = np.diff(edges).tolist()
        self.widths = np.array(widths + [widths[a] * widths[b] for a, b in pairs], np.int64)
        self._check_size()
        # For each column of an interaction: itself and the two columns that it is the product of.
        self.products: list[tuple[int, int, int]] = []
        for first, second in pairs:
            for a, b in product(
                range(*edges[first : first + 2]), range(*edges[second : second + 2])
            ):
                self.products.append((len(self.columns), a, b))
                self.columns.append(f"{self.columns[a]}:{self.columns[b]}")
            edges.append(len(self.columns))
        self.edges = np.array(edges, np.int64)
        self.parents = np.array([(-1, -1)] * len(predictors) + pairs, np.int64).reshape(-1, 2)
        self.term_of = np.concatenate([[-1], np.repeat(np.arange(len(self.terms)), self.widths)])
        self._check_names(pairs)

    @property
    def width(self) -> int:
        return len(self.columns)

    def term(self, name: str, setting: str) -> int:
        """The position of the term that a setting names."""
        if name not in self.terms:
            raise SettingsError(f"{setting} names {name!r}, {_unknown(name, self.terms)}")
        return self.terms.index(name)

    def coefficients(self, name: str, setting: str) -> range:
        """The columns that a setting names: all those of a term, or one level's."""
        if name not in self.terms and name in self.columns[1:]:
            column = self.columns.index(name, 1)
            return range(column, column + 1)
        term = self.term(name, setting)
        return range(self.edges[term], self.edges[term + 1])

    def columns_of(self, held: Flags) -> Ints:
        """The columns of the model that holds the flagged terms."""
        return np.flatnonzero(np.append(held, True)[self.term_of])

    def expand(self, values: Floats) -> Floats:
        """Rows of columns from rows of values. A value of NaN makes all its columns NaN."""
        rows = np.empty((len(values), self.width))
        rows[:, 0] = 1.0
        if not any(predictor.levels for predictor in self.predictors):
            rows[:, 1 : 1 + len(self.predictors)] = values
        else:
            for t, predictor in enumerate(self.predictors):
                low, high = self.edges[t : t + 2]
                value = values[:, t, None]
                if predictor.levels:
                    value = np.where(np.isnan(value), value, value == np.arange(1, high - low + 1))
                rows[:, low:high] = value
        for column, a, b in self.products:
            rows[:, column] = rows[:, a] * rows[:, b]
        return rows

    def _parents(self, interaction: str) -> tuple[int, int]:
        # A predictor's own name may hold a colon, so try each.
        for cut in (i for i, letter in enumerate(interaction) if letter == ":"):
            first = interaction[:cut].strip()
            second = interaction[cut + 1 :].strip()
            if first != second and first in self.terms and second in self.terms:
                return self.terms.index(first), self.terms.index(second)
        raise SettingsError(
            f"the interaction {interaction!r} must join two different predictors with a colon; "
            f"the predictors are {', '.join(self.terms)}"
        )

    def _check_size(self) -> None:
        if not self.terms:
            raise SettingsError("there are no predictors: choose at least one")
        if len(self.terms) > MAX_TERMS:
            raise InputError(f"{len(self.terms):,} terms are too many: the limit is {MAX_TERMS}")
        if (width := 1 + self.widths.sum()) > MAX_COLUMNS:
            widest = int(np.argmax(self.widths))
            raise InputError(
                f"{width:,} columns are too many: the limit is {MAX_COLUMNS}, "
                f"and {self.terms[widest]!r} alone has {self.widths[widest]:,}"
            )

    def _check_names(self, pairs: list[tuple[int, int]]) -> None:
        if len({frozenset(pair) for pair in pairs}) < len(pairs):
            raise SettingsError("an interaction is named twice")
        for names in (self.terms, self.columns):
            name, count = Counter(names).most_common(1)[0]
            if count > 1:
                also = " (the model adds its own)" if name == INTERCEPT else ""
                raise SettingsError(
                    f"the name {name!r} stands for two predictors{also}: rename one"
                )


def _unknown(name: str, known: Sequence[str]) -> str:
    near = difflib.get_close_matches(name, known, n=1)
    hint = f"did you mean {near[0]!r}?" if near else f"the terms are {', '.join(known)}"
    return f"which is not a term: {hint}"
