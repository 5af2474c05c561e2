"""What a teacher asks of a course, as plain data. `teacher_panels` draws it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from streambma.errors import InputError
from streambma.inference.arrays import Floats, Ints
from streambma.report.data.difficulty import Difficulty, hardest_first, numbered
from streambma.report.data.learning_curves import Try, learning_curve, try_numbers
from streambma.students.events import Attempts, split_skills
from streambma.students.student_model import Mastery, StudentModel

_SKILL_CURVES = 48


@dataclass(frozen=True)
class Classroom:
    """Skills and problems come hardest first. Only the hardest skills have curves of their own."""

    answers: int
    skills: list[Difficulty]
    problems: list[Difficulty]
    curve: list[Try]
    skill_curves: dict[str, list[Try]]
    student: str
    mastery: list[Mastery]
    mastery_time: float  # in milliseconds, or NaN in a course without times
    titles: Mapping[str, str]  # of problems


def classroom_of(
    model: StudentModel,
    attempts: Attempts,
    answers: Floats,
    student: str,
    level: float,
    titles: Mapping[str, str] = {},
) -> Classroom:
    """The answers are in the order in which `model` learnt them. `student` may be empty."""
    attempts = model.with_bank(attempts)
    names, students = numbered(attempts.students)
    sources, skills = _one_for_each_skill(attempts.skills)
    proficiencies = _proficiencies(model, names, students[sources], skills)[students]

    def ranked(items: Sequence[str], rows: Ints) -> list[Difficulty]:
        rows = rows[np.fromiter(map(bool, items), np.bool_, len(items))]
        named = list(filter(None, items))
        return hardest_first(named, students[rows], proficiencies[rows], answers[rows], level)

    hardest_skills = ranked(skills, sources)
    skill_names, skill_of = numbered(skills)
    tries = try_numbers(students[sources], skills)
    if "" in names:  # the tries of nameless students cannot be counted
        tries[students[sources] == names.index("")] = 0

    def curve_of(wanted: Sequence[str]) -> list[Try]:
        places = set(wanted)
        kept = np.array([skill in places for skill in skill_names])[skill_of]
        rows = sources[kept]
        return learning_curve(tries[kept], students[rows], answers[rows], level)

    named_skills = [one.name for one in hardest_skills]
    curves = {skill: curve_of([skill]) for skill in named_skills[:_SKILL_CURVES]}
    course_skills = list(filter(None, model.skills())) or [""]
    return Classroom(
        answers=len(answers),
        skills=hardest_skills,
        problems=ranked(attempts.problems, np.arange(len(answers))),
        curve=curve_of(named_skills or [""]),
        skill_curves={skill: curve for skill, curve in curves.items() if curve},
        student=student,
        mastery=model.mastery(student, course_skills, level) if student else [],
        mastery_time=model.default_time(student),
        titles=titles,
    )


def students_to_show(students: Sequence[str], chosen: str | None, source: str) -> dict[str, int]:
    """The chosen student, or else all, each with a count of answers and the most answers first.

    Choosing the empty name gives nobody.
    """
    counts = dict(Counter(filter(None, students)).most_common())
    if chosen is None:
        return counts
    if chosen and chosen not in counts:
        examples = ", ".join(map(repr, list(counts)[:3]))
        raise InputError(
            f"{source} has no answer from the student {chosen!r}: give --mastery-of a name as it "
            f"is written there{f', such as {examples}' if examples else ''}"
        )
    return {chosen: counts[chosen]} if chosen else {}


def _one_for_each_skill(cells: Sequence[str]) -> tuple[Ints, list[str]]:
    """Repeat each answer for each of its skills: the answers' places, and the skills."""
    skills_of = {cell: split_skills(cell) for cell in set(cells)}
    sources = np.repeat(np.arange(len(cells)), [len(skills_of[cell]) for cell in cells])
    return sources, [skill for cell in cells for skill in skills_of[cell]]


def _proficiencies(
    model: StudentModel, names: Sequence[str], students: Ints, skills: Sequence[str]
) -> Floats:
    """Each student's, over the skills that they answered, against the average student's."""
    on_skills = model.proficiencies([names[at] for at in students.tolist()], skills)
    means: Floats = np.bincount(students, on_skills) / np.bincount(students)
    return np.asarray(means - means.mean())
