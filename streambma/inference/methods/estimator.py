"""The interface that every method offers."""

import hashlib
from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from streambma.errors import NotReadyError
from streambma.inference.arrays import Floats, State, Stored
from streambma.inference.methods.shared.summary import next_refresh
from streambma.inference.options import Options
from streambma.inference.posterior.average import Posterior
from streambma.inference.priors import CoefficientPriors
from streambma.inference.space import ModelSpace
from streambma.inference.terms import Design


class Estimator(ABC):
    """Learns rows in order. What it reports depends on that order, never on their batching.

    `name` only seeds the draws, so that two courses do not share their Monte Carlo error.
    """

    def __init__(self, design: Design, options: Options, name: str) -> None:
        self.design = design
        self.options = options
        self._name = name
        self.space = ModelSpace(design, options)
        self.priors = CoefficientPriors(design, options)

    @property
    @abstractmethod
    def n(self) -> int:
        """The number of rows learnt."""

    @abstractmethod
    def learn(self, rows: Floats, answers: Floats) -> None:
        """Learn expanded rows, already checked to be finite, and their answers of 0 or 1."""

    @abstractmethod
    def posterior(self, *, settled: bool = True) -> Posterior:
        """The posterior now. Asking changes nothing. Raises NotReadyError if there is none."""

    @abstractmethod
    def state(self) -> State:
        """All that must be kept. The arrays are the estimator's own: copy them before learning."""

    @abstractmethod
    def restore(self, state: Stored) -> None:
        """Take over the state of an estimator with the same design and options."""

    def kept_rows(self) -> Floats:
        """The expanded rows that it holds whole. A sample is all but sure to hold the extremes."""
        return np.empty((0, self.design.width))

    def next_forecast(self) -> int:
        """The row count at which a posterior taken now is worth replacing.

        That is the next refresh. While refreshes are only a few rows apart, it is up to the fourth.
        """
        following = partial(next_refresh, width=self.design.width, half_life=self.options.half_life)
        at = following(self.n)
        for _ in range(3):
            if following(at) <= self.n + min(self.n // 4, 512):
                at = following(at)
        return min(at, self.n + 2048)

    def _seed(self) -> int:
        return _seed_of(int(self.options.seed), self._name, self.n)

    def _search_seed(self, n: int) -> int:
        # Unlike the draws, PIPs do not depend on the name.
        return _seed_of(int(self.options.seed), n)

    def _require_rows(self, needed: int) -> None:
        if self.n < needed:
            raise NotReadyError(f"a posterior needs {needed:,} rows, and there are {self.n:,}")


def _seed_of(*parts: object) -> int:
    return int.from_bytes(hashlib.blake2b(ascii(parts).encode(), digest_size=8).digest())
