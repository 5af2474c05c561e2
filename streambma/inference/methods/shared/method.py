"""The `shared` method: one summary of the full model serves every model."""

from collections.abc import Callable
from functools import partial

import numpy as np

from streambma.inference.arrays import Flags, Floats, Models, State, Stored, Tracked
from streambma.inference.kernels.masks import look_up
from streambma.inference.likelihood import Fits, Likelihood, Quadratic, refuse_separation
from streambma.inference.methods.estimator import Estimator
from streambma.inference.methods.shared.rare import RareRows
from streambma.inference.methods.shared.summary import Summary
from streambma.inference.options import Options
from streambma.inference.posterior.average import Posterior
from streambma.inference.posterior.diagnosis import diagnose, outliers
from streambma.inference.priors import anchor_prior
from streambma.inference.search.scoring import (
    Corrections,
    Guide,
    ModelScorer,
    Refinement,
    ScoredModels,
    SearchBudget,
    refine,
)
from streambma.inference.terms import Design


def _budget(rows: int, *, settled: bool) -> SearchBudget:
    """Refits have a budget of rows × models: thousands of models on few rows, fewer on many."""
    if settled:
        return SearchBudget(22.0, 1_000_000, min(max(4_000_000 // (rows + 1), 128), 8192), 1e-6)
    return SearchBudget(13.0, 60_000, min(max(400_000 // (rows + 1), 24), 256), 1e-2, places=4096)


class Shared(Estimator):
    """At each refresh the leading models are refitted on the summary, and their differences from
    its quadratic are kept. A quick posterior scores all models on the quadratic of the moment, and
    adds those differences. A settled one does the refitting afresh, with a larger budget."""

    def __init__(self, design: Design, options: Options, name: str) -> None:
        super().__init__(design, options, name)
        self._summary = Summary(self.space, options)
        self._corrections = Corrections.none(self.space)
        self._corrected_at = 0
        self._separating: Flags = np.zeros(design.width, np.bool_)

    @property
    def n(self) -> int:
        return self._summary.n

    def learn(self, rows: Floats, answers: Floats) -> None:
        summary = self._summary
        end = self.n + len(rows)
        while len(rows):
            count, due = summary.absorb(rows, answers)
            rows = rows[count:]
            answers = answers[count:]
            if due:
                likelihood = summary.refresh()
                # Corrections that this same call would replace could never be seen.
                if summary.due > end:
                    self._correct(likelihood)

    def posterior(self, *, settled: bool = True) -> Posterior:
        self._require_rows(self.design.width + 1)
        return self._settled() if settled else self._quick()

    def kept_rows(self) -> Floats:
        return self._summary.sample_rows

    def state(self) -> State:
        return self._summary.state() | {
            "corrections.at": np.array([self._corrected_at], np.int64),
            "corrections.models": Tracked(self._corrections.models, self._corrected_at),
            "corrections.differences": Tracked(self._corrections.differences, self._corrected_at),
            "corrections.trend": self._corrections.trend,
            "corrections.separating": self._separating,
        }

    def restore(self, state: Stored) -> None:
        self._summary.restore(state)
        self._corrected_at = int(state["corrections.at"][0])
        parts = (np.array(state[f"corrections.{p}"]) for p in ("models", "differences", "trend"))
        self._corrections = Corrections(*parts)
        self._separating = np.array(state["corrections.separating"])

    def _correct(self, data: Likelihood) -> None:
        prior = self._prior()
        anchor = self._summary.anchor
        likelihood = data + prior
        quadratic = self._summary.quadratic() + prior.expand(anchor)
        self._separating = self._find_separation(likelihood)
        self._corrections = Corrections.none(self.space)
        self._corrected_at = self.n
        if not self._separating.any():
            self._corrections = self._refine(likelihood, quadratic, settled=False).corrections

    def _quick(self) -> Posterior:
        if not self.priors.weak:
            refuse_separation(self.space, self._separating, self._corrected_at)
        data = self._summary.quadratic()
        scorer = self._scorer()
        quadratic = data + self._prior().expand(self._summary.anchor)
        budget = _budget(self.n, settled=False)
        found = scorer.explore(quadratic, self._corrections, budget, self._search_seed(self.n))
        scored = scorer.correct(found, self._corrections)
        fit = partial(quadratic.fit, self.space, informations=True)
        return self._report(scored, fit, data, settled=False)

    def _settled(self) -> Posterior:
        data, anchor, local = self._summary.settle()
        prior = self._prior()
        likelihood = data + prior
        quadratic = local + prior.expand(anchor)
        refuse_separation(self.space, self._find_separation(likelihood), self.n)
        # The firm prior gives a finite leverage to rows that the anchor is all but sure of.
        firm = quadratic + anchor_prior(self.design, self._summary.moments())
        rare = RareRows(self._scorer(), likelihood, quadratic, anchor, firm.information)
        refined = self._refine(likelihood, quadratic, settled=True, guide=rare.corrections)

        def fit(models: Models) -> Fits:
            rough = quadratic.fit(self.space, models, informations=True)
            at = look_up(models, refined.fitted)
            start = np.where(at[:, None] >= 0, refined.coefficients[at], rough.coefficients)
            return likelihood.fit(self.space, models, start, informations=True).or_else(rough)

        return self._report(refined.scored, fit, local, settled=True)

    def _refine(
        self,
        likelihood: Likelihood,
        quadratic: Quadratic,
        *,
        settled: bool,
        guide: Guide | None = None,
    ) -> Refinement:
        fit = partial(likelihood.fit, self.space, tolerance=1e-5 if settled else 1e-1)
        budget = _budget(len(likelihood.weights), settled=settled)
        return refine(self._scorer(), quadratic, fit, budget, self._search_seed(self.n), guide)

    def _report(
        self, scored: ScoredModels, fit: Callable[[Models], Fits], data: Quadratic, *, settled: bool
    ) -> Posterior:
        summary = self._summary
        variances = summary.moments().variances
        warnings = diagnose(self.design, data.information, variances, self.n, summary.wins)
        # The sample is all but certain to keep a row of such leverage.
        warnings += outliers(self.design, summary.sample_rows) if settled else []
        return Posterior(
            self.space, self.options, scored, fit,
            n=self.n, effective_n=summary.weight, settled=settled, centre=summary.centre,
            seed=self._seed(), warnings=warnings,
        )  # fmt: skip

    def _find_separation(self, likelihood: Likelihood) -> Flags:
        if self.priors.weak:
            return np.zeros(self.design.width, np.bool_)
        return likelihood.separating(self.space)

    def _prior(self) -> Likelihood:
        return self.priors.log_density(self._summary.moments())

    def _scorer(self) -> ModelScorer:
        return ModelScorer(self.space, self._summary.weight, self.priors.term_constants)
