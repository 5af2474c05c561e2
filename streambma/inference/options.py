"""Everything that a user may choose about the statistics, checked once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Literal, get_args

from streambma.errors import SettingsError

Method = Literal["shared", "per-model", "offline"]
ModelPrior = Literal["uniform", "bernoulli", "beta-binomial"]
CoefficientPrior = Literal["weak", "none"]
LikelihoodRule = Literal["corrected", "plain"]

_CHOICES = {
    "method": Method,
    "model_prior": ModelPrior,
    "coefficient_prior": CoefficientPrior,
    "likelihood": LikelihoodRule,
}
_WHOLE_RANGES = {
    "max_size": (0, 1_000),
    "sample_size": (256, 1_048_576),
    "first_batch": (1, 1_000_000),
    "batch_size": (1, 1_000_000),
    "pool_size": (1, 262_144),
    "enumeration_limit": (0, 24),
    "draws": (10, 100_000),
    "leading": (1, 100),
    "seed": (0, 2**63 - 1),
}
_SHAPING = {
    "shared": ("half_life", "sample_size"),
    "per-model": (
        *("first_batch", "batch_size", "pool_size", "likelihood"),
        *("coefficient_prior", "log_f", "normal", "always", "max_size"),
    ),
    "offline": (),
}


@dataclass(frozen=True)
class Options:
    """The method, the priors and what is reported. See docs/reference/settings.md."""

    method: Method = "shared"
    model_prior: ModelPrior = "uniform"
    inclusion: float | Mapping[str, float] = 0.5
    beta_binomial: tuple[float, float] = (1.0, 1.0)
    always: tuple[str, ...] = ()
    interactions: tuple[str, ...] = ()
    max_size: int | None = None
    coefficient_prior: CoefficientPrior = "weak"
    log_f: Mapping[str, float] = field(default_factory=dict)
    normal: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    half_life: float | None = None
    sample_size: int = 16_384
    first_batch: int = 300
    batch_size: int = 1
    pool_size: int = 5_000
    likelihood: LikelihoodRule = "corrected"
    enumeration_limit: int = 22
    draws: int = 1_000
    level: float = 0.9
    leading: int = 10
    seed: int = 0

    def __post_init__(self) -> None:
        for name, kind in _CHOICES.items():
            value = getattr(self, name)
            choices = get_args(kind)
            _require(value in choices, name, value, f"one of {', '.join(choices)}")
        for name, (low, high) in _WHOLE_RANGES.items():
            value = getattr(self, name)
            if value is not None or name != "max_size":
                fits = hasattr(value, "__index__") and low <= value <= high
                _require(fits, name, value, f"a whole number from {low:,} to {high:,}")
        _require(_within(self.level, 0, 1), "level", self.level, "above 0 and below 1")
        self._check_priors()
        if self.half_life is not None:
            fits = _within(self.half_life, 0, math.inf) and self.half_life >= 10
            _require(fits, "half_life", self.half_life, "at least 10 rows")
            if self.method == "per-model":
                raise SettingsError("per-model cannot forget: drop half_life, or use shared")

    def shaping(self) -> dict[str, object]:
        """The options that a method's state is built on. The others may change at any time."""
        return {
            name: getattr(self, name) for name in ("method", "interactions", *_SHAPING[self.method])
        }

    def _check_priors(self) -> None:
        given = self.inclusion
        for chance in given.values() if isinstance(given, Mapping) else [given]:
            _require(_within(chance, 0, 1), "inclusion", chance, "above 0 and below 1")
        if given != 0.5 and self.model_prior != "bernoulli":
            raise SettingsError("inclusion belongs to the model prior 'bernoulli': choose that too")
        shapes = self.beta_binomial
        fits = len(shapes) == 2 and all(_within(shape, 0, 1e9) for shape in shapes)
        _require(fits, "beta_binomial", shapes, "two positive numbers below 1e9")
        if tuple(shapes) != (1, 1) and self.model_prior != "beta-binomial":
            raise SettingsError(
                "beta_binomial belongs to the model prior 'beta-binomial': choose that too"
            )
        for name, strength in self.log_f.items():
            _require(
                _within(strength, 0, 1e9), f"log_f of {name!r}", strength, "above 0 and below 1e9"
            )
        for name, pair in self.normal.items():
            fits = (
                len(pair) == 2
                and _within(pair[0], -1e30, 1e30)
                and _within(pair[1], 1e-30, math.inf)
            )
            _require(fits, f"normal of {name!r}", pair, "a mean and a positive standard deviation")


def _within(value: object, low: float, high: float) -> bool:
    return isinstance(value, Real) and low < float(value) < high


def _require(fits: bool, name: str, value: object, wanted: str) -> None:
    if not fits:
        raise SettingsError(f"{name} must be {wanted}, not {value!r}")
