"""The JSON that goes in and out. These types check the input, and make the OpenAPI description."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal, NotRequired

from pydantic import BaseModel, ConfigDict, Field, field_validator, with_config
from typing_extensions import TypedDict

from streambma.course import ranking
from streambma.students.events import USUAL_RANGE
from streambma.students.student_model import Mastery

MAX_RECENT = 100
DEFAULT_LIMIT = 10
_WHOLE = re.compile(r"-?[0-9]{1,30}")

# The settings' own limit is checked later. Any limit makes pydantic refuse a lone surrogate.
Id = Annotated[str, Field(max_length=10_000)]
Name = Annotated[Id, Field(min_length=1)]
# Several skills may come joined, as a ranking gives them. A list is refused at its first fault.
Joined = Annotated[str, Field(max_length=150_000)]
Skills = Annotated[
    Joined | Annotated[list[Id], Field(fail_fast=True)] | None,
    Field(description="One skill, or several."),
]
Time = Annotated[int | Id | None, Field(description="Milliseconds since 1970, or ISO 8601.")]
Supplied = Annotated[
    dict[Id, bool | float | Id | None], Field(description="Values of supplied predictors.")
]
Chance = Annotated[float, Field(ge=0, le=1)]


_STRICT = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


# A call has hundreds, and a dictionary costs far less to make than a model.
@with_config(_STRICT)
class Candidate(TypedDict):
    """It has the bank's skills, or else these, or else those of the problem's first answer."""

    problem_id: Name
    skill_id: NotRequired[Skills]
    predictors: NotRequired[Supplied]


class RecentAnswer(BaseModel):
    """A StudentResponse, as it was sent to the topic."""

    model_config = _STRICT

    problem_id: Id | None = None
    skill_id: Skills = None
    correct: bool
    timestamp: Time = None
    event_id: Id | None = Field(
        default=None, description="Without it, a learnt answer counts twice."
    )
    course_id: Id | None = None
    student_id: Id | None = None
    predictors: Supplied = {}


class RankingRequest(BaseModel):
    model_config = _STRICT

    request_id: Id | None = Field(default=None, description="Repeated in the reply.")
    course_id: Id | None = Field(default=None, description="If it is given, it must be the path's.")
    student_id: Id | None = None
    candidates: Annotated[list[Candidate], Field(fail_fast=True)] | None = Field(
        default=None,
        description="By default, all that are in the bank or answered, but not retired.",
    )
    skill_id: Annotated[Joined, Field(min_length=1)] | None = Field(
        default=None, description="Without candidates: only this skill's."
    )
    predictors: Supplied = {}
    limit: int | None = Field(
        default=None,
        ge=1,
        description=f"By default all candidates, or else {DEFAULT_LIMIT} problems.",
    )
    wanted_lower: Chance = USUAL_RANGE[0]
    wanted_upper: Chance = USUAL_RANGE[1]
    timestamp: Time = None
    recent: Annotated[list[RecentAnswer], Field(fail_fast=True)] = Field(
        default=[], max_length=MAX_RECENT, description="The student's latest answers, oldest first."
    )


@dataclass
class Ranked(ranking.Ranked):
    """The fields with defaults need the student model, but `title`, which is the bank's."""

    title: str | None = None


class Ranking(BaseModel):
    request_id: str
    course_id: str
    student_id: str | None
    status: Literal["READY", "NOT_READY"]
    n: int = Field(
        description="The answers behind the model average's share of the forecast. It can be 0."
    )
    level: float
    wanted_lower: float
    wanted_upper: float
    problems: list[Ranked] = Field(description="Best first.")
    student_answers: int | None = Field(description="0 for a new student, or a mistyped name.")
    error: None = None
    note: str | None = Field(
        default=None, description="What was ignored in the call, or is left out of the reply."
    )


class MasteryQuery(BaseModel):
    timestamp: Time = Field(
        default=None,
        description="As of this time: milliseconds since 1970, or ISO 8601. By default, that of "
        "the course's last answer.",
    )

    @field_validator("timestamp")
    @classmethod
    def _as_in_a_body(cls, given: int | str | None) -> int | str | None:
        """A query holds only text, where a ranking's body would hold a number."""
        return int(given) if isinstance(given, str) and _WHOLE.fullmatch(given) else given


class StudentMastery(BaseModel):
    course_id: str
    student_id: str
    student_answers: int = Field(description="0 for a new student, or a mistyped name.")
    level: float
    skills: list[Mastery] = Field(
        description="A skill with 0 answers is not tried, and so not mastered, whatever its mean."
    )


class Posterior(BaseModel):
    """The record of the posteriors topic. schemas/posterior.avsc has its other fields."""

    model_config = ConfigDict(extra="allow")

    course_id: str
    status: Literal["READY", "NOT_READY"]
    n: int
    settled: bool
    pips: dict[str, float]


class CoursesQuery(BaseModel):
    after: str = ""
    limit: int = Field(default=100, ge=1, le=1_000)


class PageQuery(BaseModel):
    course: str = ""
    quoted: str = ""  # the course, percent-encoded once more
    student: str = ""
    after: str = ""


class CourseSize(BaseModel):
    course_id: str
    n: int


class Courses(BaseModel):
    courses: list[CourseSize] = Field(description="In the order of their names.")
    next: str | None = Field(description="Give it as `after` for the next page. Null on the last.")


class Problem(BaseModel):
    error: str
    field: str | None = Field(default=None, description="The part of the call that is at fault.")
