"""A batch of checked answers, column by column."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streambma.inference.arrays import Flags, Floats, Ints
from streambma.wire.avro.spans import Spans

NO_TIME = -(2**63)


class Answer(NamedTuple):
    course: str
    student: str
    problem: str
    skill: str
    event_id: str
    correct: bool
    time: int
    supplied: list[float]


@dataclass(frozen=True)
class Answers:
    """`rows` are the places of their messages in the batch. `courses` index `course_names`."""

    rows: Ints
    course_names: list[str]
    courses: Ints
    students: Spans
    problems: Spans
    skills: Spans
    event_ids: Spans
    correct: Flags
    times: Ints
    supplied: Floats

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, at: int) -> Answer:
        student, problem, skill, event_id = (texts.at(at).decode() for texts in self.texts)
        return Answer(
            self.course_names[self.courses[at]], student, problem, skill, event_id,
            bool(self.correct[at]), int(self.times[at]), self.supplied[at].tolist(),
        )  # fmt: skip

    @property
    def texts(self) -> tuple[Spans, Spans, Spans, Spans]:
        return self.students, self.problems, self.skills, self.event_ids

    def take(self, at: Ints) -> "Answers":
        students, problems, skills, event_ids = (texts.take(at) for texts in self.texts)
        return Answers(
            self.rows[at], self.course_names, self.courses[at], students, problems, skills,
            event_ids, self.correct[at], self.times[at], self.supplied[at],
        )  # fmt: skip


def as_times(instants: Ints) -> Floats:
    """With NaN for those that are missing."""
    return np.where(instants == NO_TIME, np.nan, instants)
