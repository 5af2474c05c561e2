"""Find the rows of a log that are copies of one answer, each with another of its skills."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from streambma.inference.arrays import Ints
from streambma.ingest.convert.ids import join_skills


def originals(
    keys: Iterable[Hashable | None], skills: Sequence[str], *, repeats: bool = True
) -> Ints:
    """For each row, the first row of its answer. A row whose key is None stands alone.

    Where an answer can be repeated under one key, as on one date, a skill that comes again
    begins the next answer.

    >>> originals("aaaab", ["x", "y", "x", "y", "x"]).tolist()
    [0, 0, 2, 2, 4]
    """
    firsts: dict[Hashable, int] = {}
    seen: Counter[Hashable] = Counter()
    found = np.arange(len(skills))
    for row, (key, skill) in enumerate(zip(keys, skills, strict=True)):
        if key is not None:
            seen[key, skill] += repeats
            found[row] = firsts.setdefault((key, seen[key, skill]), row)
    return found


def skills_with_copies(skills: Sequence[str], firsts: Ints) -> list[str]:
    """Each row's skills, with those of its copies."""
    joined = list(skills)
    for row in np.flatnonzero(firsts != np.arange(len(firsts))).tolist():
        joined[firsts[row]] = join_skills(joined[firsts[row]], skills[row])
    return joined
