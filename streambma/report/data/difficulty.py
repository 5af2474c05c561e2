"""How hard each skill or problem is, with allowance for who answered it.

An answer's log odds are the student's proficiency plus the item's easiness. Easiness has a normal
prior whose mean and variance are learnt from all items (empirical Bayes), so an item with few
answers stays near the usual one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from streambma.inference.arrays import Floats, Ints
from streambma.students.intervals import LogOdds

# The variance of one student's own log odds on one item. It makes that student's answers alike,
# so that forty answers from one student tell less than one each from forty.
_OWN_VARIANCE = 0.4
# Easiness's variance is drawn toward 1, with the weight of this many items.
_PRIOR_ITEMS = 2
_STEPS = 30


@dataclass(frozen=True)
class Difficulty:
    """`mean`, `lower` and `upper` are of the chance that an average student is right."""

    name: str
    answers: int
    share_right: float
    mean: float
    lower: float
    upper: float


def hardest_first(
    items: Sequence[str], students: Ints, proficiencies: Floats, answers: Floats, level: float
) -> list[Difficulty]:
    """By the interval's upper end, so that only what is surely hard comes first.

    The first four arguments have an entry for each answer. An average student's proficiency is 0.
    """
    if not items:
        return []
    names, item_of = numbered(items)
    log_odds = _easiness(item_of, students, proficiencies, answers)
    counts = np.bincount(item_of)
    shares = np.bincount(item_of, answers) / counts
    numbers = np.column_stack([shares, log_odds.means, log_odds.interval(level)])
    rows = zip(names, counts.tolist(), numbers.tolist(), strict=True)
    found = [Difficulty(name, count, *values) for name, count, values in rows]
    return sorted(found, key=lambda one: (one.upper, one.name))


def numbered(names: Sequence[str]) -> tuple[list[str], Ints]:
    """The distinct names, and the place of each given name among them."""
    place = {name: at for at, name in enumerate(dict.fromkeys(names))}
    return list(place), np.fromiter(map(place.__getitem__, names), np.int64, len(names))


def _easiness(item_of: Ints, students: Ints, proficiencies: Floats, answers: Floats) -> LogOdds:
    """Newton's steps for the items, in turn with updates of their prior."""
    _, firsts, pair_of = np.unique(
        item_of * (students.max() + 1) + students, return_index=True, return_inverse=True
    )
    item_of_pair = item_of[firsts]
    easiness = np.zeros(item_of.max() + 1)
    prior_mean = 0.0
    prior_variance = 1.0
    for _ in range(_STEPS):
        chances = expit(proficiencies + easiness[item_of])
        scores = np.bincount(pair_of, answers - chances)
        information = np.bincount(pair_of, chances * (1 - chances))
        weights = 1 / (1 + _OWN_VARIANCE * information)
        variances = 1 / (np.bincount(item_of_pair, weights * information) + 1 / prior_variance)
        pull = (easiness - prior_mean) / prior_variance
        steps = variances * (np.bincount(item_of_pair, weights * scores) - pull)
        easiness += steps.clip(-1, 1)
        # One more item at 0 keeps the mean finite when every answer is right.
        prior_mean = float(easiness.sum() / (len(easiness) + 1))
        squares = float(((easiness - prior_mean) ** 2 + variances).sum())
        prior_variance = (squares + _PRIOR_ITEMS) / (len(easiness) + _PRIOR_ITEMS)
    return LogOdds.of(easiness, variances)
