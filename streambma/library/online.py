"""`OnlineBMA`, a scikit-learn classifier that averages logistic regressions as rows arrive."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streambma.errors import InputError, NotReadyError, SettingsError, StateError
from streambma.inference.arrays import Floats, stored
from streambma.inference.methods.choice import make_estimator
from streambma.inference.methods.estimator import Estimator
from streambma.inference.options import (
    CoefficientPrior,
    LikelihoodRule,
    Method,
    ModelPrior,
    Options,
)
from streambma.inference.posterior.average import Posterior
from streambma.inference.terms import Design, Predictor
from streambma.ingest.frames.inputs import (
    Frame,
    answers_of,
    classes_of,
    id_warnings,
    labels_of,
    levels_of,
)
from streambma.ingest.frames.notes import warn
from streambma.library.archive import read_archive, write_archive
from streambma.library.early import EarlyRows
from streambma.library.parameters import options_of

_LEARNT = {"classes_", "n_features_in_", "feature_names_in_"}


@dataclass(eq=False, repr=False)
class OnlineBMA:
    """Bayesian model averaging of logistic regressions, learnt batch by batch.

    The parameters are the `[model]` settings of docs/reference/settings.md, and `levels`, which
    names the levels of factors. Text and categorical columns are factors without it.

    >>> import numpy as np
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(2000, 3))
    >>> y = random.random(2000) < 1 / (1 + np.exp(-X[:, 0]))
    >>> bma = OnlineBMA().partial_fit(X[:500], y[:500]).partial_fit(X[500:], y[500:])
    >>> bma.posterior().median_model
    ('x0',)
    >>> bma.predict_interval(X[:5]).shape
    (5, 2)
    """

    method: Method = Options.method
    model_prior: ModelPrior = Options.model_prior
    inclusion: float | Mapping[str, float] = Options.inclusion
    beta_binomial: tuple[float, float] = Options.beta_binomial
    always: Sequence[str] = ()
    interactions: Sequence[str] = ()
    max_size: int | None = None
    coefficient_prior: CoefficientPrior = Options.coefficient_prior
    log_f: Mapping[str, float] | None = None
    normal: Mapping[str, tuple[float, float]] | None = None
    half_life: float | None = None
    sample_size: int = Options.sample_size
    first_batch: int = Options.first_batch
    batch_size: int = Options.batch_size
    pool_size: int = Options.pool_size
    likelihood: LikelihoodRule = Options.likelihood
    enumeration_limit: int = Options.enumeration_limit
    draws: int = Options.draws
    level: float = Options.level
    leading: int = Options.leading
    seed: int = Options.seed
    levels: Mapping[str, Sequence[Any]] | None = None

    def fit(self, X: Any, y: Any) -> Self:
        """Forget everything, and learn these rows."""
        for name in vars(self).keys() & _LEARNT:
            delattr(self, name)
        return self.partial_fit(X, y)

    def partial_fit(self, X: Any, y: Any, classes: Any = None) -> Self:
        """Learn more rows. If any is unusable, none is learnt.

        `classes` is needed only when the labels are not 0 and 1, and the first batch lacks one.
        """
        frame = Frame.of(X)
        if not self.__sklearn_is_fitted__():
            return self._learn_first(frame, y, classes)
        before = self._current().design.predictors
        frame = self._matched(frame)
        predictors = self._early.widened(before, frame)
        values = frame.values(predictors)
        labels = labels_of(y, len(values))
        if classes is not None and classes_of(labels, classes).tolist() != self.classes_.tolist():
            raise InputError(f"classes must stay {self.classes_.tolist()}: call fit to change them")
        answers = answers_of(labels, self.classes_)
        if predictors != before:
            self._relearn(predictors)
        self._learn(values, answers)
        return self

    def posterior(self, *, settled: bool = True) -> Posterior:
        """The posterior now. The quick kind, `settled=False`, is cheaper and less exact."""
        estimator = self._current()
        if settled not in self._posteriors:
            self._posteriors[settled] = estimator.posterior(settled=settled)
        return self._posteriors[settled]

    def predict_proba(self, X: Any, *, settled: bool = True) -> Floats:
        """The posterior mean probability of each class: one row for each of X, two columns."""
        mean = self.posterior(settled=settled).forecast.mean(self._rows(X))
        return np.column_stack([1 - mean, mean])

    def predict_interval(
        self, X: Any, level: float | None = None, *, settled: bool = True
    ) -> Floats:
        """The lower and upper end of the interval for the second class's probability."""
        level = self.level if level is None else Options(level=level).level
        return self.posterior(settled=settled).forecast.predict(self._rows(X), level)[:, 1:]

    def predict(self, X: Any) -> NDArray[Any]:
        likelier = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likelier])

    def score(self, X: Any, y: Any) -> float:
        """The share of answers predicted right, as for any scikit-learn classifier."""
        predicted = self.predict(X)
        return float(np.mean(predicted == labels_of(y, len(predicted))))

    def save(self, path: str | PathLike[str]) -> None:
        """Write all that has been learnt to one file, which holds only JSON and plain arrays."""
        estimator = self._current()
        header = {
            "parameters": self.get_params() | {"levels": self._levels or None},
            "predictors": [[p.name, p.levels] for p in estimator.design.predictors],
            "classes": self.classes_,
            "guessed": self._early.guessed,
            "named": hasattr(self, "feature_names_in_"),
        }
        write_archive(Path(path), header, stored(estimator.state()) | {"early": self._early.rows})

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """A saved model, which goes on exactly as it would have."""
        header, arrays = read_archive(Path(path))
        try:
            loaded = cls(**header["parameters"])
            predictors = [Predictor(name, levels) for name, levels in header["predictors"]]
            early = EarlyRows(header["guessed"], arrays.pop("early"))
            loaded._begin(predictors, np.array(header["classes"]), early, named=header["named"])
            loaded._estimator.restore(arrays)
        except (KeyError, TypeError, ValueError) as error:
            raise StateError(
                f"{path} does not hold a model that this release can use ({error!r}): open it with "
                "the release that saved it, or fit again"
            ) from None
        return loaded

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def set_params(self, **parameters: Any) -> Self:
        if unknown := parameters.keys() - self.get_params().keys():
            raise SettingsError(f"OnlineBMA has no parameter {min(unknown)!r}")
        vars(self).update(parameters)
        return self

    def __repr__(self) -> str:
        given = ((f.name, repr(getattr(self, f.name)), repr(f.default)) for f in fields(self))
        return (
            f"OnlineBMA({', '.join(f'{name}={now}' for name, now, usual in given if now != usual)})"
        )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "classes_")

    def __sklearn_tags__(self) -> Any:
        from streambma.library.scikit import tags

        return tags()

    def _options(self) -> Options:
        given = self.get_params()
        del given["levels"]
        return options_of(given)

    def _learn_first(self, frame: Frame, y: Any, classes: Any) -> Self:
        predictors, guessed = frame.predictors(levels_of(self.levels))
        values = frame.values(predictors)
        if not len(values):
            raise InputError("X has no rows: the first batch needs at least one")
        labels = labels_of(y, len(values))
        known = classes_of(labels, classes)
        answers = answers_of(labels, known)
        warn(id_warnings(predictors, values))
        early = EarlyRows(guessed, np.empty((0, len(predictors) + 1)))
        self._begin(predictors, known, early, named=frame.names is not None)
        self._learn(values, answers)
        return self

    def _begin(
        self,
        predictors: Sequence[Predictor],
        classes: NDArray[Any],
        early: EarlyRows,
        *,
        named: bool,
    ) -> None:
        options = self._options()
        self._estimator = make_estimator(Design(predictors, options.interactions), options)
        self._posteriors: dict[bool, Posterior] = {}
        self._checked = repr(self.get_params())
        self._early = early
        self._levels = levels_of(self.levels)
        self.n_features_in_ = len(predictors)
        self.classes_ = classes
        if named:
            self.feature_names_in_ = np.array([p.name for p in predictors], object)

    def _current(self) -> Estimator:
        """The estimator, under the parameters as they are now."""
        if not self.__sklearn_is_fitted__():
            raise _unfitted()("this OnlineBMA is not fitted yet: call fit or partial_fit")
        # Checking them costs more than learning a row, so it is done only after a change.
        if (parameters := repr(self.get_params())) == self._checked:
            return self._estimator
        old = self._estimator
        options = self._options()
        before = old.options.shaping() | {"levels": self._levels}
        now = options.shaping() | {"levels": levels_of(self.levels)}
        if changed := [name for name in before if before[name] != now.get(name)]:
            raise SettingsError(f"{changed[0]} shapes what has been learnt: call fit to change it")
        if options != old.options:
            self._estimator = make_estimator(old.design, options)
            self._posteriors = {}
            self._estimator.restore(stored(old.state()))
        self._checked = parameters
        return self._estimator

    def _learn(self, values: Floats, answers: Floats) -> None:
        self._estimator.learn(self._estimator.design.expand(values), answers)
        self._early.add(values, answers)
        self._posteriors = {}

    def _relearn(self, predictors: Sequence[Predictor]) -> None:
        """Start again under more levels."""
        early = self._early.recoded(self._estimator.design.predictors, predictors)
        self._begin(predictors, self.classes_, early, named=hasattr(self, "feature_names_in_"))
        rows = early.rows
        self._estimator.learn(self._estimator.design.expand(rows[:, :-1]), rows[:, -1].copy())

    def _matched(self, frame: Frame) -> Frame:
        predictors = self._estimator.design.predictors
        return frame.in_order(predictors, named=hasattr(self, "feature_names_in_"))

    def _rows(self, x: Any) -> Floats:
        design = self._estimator.design
        return design.expand(self._matched(Frame.of(x)).values(design.predictors))


def _unfitted() -> type[NotReadyError]:
    if "sklearn" not in sys.modules:
        return NotReadyError
    from streambma.library.scikit import NotFittedError

    return NotFittedError
