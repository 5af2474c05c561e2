"""Change a model in place: a shadow estimator learns beside the active one, and then takes over."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streambma.course import stages
from streambma.course.course import Course
from streambma.course.migration.lineage import Lineage, Slot, Trial
from streambma.course.predictions import Predictions
from streambma.course.specification import Specification
from streambma.inference.arrays import Floats
from streambma.inference.terms import Predictor
from streambma.students.events import Attempts, Responses, split_skills
from streambma.students.history import Derived

# The two are compared whenever the course's N is a multiple of this.
CHECK_EVERY = 250
# The shadow must have predicted so many answers, or as many as the course had before it.
SHORTEST_TRIAL = 1_000
# More would not make it better, and its settings are the ones that were asked for.
LONGEST_TRIAL = 50_000
# A loss fades with a half-life of a tenth of the answers before the trial, within these bounds.
# A shorter one lets a worse shadow win by luck, and a longer one holds its youth against it.
_HALF_LIVES = (500, 2_000)
_LEAST_CHANCE = 1e-15


class _Skills(NamedTuple):
    """An attempt's skills. They differ where a bank retags it, or edition 1 takes a set as one."""

    active: set[str]
    shadow: set[str]


class Estimators:
    """A course's estimators. Each is a `Course` over the same records, with the same N.

    `open_slot` gives the course of a slot, and is told whether that inherits its records.
    """

    def __init__(
        self, lineage: Lineage, wanted: Specification, open_slot: Callable[[Slot, bool], Course]
    ) -> None:
        self._lineage = lineage
        self._wanted = wanted
        self._open_slot = open_slot
        self.active = self._open(lineage.active)
        self.shadow = self._open(lineage.shadow) if lineage.shadow else None
        if self.shadow and self.shadow.n != self.active.n:
            raise ValueError("its two estimators disagree about the number of answers")
        self._is_current = wanted.fits(lineage.active.shape)
        self._tell_active()

    @property
    def courses(self) -> list[Course]:
        return [self.active, self.shadow] if self.shadow else [self.active]

    @property
    def is_steady(self) -> bool:
        """Whether the active estimator alone, over its own records, is all that there is to it."""
        return self._is_current and self.shadow is None and self._lineage.heir is None

    @property
    def lineage(self) -> Lineage:
        """The lineage to store, with the estimators' present counts."""
        lineage = self._lineage
        if lineage.active.skipped != self.active.skipped:
            active = replace(lineage.active, skipped=self.active.skipped)
            lineage = replace(lineage, active=active)
        if lineage.shadow and self.shadow:
            shadow = replace(lineage.shadow, skipped=self.shadow.skipped)
            lineage = replace(lineage, shadow=shadow)
        return lineage

    def learn(
        self, given: Responses, supplied: Sequence[Predictor], helper: Executor | None = None
    ) -> Predictions:
        """Learn answers that hold the values of these supplied predictors, as `Course.learn` does.

        Each estimator runs the last two stages, on the answers up to the next comparison.
        """
        # The settings decide this, and not the takeover, which may fall amid these answers.
        for_good = self._wanted.predictors.edition.remembers_every_id
        fresh = stages.drop_repeats([self.active], [given], self.active.records, for_good=for_good)
        if count := len(fresh.positions):
            self._follow_settings()
        values = np.empty((count, len(Predictions.COLUMNS)))
        ns = np.empty(count, np.int64)
        skills = self._skills_by_history(fresh.responses.attempts)
        first = 0
        while first < count:
            end = min(first + CHECK_EVERY - self.active.n % CHECK_EVERY, count)
            if self.shadow and skills:
                end = first + _inheritable_at_once(skills[first:end])
            made = self._learn_part(fresh.take(np.arange(first, end)), supplied, helper)
            values[first:end], ns[first:end] = made.values, made.ns
            if self.active.n % CHECK_EVERY == 0:
                self._take_over_if_fit()
            first = end
        self._tell_active()
        return Predictions(fresh.positions, values, ns)

    def _open(self, slot: Slot) -> Course:
        return self._open_slot(slot, slot.edition == self._lineage.heir)

    def _tell_active(self) -> None:
        slot = self._lineage.shadow
        is_wanted = slot is not None and self._wanted.fits(slot.shape)
        rows = self.shadow.rows if self.shadow and is_wanted else 0
        self.active.shadow_rows = None if self._is_current else rows

    def _follow_settings(self) -> None:
        """End a shadow that is no longer wanted, and begin one that is."""
        before = self.lineage
        if before.shadow and self._wanted.fits(before.shadow.shape):
            return
        self.shadow = None
        self._lineage = replace(before, shadow=None, trial=Trial())
        slot = Slot(self._wanted.shape, before.begun + 1, self.active.n)
        has_other_edition = slot.edition != before.active.edition
        keeps_records = any(one.edition == slot.edition for one in before.slots)
        # Idle records have missed answers, and nothing may inherit them. So a shadow of a further
        # edition waits until they have been swept away.
        if self._is_current or (self._lineage.has_idle_records and not keeps_records):
            return
        heir = slot.edition if has_other_edition else before.heir
        trial = Trial(self.active.n)
        self._lineage = replace(before, shadow=slot, trial=trial, begun=slot.number, heir=heir)
        self.shadow = self._open(slot)

    def _skills_by_history(self, attempts: Attempts) -> list[_Skills]:
        """Each attempt's skills in both histories, if the shadow inherits from the active one's."""
        if not self.shadow or self.shadow.predictors.edition == self.active.predictors.edition:
            return []
        both = []
        for course in self.courses:
            if not course.history:
                return []
            cells = course.history.with_bank(attempts).skills
            split = split_skills if course.predictors.has_student_model else lambda cell: [cell]
            both.append([set(split(cell)) for cell in cells])
        return list(map(_Skills, *both))

    def _learn_part(
        self, part: stages.Fresh, supplied: Sequence[Predictor], helper: Executor | None
    ) -> Predictions:
        """Teach each estimator. The shadow goes first, to inherit the records as they were."""
        attempts, answers, _ = part.responses
        by_edition: dict[int, Derived | None] = {}
        made = []
        for course in reversed(self.courses):
            edition = course.predictors.edition.number
            if course.history and edition not in by_edition:
                by_edition[edition] = stages.derive([course], part, course.records)
            derived = by_edition[edition] if course.history else None
            own = Responses(attempts.translated(supplied, course.predictors.supplied), answers)
            made.append(stages.predict(course, part._replace(responses=own), derived, helper))
        if self.shadow:
            new, old = (_losses(one.values, answers) for one in made)
            self._lineage = replace(self._lineage, trial=_continued(self._lineage.trial, new, old))
        return made[-1]

    def _take_over_if_fit(self) -> None:
        shadow = self.shadow
        trial = self._lineage.trial
        if shadow is None or trial.answers < min(SHORTEST_TRIAL, trial.began_at):
            return
        is_fit = trial.excess_loss <= 0 or trial.answers >= LONGEST_TRIAL
        if is_fit and shadow.take_over_from(self.active):
            slot = self.lineage.slots[-1]
            self._lineage = replace(self._lineage, active=slot, shadow=None, trial=Trial())
            self.active = shadow
            self.shadow = None
            self._is_current = True


def _inheritable_at_once(attempts: Sequence[_Skills]) -> int:
    """How many of these attempts the shadow can learn ahead of the active estimator.

    It must stop before it would inherit a record that an earlier one changes for the active
    estimator alone. What it inherits would otherwise depend on how the answers were batched.
    """
    changed: set[str] = set()
    for count, skills in enumerate(attempts):
        if not changed.isdisjoint(skills.shadow):
            return count
        changed |= skills.active - skills.shadow
    return len(attempts)


def _losses(values: Floats, answers: Floats) -> Floats:
    """The log loss of each answer, or NaN where there was no prediction."""
    chances = np.where(answers == 1, values[:, 0], 1 - values[:, 0])
    return -np.log(np.maximum(chances, _LEAST_CHANCE))


def _continued(trial: Trial, shadows: Floats, actives: Floats) -> Trial:
    excesses = np.nan_to_num(shadows - actives)[~np.isnan(shadows)]
    fade = 0.5 ** (1 / min(max(trial.began_at / 10, _HALF_LIVES[0]), _HALF_LIVES[1]))
    total = trial.excess_loss
    for excess in excesses.tolist():
        total = fade * total + excess
    return Trial(trial.began_at, trial.answers + len(excesses), total)
