"""One independent analysis. The service and `analyze` both run answers through it."""

import copy
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Self

import numpy as np

from streambma.course import stages
from streambma.course.blend import Blend, first_renewal
from streambma.course.fit import Fit
from streambma.course.loose_terms import loose_term_warnings
from streambma.course.predictions import ANSWER, MEAN, WIDTH, Predictions, Rows
from streambma.course.predictors import Predictors
from streambma.course.quality import Evaluation, Quality
from streambma.course.ranking import Ranking
from streambma.course.skill_level import SkillLevelCheck
from streambma.course.spacing import spaced_out
from streambma.course.trace import Point
from streambma.course.view import CourseView
from streambma.inference.arrays import Floats, Ints, State, Stored, stored
from streambma.inference.methods.estimator import Estimator
from streambma.inference.options import Options
from streambma.inference.posterior.average import Posterior
from streambma.inference.posterior.forecast import Forecast
from streambma.inference.terms import Design
from streambma.students.events import Attempts, Request, Responses
from streambma.students.history import OwnForecast
from streambma.students.records import Overlay, Records


class Course:
    """One estimator of a course, with the records and the forecast by which it predicts.

    Predictions and rankings come from the *forecast*: the draws of a quick posterior, renewed
    at set row counts. So they depend on the order of answers, and not on their batching.

    What must be kept is a *checkpoint*, taken at the last renewal, and a *journal* of the rows
    since. The forecast follows from the checkpoint, and a micro-batch only adds to the journal.
    With `read_checkpoint`, which gives the last one taken, the course can do without its fit
    between renewals.

    `number` counts the course's estimators. A later one has `skipped` the answers before it.
    """

    def __init__(
        self,
        name: str,
        predictors: Predictors,
        options: Options,
        records: Records,
        read_checkpoint: Callable[[], Stored | None] = lambda: None,
        *,
        number: int = 1,
        skipped: int = 0,
        inherits: bool = False,
    ) -> None:
        self.name = name
        self.number = number
        self.skipped = skipped
        self.shadow_rows: int | None = None  # None unless it is to be succeeded
        self._inherits = inherits
        self.predictors = predictors
        self.options = options
        self.design = Design(predictors.all(), options.interactions)
        self.rows = 0
        self.forecast: Forecast | None = None
        self.records = records
        self._read_checkpoint = read_checkpoint
        terms = predictors.edition.history.terms
        self._chosen_terms = np.array(list(map(terms.index, predictors.history)), np.int64)
        self.history = self.view().history
        checked = predictors.supplied if predictors.edition.warns_of_skill_level_predictors else ()
        self._skill_level = SkillLevelCheck(records, checked, number, self.history)
        self._fit_options = predictors.with_own_priors(options)
        fit = Fit(self.design, self._fit_options, name)
        self._fit: Fit | None = fit
        self.renew_at = fit.estimator.next_forecast()
        if predictors.speaks_first:
            rows = max(self.renew_at, first_renewal(predictors))
            self.renew_at = spaced_out(0, rows, options.half_life, name)
        self.journal_width = self.design.width + 3
        self._room = np.empty((0, self.journal_width))  # the journal, and space for it to grow
        self._checkpoint_n = 0
        self._checkpoint: State | None = None
        self._taken = 0  # how many rows of the journal `take_changes` has given out

    @property
    def n(self) -> int:
        """The course's answers, of which the estimator has learnt `rows`."""
        return self.rows + self.skipped

    @property
    def estimator(self) -> Estimator:
        return self._current_fit().estimator

    @property
    def quality(self) -> Quality:
        return self._current_fit().quality

    @property
    def has_fit(self) -> bool:
        return self._fit is not None

    @property
    def has_new_checkpoint(self) -> bool:
        return self._checkpoint is not None

    @property
    def forecast_bytes(self) -> int:
        """The memory that it needs without its fit."""
        return self._room.nbytes + (self.forecast.draws.nbytes if self.forecast else 0)

    def learn(
        self,
        attempts: Attempts,
        answers: Floats,
        event_ids: Sequence[str] = (),
        helper: Executor | None = None,
    ) -> Predictions:
        """Predict each answer from earlier ones alone, and then learn it. Repeats are left out."""
        fresh = stages.drop_repeats([self], [Responses(attempts, answers, event_ids)], self.records)
        return stages.predict(self, fresh, stages.derive([self], fresh, self.records), helper)

    def predict_and_keep(self, rows: Rows, run: slice, helper: Executor | None) -> None:
        """Fill in the predictions of a run of rows, and add the rows to the journal.

        A run with unknown supplied values is predicted too, but nothing is learnt from a guess.
        """
        entries, values, ns = rows.entries[run], rows.values[run], rows.ns[run]
        own = rows.own and rows.own.take(run)
        if rows.is_complete[run.start]:
            self._skill_level.update(rows.attempts, run)
            self._forecast_and_keep(entries, own, values, ns, helper)
            return
        self.skipped += len(entries)
        if self.forecast or own:
            blend = self._blend(self.forecast)
            values[:] = blend.predict(blend.completed(entries[:, :ANSWER]), own)
            ns[:] = blend.n

    def take_over_from(self, active: "Course") -> bool:
        """Take the active estimator's place and scores, or return False if not yet ready."""
        self.fold_journal()
        if self.forecast is None:
            return False
        fit = self._held_fit()
        fit.quality.restore(stored(active.quality.state()))
        self._checkpoint = fit.checkpoint()
        return True

    def view(self, records: Records | None = None) -> CourseView:
        return CourseView(
            self.name, self.n, self.forecast, records or self.records,
            self.predictors, self.design, self._chosen_terms, self.options.level, self._inherits,
            self.options.half_life,
        )  # fmt: skip

    def predict(self, attempts: Attempts) -> Floats | None:
        return self.view().predict(attempts)

    def rank(self, request: Request) -> Ranking | None:
        return self.view().rank(request)

    def score(self, forecast: Forecast | None, attempts: Attempts, answers: Floats) -> Evaluation:
        """Score held-out answers. Only the students' own histories run on, and in a copy."""
        derived = None
        if self.history:
            history = type(self.history)(Overlay(self.records))
            derived = history.advance(attempts, answers, problems_learn=False)
        quality = Quality()
        rows = self.view().rows(attempts, derived)
        quality.update(self._blend(forecast).mean(rows, derived.own if derived else None), answers)
        return quality.get()

    def warnings(self, posterior: Posterior) -> list[str]:
        loose = loose_term_warnings(posterior.forecast, self.predictors, self.options.level)
        return [*posterior.warnings, *self._skill_level.warnings(), *loose]

    def trace(self, posterior: Posterior) -> list[Point]:
        """Past PIPs and interval widths, ending in this posterior."""
        pips = list(posterior.pips.values())
        return self._held_fit().trace.get(self.rows, pips, self._journal[:, WIDTH])

    def correlations(self) -> Floats:
        return self._held_fit().correlations.get(self._journal)

    def fold_journal(self) -> None:
        """Renew the forecast now, so that the next changes hold a checkpoint and no journal."""
        if len(self._journal):
            self._renew(rows_to_come=0)

    def take_changes(self) -> tuple[State | None, Floats]:
        """A new checkpoint and its journal, or else None and the journal's new rows."""
        checkpoint = self._checkpoint
        rows = self._journal[self._taken :]
        self._checkpoint = None
        self._taken += len(rows)
        return checkpoint, rows

    def restore(self, checkpoint: Stored | None, journal: Floats) -> None:
        """Take over all but the records. Before the first renewal there is no checkpoint."""
        if checkpoint is not None:
            fit = self._fit = Fit(self.design, self._fit_options, self.name, checkpoint)
            self._begin_journal(fit, fit.quick_posterior())
        self._extend_journal(len(journal))[:] = journal
        self.renew_at = max(self.renew_at, self.rows + 1)
        self._taken = len(journal)

    def drop_fit(self) -> None:
        """Free most of the course's memory."""
        self._fit = None

    def lend(self) -> Self:
        """A twin, fixed at this N, for another thread to make a posterior. It gets the fit."""
        self._held_fit()
        twin = copy.copy(self)
        twin._skill_level = copy.copy(self._skill_level)
        self.drop_fit()
        return twin

    def take_back(self, twin: Self) -> None:
        """Keep what the twin's fit has caught up on, unless a renewal has outdated it."""
        is_same = (twin.number, twin._checkpoint_n) == (self.number, self._checkpoint_n)
        if is_same and self._fit is None:
            self._fit = twin._fit

    @property
    def _journal(self) -> Floats:
        """The rows since the checkpoint. They never change, so they may be shared."""
        return self._room[: self.rows - self._checkpoint_n]

    def _blend(self, forecast: Forecast | None) -> Blend:
        options = self.options
        return Blend(forecast, options.level, 1 + len(self._chosen_terms), options.half_life)

    def _held_fit(self) -> Fit:
        if self._fit is None:
            checkpoint = stored(self._checkpoint) if self._checkpoint else self._read_checkpoint()
            fit = Fit(self.design, self._fit_options, self.name, checkpoint)
            if fit.checkpoint_n != self._checkpoint_n:
                raise LookupError(f"the checkpoint at {self._checkpoint_n:,} answers is missing")
            self._fit = fit
        return self._fit

    def _current_fit(self) -> Fit:
        fit = self._held_fit()
        fit.catch_up(self._journal)
        return fit

    def _forecast_and_keep(
        self,
        entries: Floats,
        own: OwnForecast | None,
        values: Floats,
        ns: Ints,
        helper: Executor | None,
    ) -> None:
        """Add these rows to the journal, and fill in their predictions."""
        first = 0
        while first < len(entries):
            part = slice(first, first + self.renew_at - self.rows)
            kept = entries[part]
            if self.forecast or own:
                blend = self._blend(self.forecast)
                made = values[part]
                made[:] = blend.predict(kept[:, :ANSWER], own and own.take(part), helper)
                ns[part] = blend.n
                kept[:, MEAN] = made[:, 0]
                kept[:, WIDTH] = made[:, 2] - made[:, 1]
            self._extend_journal(len(kept))[:] = kept
            first = part.stop
            if self.rows == self.renew_at:
                self._renew(rows_to_come=len(entries) - first)

    def _extend_journal(self, count: int) -> Floats:
        """The new rows, to be filled in."""
        journal = self._journal
        length = len(journal) + count
        if length > len(self._room):
            room = max(min(2 * length, self.renew_at - self._checkpoint_n), length)
            self._room = np.empty((room, self.journal_width))
            self._room[: len(journal)] = journal
        self.rows += count
        return self._room[len(journal) : length]

    def _renew(self, rows_to_come: int) -> None:
        fit = self._held_fit()
        self._begin_journal(fit, fit.fold(self._journal))
        # If another renewal follows at once, nobody could ask for this checkpoint.
        if rows_to_come < self.renew_at - self.rows:
            self._checkpoint = fit.checkpoint()

    def _begin_journal(self, fit: Fit, posterior: Posterior | None) -> None:
        self.rows = self._checkpoint_n = fit.checkpoint_n
        self._room = np.empty((0, self.journal_width))
        self._taken = 0
        self.forecast = None if posterior is None else posterior.forecast
        self.renew_at = fit.estimator.next_forecast()
        if posterior is not None and self.predictors.edition.spaces_out_forecasts:
            self.renew_at = self.rows + spaced_out(
                self.rows, self.renew_at - self.rows, self.options.half_life, self.name
            )
