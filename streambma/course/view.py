"""What a course can say without learning: predictions and rankings at one N."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streambma.course.blend import Blend
from streambma.course.predictors import Predictors
from streambma.course.ranking import Ranking, contenders, rank
from streambma.inference.arrays import Floats, Ints
from streambma.inference.posterior.forecast import Forecast
from streambma.inference.terms import Design
from streambma.students.events import Attempts, Request, Responses
from streambma.students.history import Derived, History
from streambma.students.inheritance import InheritedRecords
from streambma.students.intervals import LogOdds
from streambma.students.records import Overlay, Records
from streambma.students.repeats import first_arrivals, has_mark


@dataclass(frozen=True)
class CourseView:
    """A course at one N, read-only. Any thread may use it while its records stay as they are."""

    name: str
    n: int
    forecast: Forecast | None
    records: Records
    predictors: Predictors
    design: Design
    chosen_terms: Ints  # the places of the history predictors among all of the edition's
    level: float
    inherits: bool = False  # whether a missing record is started from the other edition's
    half_life: float | None = None

    @property
    def is_ready(self) -> bool:
        """Whether it can predict and rank."""
        return self.forecast is not None or self.predictors.speaks_first

    @property
    def forecast_n(self) -> int:
        """The rows behind the model average's part in its predictions."""
        return self.blend.n

    @property
    def blend(self) -> Blend:
        return Blend(self.forecast, self.level, 1 + len(self.chosen_terms), self.half_life)

    @property
    def history(self) -> History | None:
        if not self.predictors.history:
            return None
        edition = self.predictors.edition
        records = InheritedRecords(self.records, edition.number) if self.inherits else self.records
        return edition.history(records)

    def identities(self, answers: Responses) -> Sequence[Hashable]:
        """For each answer with an event id, what a repeat of it would share with it."""
        if self.predictors.edition.remembers_every_id or has_mark(self.records):
            pairs = zip(answers.attempts.students, answers.event_ids, strict=False)
            return [(student, event_id) if event_id else "" for student, event_id in pairs]
        return answers.event_ids

    def without_repeats(self, recent: Responses) -> Responses:
        """The answers, less those whose ids the course knows or that repeat an earlier one."""
        owners = np.zeros(len(recent.correct), np.int64)
        scratch = Overlay(self.records)
        learnt, for_good = np.array([self.n]), self.predictors.edition.remembers_every_id
        fresh = first_arrivals(scratch, recent, owners, learnt, [b""], for_good=for_good)
        return Responses(recent.attempts.take(np.flatnonzero(fresh)), recent.correct[fresh])

    def after(self, answers: Responses) -> Self:
        """This view, over a copy of the records that has learnt these answers too."""
        ahead = replace(self, records=Overlay(self.records))
        if len(answers.correct) and (history := ahead.history):
            history.advance(answers.attempts, answers.correct)
        return ahead

    def predict(self, attempts: Attempts) -> Floats | None:
        """The `Predictions.values` of attempts yet to come, or None while it is not ready."""
        if not self.is_ready:
            return None
        attempts, derived = self.peek(attempts)
        values = self.blend.predict(self.rows(attempts, derived), derived.own if derived else None)
        return self.for_students(values, derived)

    def rank(self, request: Request, limit: int | None = None) -> Ranking | None:
        """The candidates, best first, or None while the course is not ready."""
        if not self.is_ready:
            return None
        return self.order(*self.peek(request.candidates), request.wanted, limit)

    def peek(self, attempts: Attempts) -> tuple[Attempts, Derived | None]:
        """The attempts with their skills, and all that the records say of them."""
        if (history := self.history) is None:
            return attempts, None
        attempts = history.with_known_skills(attempts)
        return attempts, history.peek(attempts)

    def peek_known(self, model: Attempts, skill: str | None) -> tuple[Attempts, Derived | None]:
        """Peek at an attempt like `model` on each known problem, or on those of one skill."""
        history = self.history
        assert history is not None
        catalogue = history.catalogue()
        attempts = catalogue.attempts(model)
        if skill is not None:
            return self.peek(attempts.take(catalogue.rows_of(skill)))
        return attempts, history.peek_all(catalogue, attempts)

    def order(
        self,
        candidates: Attempts,
        derived: Derived | None,
        wanted: tuple[float, float],
        limit: int | None,
    ) -> Ranking | None:
        """Rank candidates that `peek` has given, each once. It reads no record."""
        if not self.is_ready:
            return None
        if (distinct := candidates.first_of_each()) is not None:
            candidates, derived = candidates.take(distinct), derived and derived.take(distinct)
        rows = self.rows(candidates, derived)
        blend = self.blend
        if self.predictors.supplied:
            rows = blend.completed(rows)
        if derived and derived.uncertainty and limit:
            kept = contenders(blend, rows, derived.own, derived.uncertainty, wanted, limit)
            candidates, rows, derived = candidates.take(kept), rows[kept], derived.take(kept)
        values = blend.predict(rows, derived.own if derived else None)
        uncertainty = derived.uncertainty if derived else None
        return rank(candidates, values, uncertainty, wanted, self.level, limit)

    def rows(self, attempts: Attempts, derived: Derived | None) -> Floats:
        values = attempts.supplied
        if derived is not None:
            terms = derived.terms.take(self.chosen_terms, axis=1)
            values = np.hstack([terms, values]) if values.shape[1] else terms
        return self.design.expand(values)

    def for_students(self, values: Floats, derived: Derived | None) -> Floats:
        """Add the student's interval to each row of mean, lower and upper."""
        ends = np.full((len(values), 2), np.nan)
        if derived and derived.uncertainty:
            ends = LogOdds.around(values, derived.uncertainty.variances, self.level).interval(
                self.level
            )
        return np.hstack([values, ends])
