"""A model's predictors and options, and the part of them that its state is built on."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

from streambma.course.editions import EDITIONS
from streambma.course.predictors import Predictors
from streambma.inference.options import Options
from streambma.inference.terms import Design, Predictor

# The settings that shape a state, by name, as JSON holds them.
Shape: TypeAlias = dict[str, Any]
_MODEL = "model."


@dataclass(frozen=True)
class Specification:
    predictors: Predictors
    options: Options

    @cached_property
    def shape(self) -> Shape:
        predictors = self.predictors
        shape = {
            "edition": predictors.edition.number,
            **{_MODEL + name: value for name, value in self.options.shaping().items()},
            "predictors.history": predictors.history,
            "predictors.supplied": [[one.name, *one.levels] for one in predictors.supplied],
        }
        return dict(json.loads(json.dumps(shape)))

    def fits(self, shape: Shape) -> bool:
        return shape == self.shape or not differences(shape, self.shape)

    def reshaped(self, shape: Shape) -> "Specification":
        """The specification for state of another shape, without options for terms that it lacks."""
        if self.fits(shape):
            return self
        predictors = predictors_of(shape)
        shaping = {
            name.removeprefix(_MODEL): tuple(value) if isinstance(value, list) else value
            for name, value in shape.items()
            if name.startswith(_MODEL)
        }
        design = Design(predictors.all(), shaping["interactions"])
        known = {*design.terms, *design.columns}
        kept = {
            name: {term: value for term, value in given.items() if term in known}
            for name, given in vars(self.options).items()
            if isinstance(given, Mapping)
        }
        always = tuple(term for term in self.options.always if term in known)
        changes: dict[str, Any] = {**kept, "always": always, "half_life": None, **shaping}
        return Specification(predictors, replace(self.options, **changes))


def predictors_of(shape: Shape) -> Predictors:
    supplied = (Predictor(name, tuple(levels)) for name, *levels in shape["predictors.supplied"])
    history = tuple(shape["predictors.history"])
    return Predictors(history, tuple(supplied), EDITIONS[shape["edition"]])


def differences(stored: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    """Say how two shapes differ, leaving out the history predictors of another edition."""
    names = [name for name, value in now.items() if stored.get(name, value) != value]
    if "edition" in names and all(map(_has_whole_history, (stored, now))):
        names = [name for name in names if name != "predictors.history"]
    return "; ".join(
        f"{name} was {json.dumps(stored[name])} and is now {json.dumps(now[name])}"
        for name in names
    )


def _has_whole_history(shape: Mapping[str, Any]) -> bool:
    return tuple(shape["predictors.history"]) == EDITIONS[shape["edition"]].history.terms
