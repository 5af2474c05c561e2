"""Find supplied predictors that describe a skill, and not an answer."""

from dataclasses import replace

import numpy as np

from streambma.inference.terms import Predictor
from streambma.students.events import Attempts
from streambma.students.history import History
from streambma.students.records import Layout, RecordBatch, Records, name_keys, pack

# Alone, the key of the course's findings. Before a skill's name, that of its first values.
_KEY = b"V"
_LATER_KEY = b"W%d."  # the same, for an estimator after the first
_ENOUGH_REPEATS = 30
# The rows of the findings. Each has a value for each predictor.
_REPEATS, _VARIES_WITHIN, _LEAST, _GREATEST = range(4)


class SkillLevelCheck:
    """Finds supplied predictors that have only one value for each skill.

    Such a predictor can stand in for whatever else sets those skills apart. BIC takes answers as
    independent, so its PIP is overconfident.
    """

    def __init__(
        self,
        records: Records,
        supplied: tuple[Predictor, ...],
        estimator: int = 1,
        history: History | None = None,
    ) -> None:
        """With the course's history, an answer has the skills that the bank gives it."""
        self._history = history
        self._key = _LATER_KEY % estimator if estimator > 1 else _KEY
        self._records = records
        self._names = [predictor.name for predictor in supplied]
        (stored,) = records.read([self._key])
        blank = pack(np.repeat([0.0, 0.0, np.inf, -np.inf], len(supplied)).tolist())
        self._findings = np.frombuffer(stored or blank, "<f8").reshape(4, len(supplied))

    def update(self, attempts: Attempts, run: slice) -> None:
        """Take in this run of the attempts."""
        if not self._names or self._findings[_VARIES_WITHIN].all():
            return
        findings = self._findings = self._findings.copy()  # a copy of this check keeps its own
        own = replace(attempts.take(np.arange(run.start, run.stop)), scopes=())
        own = self._history.with_bank(own) if self._history else own
        named = own.take(np.flatnonzero(list(map(bool, own.skills))))
        if not len(named):
            return
        width = len(self._names)
        layout = Layout.of([name_keys(self._key, named.skills)], [pack([np.nan] * width)])
        batch = RecordBatch(self._records, layout)
        firsts = batch.fields.reshape(-1, width)
        skills = layout.starts[0] // width
        is_new = np.isnan(firsts[:, 0])
        firsts[is_new] = named.supplied[np.unique(skills, return_index=True)[1][is_new]]
        findings[_REPEATS] += len(named) - is_new.sum()
        findings[_VARIES_WITHIN] += (named.supplied != firsts[skills]).sum(axis=0)
        findings[_LEAST] = np.minimum(findings[_LEAST], named.supplied.min(axis=0))
        findings[_GREATEST] = np.maximum(findings[_GREATEST], named.supplied.max(axis=0))
        if is_new.any():
            batch.write(kinds=1)
        self._records.write({self._key: pack(findings.ravel().tolist())})

    def warnings(self) -> list[str]:
        repeats, varies_within, least, greatest = self._findings
        found = (repeats >= _ENOUGH_REPEATS) & (varies_within == 0) & (least < greatest)
        if not found.any():
            return []
        names = ", ".join(self._names[at] for at in np.flatnonzero(found))
        return [
            f"constant within each skill, so the PIP is overconfident for: {names}. The evidence "
            "is the number of skills, but BIC counts every answer"
        ]
