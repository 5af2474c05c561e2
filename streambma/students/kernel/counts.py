"""Note an answer in its records' counts, and move the course's clock."""

import math

from streambma.inference.arrays import Floats, Ints
from streambma.inference.kernels.jit import ordered
from streambma.students import effects as e
from streambma.students.effects import KernelTable
from streambma.students.kernel.inputs import fade

# No result needs the course's last answer, so that field holds a doubted time while there is one.
_DOUBTED = e.LAST


@ordered
def count_answer(record: Floats, correct: float, time: float) -> None:
    record[e.ATTEMPTS] += 1.0
    record[e.WINS] += correct
    record[e.LAST] = correct
    record[e.TIME] = time


@ordered
def _push(record: Floats, first: int, length: int, value: float) -> None:
    for at in range(first + length - 1, first, -1):
        record[at] = record[at - 1]
    record[first] = value


@ordered
def is_doubted(course: Floats, student: Floats) -> bool:
    """Whether the student's last time is the one that the course's clock has not followed."""
    return bool(course[_DOUBTED] > 1.0 and course[_DOUBTED] == student[e.TIME])


@ordered
def tick(table: KernelTable, course: Floats, student: Floats, correct: float, time: float) -> None:
    """Count the course's answer, and move its clock, which no single student can move far.

    A time far from the clock is kept as doubted. If the next answer is another student's and is far
    too, the clock takes the middle of the three.
    """
    clock = course[e.TIME]
    doubted = course[_DOUBTED]
    if abs(time - clock) > table.rules.clock_jump and doubted > 1.0:
        clock = clock if is_doubted(course, student) else _middle(clock, doubted, time)
    is_far = abs(time - clock) > table.rules.clock_jump
    count_answer(course, correct, clock if is_far or math.isnan(time) else time)
    if is_far:
        course[_DOUBTED] = time


@ordered
def _middle(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@ordered
def count_for_student(
    table: KernelTable,
    fields: Floats,
    starts: Ints,
    skills: Ints,
    correct: float,
    surprise: float,
    time: float,
) -> None:
    """Note the answer in the student's own records."""
    student = fields[starts[e.STUDENT] :]
    count_answer(student, correct, time)
    count_answer(fields[starts[e.ON_PROBLEM] :], correct, time)
    _push(student, table.places.surprises, 3, surprise)
    for at in range(len(skills)):
        on_skill = fields[skills[at, 0] :]
        if table.rules.forgets:
            fade(table, on_skill, time)
        count_answer(on_skill, correct, time)
        _push(on_skill, table.places.skill_surprises, 2, surprise)
        on_skill[table.places.attempts_then] = student[e.ATTEMPTS]
