"""Which predictors an analysis uses: some from history, some supplied with each event."""

from dataclasses import dataclass, replace
from typing import Self

from streambma.course.editions import EDITIONS, FIRST, Edition
from streambma.errors import SettingsError
from streambma.inference.options import Options
from streambma.inference.terms import Predictor
from streambma.students.student_model import StudentModel


@dataclass(frozen=True)
class Predictors:
    history: tuple[str, ...]
    supplied: tuple[Predictor, ...] = ()
    edition: Edition = FIRST

    @classmethod
    def of(cls, edition: Edition) -> Self:
        """All of an edition's history predictors, and no others."""
        return cls(edition.history.terms, edition=edition)

    def __post_init__(self) -> None:
        known = self.edition.history.terms
        for name in self.history:
            if name in known:
                continue
            homes = [number for number, other in EDITIONS.items() if name in other.history.terms]
            of_edition = f" of edition {self.edition.number}, but of {homes[0]}" if homes else ""
            raise SettingsError(
                f"{name!r} is not a history predictor{of_edition}: choose from {', '.join(known)}"
            )

    @property
    def uses_times(self) -> bool:
        return bool(self.history and self.edition.history.time_terms)

    @property
    def has_student_model(self) -> bool:
        return bool(self.history) and issubclass(self.edition.history, StudentModel)

    @property
    def speaks_first(self) -> bool:
        """Whether there is a forecast before the model average has one."""
        return bool(self.history) and self.edition.history.speaks_first

    def with_own_priors(self, options: Options) -> Options:
        """The options, with the history's own priors wherever the weak default would apply."""
        own = self.edition.history.priors if options.coefficient_prior == "weak" else {}
        left = (name for name in self.history if name in own and name not in options.log_f)
        return replace(options, normal={name: own[name] for name in left} | dict(options.normal))

    def all(self) -> list[Predictor]:
        timed = self.edition.history.time_terms
        history = (Predictor(name, needs="times" if name in timed else "") for name in self.history)
        return [*history, *self.supplied]
