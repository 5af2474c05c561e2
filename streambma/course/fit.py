"""What a course's rows add up to: the estimator, and the record of its predictions."""

import numpy as np

from streambma.course.predictions import ANSWER, MEAN, WIDTH
from streambma.course.quality import Quality
from streambma.course.trace import Correlations, Trace
from streambma.errors import NotReadyError
from streambma.inference.arrays import Floats, State, Stored, snapshot
from streambma.inference.methods.choice import make_estimator
from streambma.inference.options import Options
from streambma.inference.posterior.average import Posterior
from streambma.inference.terms import Design


class Fit:
    """A course's estimator, scores and trace, which catch up on the journal only when needed.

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
        """Learn the journal's new rows, which either all have a prediction or all lack one."""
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
        """The state to store. It is a checkpoint only just after `fold`."""
        return {k: v for part in self._parts for k, v in snapshot(part.state()).items()}
