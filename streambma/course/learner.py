"""What a course's rows add up to: the estimator, and the record of its predictions."""

import numpy as np

from streambma.course.quality import Quality
from streambma.course.trace import Correlations, Trace
from streambma.errors import NotReadyError
from streambma.inference.arrays import Floats, Ints, State, Stored, snapshot
from streambma.inference.methods.choice import make_estimator
from streambma.inference.options import Options
from streambma.inference.posterior.average import Posterior
from streambma.inference.terms import Design

# A journal's row is an expanded row, and then these. The last two are NaN without a prediction.
ANSWER = -3
MEAN = -2
WIDTH = -1


def unpredicted(rows: Floats, answers: Floats) -> tuple[Floats, Floats, Ints]:
    """A journal's rows, and room for each one's mean and interval, and for the N behind them."""
    entries = np.full((len(rows), rows.shape[1] - ANSWER), np.nan)
    entries[:, :ANSWER] = rows
    entries[:, ANSWER] = answers
    return entries, np.full((len(rows), 3), np.nan), np.zeros(len(rows), np.int64)


class Learner:
    """It begins at a checkpoint, and reads the journal only when someone needs it to.

    No result depends on when that is, and many rows at once cost far less than a few at a time.
    """

    def __init__(
        self, design: Design, options: Options, name: str, checkpoint: Stored | None = None
    ) -> None:
        self.estimator = make_estimator(design, options, name)
        self.quality = Quality()
        self.trace = Trace(len(design.terms))
        self.correlations = Correlations(design.width)
        self._parts = (self.estimator, self.quality, self.trace, self.correlations)
        if checkpoint is not None:
            for part in self._parts:
                part.restore(checkpoint)
        self.checkpoint_n = self.estimator.n

    def catch_up(self, journal: Floats) -> None:
        """A forecast is made for all of a journal's rows, or for none."""
        entries = journal[self.estimator.n - self.checkpoint_n :]
        if not len(entries):
            return
        answers = entries[:, ANSWER].copy()
        if not np.isnan(entries[0, MEAN]):
            self.quality.update(entries[:, MEAN], answers)
        self.estimator.learn(np.ascontiguousarray(entries[:, :ANSWER]), answers)

    def quick_posterior(self) -> Posterior | None:
        try:
            return self.estimator.posterior(settled=False)
        except NotReadyError:
            return None

    def fold(self, journal: Floats) -> Posterior | None:
        """Take in the whole journal, so that a new one can begin. Returns the quick posterior."""
        self.catch_up(journal)
        posterior = self.quick_posterior()
        pips = None if posterior is None else list(posterior.pips.values())
        self.checkpoint_n = self.estimator.n
        self.trace.update(self.checkpoint_n, pips, journal[:, WIDTH])
        self.correlations.update(journal)
        return posterior

    def checkpoint(self) -> State:
        """Only just after `fold`."""
        return {k: v for part in self._parts for k, v in snapshot(part.state()).items()}
