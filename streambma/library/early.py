"""Let `OnlineBMA` learn text columns whose levels nobody has named.

A small first batch cannot show every level. So the early rows are kept, and are learnt again when a
level appears: the result is then the same however the rows were batched.
"""

from collections.abc import Sequence

import numpy as np

from streambma.inference.arrays import Floats
from streambma.inference.terms import Predictor
from streambma.ingest.frames.inputs import Frame, texts_in

MAX_ROWS = 20_000


class EarlyRows:
    """The first rows that were learnt, kept in case a factor gains a level.

    `guessed` names the factors that may still gain a level. A row is values, then an answer.
    """

    def __init__(self, guessed: Sequence[str], rows: Floats) -> None:
        self.guessed = list(guessed)
        self._batches = [rows]
        self._count = len(rows)

    @property
    def rows(self) -> Floats:
        return np.vstack(self._batches)

    def add(self, values: Floats, answers: Floats) -> None:
        if not self.guessed:
            return
        self._count += len(values)
        if self._count <= MAX_ROWS:
            self._batches.append(np.column_stack([values, answers]))
        else:
            self.guessed = []
            self._batches = [np.empty((0, values.shape[1] + 1))]

    def widened(self, predictors: Sequence[Predictor], frame: Frame) -> tuple[Predictor, ...]:
        """The predictors, with any further levels that the frame shows."""
        return tuple(
            Predictor(old.name, tuple(sorted({*old.levels, *texts_in(column)})))
            if old.name in self.guessed
            else old
            for old, column in zip(predictors, frame.columns, strict=True)
        )

    def recoded(self, before: Sequence[Predictor], after: Sequence[Predictor]) -> "EarlyRows":
        """The same rows, with each level at its new position."""
        rows = self.rows
        for at, (old, new) in enumerate(zip(before, after, strict=True)):
            if old != new:
                positions = [new.levels.index(level) for level in old.levels]
                rows[:, at] = np.take(positions, rows[:, at].astype(int))
        return EarlyRows(self.guessed, rows)
