"""Online Bayesian model averaging of logistic regressions, as a library and a Kafka service."""

from importlib import import_module
from typing import TYPE_CHECKING

from streambma.errors import (
    InputError,
    NotReadyError,
    SeparationError,
    SettingsError,
    StateError,
    StreamBMAError,
)

if TYPE_CHECKING:
    from streambma.course.quality import Evaluation
    from streambma.inference.posterior.average import Posterior
    from streambma.inference.posterior.model import Model
    from streambma.library.online import OnlineBMA
    from streambma.library.tracer import KnowledgeTracer

__all__ = [
    "Evaluation",
    "InputError",
    "KnowledgeTracer",
    "Model",
    "NotReadyError",
    "OnlineBMA",
    "Posterior",
    "SeparationError",
    "SettingsError",
    "StateError",
    "StreamBMAError",
]

# These import numba, which `streambma --help` should not have to wait for.
_LAZY = {
    "KnowledgeTracer": "library.tracer",
    "OnlineBMA": "library.online",
    "Evaluation": "course.quality",
    "Model": "inference.posterior.model",
    "Posterior": "inference.posterior.average",
}


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'streambma' has no attribute {name!r}")
    return getattr(import_module(f"streambma.{_LAZY[name]}"), name)
