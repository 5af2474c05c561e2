"""The `offline` method: keep every row and refit. It is the yardstick for the online methods.

Every number that it reports comes from the plain NumPy fit below. Where there are too many models,
a quadratic suggests which to fit first, but exact fits alone say when enough have been fitted.
"""

import numpy as np

from streambma.errors import NotReadyError
from streambma.inference.arrays import Floats, Models, State, Stored
from streambma.inference.kernels.masks import look_up
from streambma.inference.likelihood import Fits, Likelihood, Quadratic, refuse_separation
from streambma.inference.methods.estimator import Estimator
from streambma.inference.options import Options
from streambma.inference.posterior.average import Posterior
from streambma.inference.posterior.diagnosis import diagnose, outliers
from streambma.inference.priors import anchored, centred
from streambma.inference.search.bound import bound_omitted
from streambma.inference.search.neighbours import climb
from streambma.inference.search.quadratic import Candidates, all_models
from streambma.inference.search.scoring import ModelScorer, ScoredModels, SearchBudget, refine
from streambma.inference.space import ModelSpace
from streambma.inference.terms import Design

# Budgets of rows × models. A fit costs as much as this many rows before it reads any.
_OVERHEAD_ROWS = 1_500
_EVERY_MODEL_BUDGET = 60_000_000
_SCREENED_BUDGET = 200_000_000
# Whatever the length of the log, so many fits may go to a proof, and failing that to a climb.
_BOUND_FITS = 20_000
_CLIMB_FITS = 4096
_BOUND_GOAL = 1e-3
# A climb proves nothing, and a good model may lie just beyond a poor one, so it goes further.
_CLIMB_GOAL = 1e-5


def fit_logistic(
    x: Floats, weights: Floats, linear: Floats, precision: Floats, beta: Floats
) -> tuple[float, Floats, Floats]:
    """Maximise linearᵀβ − ½·βᵀ·precision·β − Σ weight·log(1 + exp(xᵀβ)) by Newton's method.

    `x` holds one row to a column. Returns the maximum, β̂ and the information there.
    """

    def objective(beta: Floats) -> tuple[float, Floats]:
        eta = beta @ x
        softplus = np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta)))
        value = beta @ (linear - precision @ beta / 2) - weights @ softplus
        return float(value), np.exp(eta - softplus)

    value, mu = objective(beta)
    for _ in range(200):
        gradient = linear - precision @ beta - x @ (weights * mu)
        information = precision + (x * (weights * mu * (1 - mu))) @ x.T
        # Least squares on a unit diagonal copes with collinear columns in any units.
        scale = np.sqrt(np.maximum(np.diag(information), 1e-200))
        unit = information / np.outer(scale, scale)
        step = np.linalg.lstsq(unit, gradient / scale, rcond=1e-11)[0] / scale
        if gradient @ step < 1e-10:
            return value, beta + step, information
        # The value is a difference of large sums, and its rounding error is on their scale.
        rounding = 1e-12 * (abs(value) + np.abs(beta) @ np.abs(linear))
        while (trial := objective(beta + step))[0] < value - rounding:
            step /= 2
        beta = beta + step
        value, mu = trial
    raise NotReadyError(
        "a logistic fit did not converge: look for extreme values in the predictors"
    )


class Offline(Estimator):
    def __init__(self, design: Design, options: Options, name: str) -> None:
        super().__init__(design, options, name)
        self._batches = [np.empty((0, design.width + 1))]  # each row, then its answer
        self._n = 0

    @property
    def n(self) -> int:
        return self._n

    def learn(self, rows: Floats, answers: Floats) -> None:
        self._batches.append(np.column_stack([rows, answers]))
        self._n += len(rows)

    def kept_rows(self) -> Floats:
        return np.vstack(self._batches)[:, :-1]

    def next_forecast(self) -> int:
        # Each costs passes over all the rows, so they are further apart than online ones.
        return max(self.design.width + 1, self.n + max(8, self.n // 4))

    def state(self) -> State:
        self._batches = [np.vstack(self._batches)]
        return {"rows": self._batches[0]}

    def restore(self, state: Stored) -> None:
        self._batches = [np.array(state["rows"])]
        self._n = len(state["rows"])

    def posterior(self, *, settled: bool = True) -> Posterior:
        self._require_rows(self.design.width + 1)
        table = np.vstack(self._batches)
        rows = table[:, :-1]
        answers = table[:, -1]
        weights = np.exp2((np.arange(self.n) + 1 - self.n) / (self.options.half_life or np.inf))
        data, moments = centred(rows, answers, weights)
        likelihood = data + self.priors.log_density(moments)
        if not self.priors.weak:
            refuse_separation(self.space, likelihood.separating(self.space), self.n)

        fitter = _Fitter(self.space, likelihood)
        scorer = ModelScorer(self.space, float(weights.sum()), self.priors.term_constants)
        cost = self.n + _OVERHEAD_ROWS
        omitted = 0.0
        warnings = diagnose(
            self.design, (data.columns * weights) @ data.columns.T, moments.variances,
            self.n, int(answers.sum()),
        )  # fmt: skip
        warnings += outliers(self.design, rows) if settled else []
        if settled and self.space.enumerable and cost << self.space.free <= _EVERY_MODEL_BUDGET:
            models = all_models(self.space)
            values = fitter.fit(models, np.zeros((len(models), self.design.width))).values
            scored = scorer.weigh(Candidates(models, values))
        else:
            quadratic = anchored(self.space, likelihood, moments)
            scored, omitted, bounded = self._screen(scorer, quadratic, fitter, settled=settled)
            rest = "a mass of at most" if bounded else "an estimated mass of"
            warnings.append(
                f"offline could not afford every model: it fitted the leading "
                f"{len(scored.models):,} exactly, and the rest have {rest} {omitted:.2g}"
            )
        return Posterior(
            self.space, self.options, scored, fitter.recall,
            n=self.n, effective_n=float(weights.sum()), settled=settled, centre=moments.centre,
            seed=self._seed(), warnings=warnings, omitted_mass=omitted,
        )  # fmt: skip

    def _screen(
        self, scorer: ModelScorer, quadratic: Quadratic, fitter: "_Fitter", *, settled: bool
    ) -> tuple[ScoredModels, float, bool]:
        """The exactly fitted models alone, the mass of the others, and whether that is a bound."""
        space = self.space
        refits = min(max(_SCREENED_BUDGET // (self.n + _OVERHEAD_ROWS), 256), 20_000)
        budget = SearchBudget(25.0, 4_000_000, refits, 1e-4)
        budget = budget if settled else SearchBudget(13.0, 60_000, 24, 1e-2)
        refined = refine(scorer, quadratic, fitter.fit, budget, self._search_seed(self.n))
        suggested = refined.scored
        fitted = look_up(suggested.models, refined.fitted) >= 0
        if not settled:
            return suggested.only(fitted), float(suggested.probabilities[~fitted].sum()), False

        def maxima(models: Models) -> Floats:
            return fitter.maxima(models, quadratic.fit(space, models).coefficients)

        def log_total() -> float:
            return float(np.logaddexp.reduce(scorer.scores(*fitter.allowed())))

        omitted = 1.0
        if space.enumerable:
            omitted = bound_omitted(scorer, quadratic, maxima, log_total, _BOUND_FITS, _BOUND_GOAL)
        bounded = omitted <= _BOUND_GOAL
        if not bounded:
            climbed = climb(scorer, maxima, *fitter.allowed(), _CLIMB_FITS, _CLIMB_GOAL)
            unfitted = look_up(suggested.models, climbed.models) < 0
            omitted = max(climbed.frontier_mass, float(suggested.probabilities[unfitted].sum()))
        found = Candidates(*fitter.allowed(), error=suggested.search_error)
        return scorer.weigh(found), omitted, bounded


class _Fitter:
    """Fits models one at a time, and remembers each maximum and where it lay."""

    def __init__(self, space: ModelSpace, likelihood: Likelihood) -> None:
        self._space = space
        self._likelihood = likelihood
        self._maxima: dict[bytes, float] = {}
        self._modes: dict[bytes, Floats] = {}

    def fit(self, models: Models, start: Floats, *, informations: bool = False) -> Fits:
        space = self._space
        likelihood = self._likelihood
        quadratic = self._likelihood.quadratic
        widest = int(space.widths(models).max()) if informations else 0
        values = np.empty(len(models))
        coefficients = np.zeros(start.shape)
        kept = np.zeros((len(models) if informations else 0, widest, widest))
        for m, held in enumerate(space.unpack(models)):
            own = space.design.columns_of(held)
            values[m], coefficients[m, own], information = fit_logistic(
                likelihood.columns[own], likelihood.weights, quadratic.linear[own],
                quadratic.information[np.ix_(own, own)], start[m, own],
            )  # fmt: skip
            self._maxima[models[m].tobytes()] = values[m]
            self._modes[models[m].tobytes()] = coefficients[m]
            if informations:
                kept[m, : len(own), : len(own)] = information
        return Fits(values, coefficients, kept, np.ones(len(models), np.bool_))

    def maxima(self, models: Models, start: Floats) -> Floats:
        """Each model's maximum, with no model fitted twice."""
        new = np.array([model.tobytes() not in self._maxima for model in models], np.bool_)
        self.fit(models[new], start[new])
        return np.array([self._maxima[model.tobytes()] for model in models])

    def allowed(self) -> tuple[Models, Floats]:
        """The models fitted so far that the prior allows, and their maxima."""
        space = self._space
        models = np.frombuffer(b"".join(self._maxima), np.uint64).reshape(-1, space.words)
        allowed = space.allows(space.unpack(models))
        return models[allowed], np.array(list(self._maxima.values()))[allowed]

    def recall(self, models: Models) -> Fits:
        start = np.array([self._modes[model.tobytes()] for model in models])
        return self.fit(models, start, informations=True)
