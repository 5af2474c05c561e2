"""Editions: named sets of defaults and schemas, behind which released results stay as they are."""

from dataclasses import dataclass, replace

from streambma.students.history import History
from streambma.students.ratings import Ratings
from streambma.students.student_model import ForgettingModel, StudentModel


@dataclass(frozen=True)
class Edition:
    """All that differs between editions. Its number also picks the schemas and stored formats."""

    number: int
    history: type[History]
    warns_of_skill_level_predictors: bool
    replies_to_refused_requests: bool
    creates_topics_outside_prefix: bool
    produces_outside_prefix: bool
    guesses_columns: bool
    spaces_out_forecasts: bool
    quick_every_s: float  # 0 gives a quick posterior for each micro-batch
    has_brief_quick_posteriors: bool
    names_the_estimator: bool  # in a posterior
    logs_answers: bool  # whether a few answers are stored as they are, ahead of their records
    infers_times: bool  # from a Kafka record's timestamp, or from a number that looks like seconds
    names_itself: bool = False  # in a posterior
    remembers_every_id: bool = False  # and not only those of a course's latest answers

    @property
    def has_bank(self) -> bool:
        return self.history.has_bank


FIRST = Edition(
    1,
    Ratings,
    warns_of_skill_level_predictors=False,
    replies_to_refused_requests=False,
    creates_topics_outside_prefix=True,
    produces_outside_prefix=True,
    guesses_columns=False,
    spaces_out_forecasts=False,
    quick_every_s=0.0,
    has_brief_quick_posteriors=False,
    names_the_estimator=False,
    logs_answers=False,
    infers_times=False,
)
SECOND = Edition(
    2,
    StudentModel,
    warns_of_skill_level_predictors=True,
    replies_to_refused_requests=True,
    creates_topics_outside_prefix=False,
    produces_outside_prefix=False,
    guesses_columns=True,
    spaces_out_forecasts=True,
    quick_every_s=7.0,
    has_brief_quick_posteriors=True,
    names_the_estimator=True,
    logs_answers=True,
    infers_times=True,
)
THIRD = replace(
    SECOND,
    number=3,
    history=ForgettingModel,
    names_itself=True,
    remembers_every_id=True,
)
NEWEST = THIRD
EDITIONS = {edition.number: edition for edition in (FIRST, SECOND, THIRD)}
SHARED_LETTERS = {letter for one in EDITIONS.values() for letter in one.history.shared_letters}

UPGRADE_NOTE = (
    "This is edition 1. Edition 3 adds a student model, which predicts from the first answer and "
    "gives intervals for each student's own chance: pass --edition 3, or see `streambma init`. "
    "Choosing any edition hides this note."
)
