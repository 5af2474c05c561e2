"""How far one student can move what the course says of the others."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.courses import KINDS, simulate_course
from benchmarks.log import LOGS, whole_log
from benchmarks.targets import Target
from streambma.course.course import Course
from streambma.course.editions import NEWEST, Edition
from streambma.course.predictors import Predictors
from streambma.course.snapshot import MemoryCourse
from streambma.inference.arrays import Floats
from streambma.inference.options import Options
from streambma.students.events import Attempts
from streambma.students.student_model import StudentModel

_WRONG = 1_000
FEW = "only ten"  # as any weak student might send: a yardstick for the other upsets
_LATEST = 10  # students who are asked about, besides a newcomer
_YEAR_9999 = 253_400_000_000_000.0


def upsets(attempts: Attempts) -> Iterator[tuple[str, Attempts]]:
    """What one more student may send, all of it wrong, after these answers."""
    skills = np.array(attempts.skills)
    random = np.random.default_rng(0)
    last = attempts.known_times()[-1]
    of_last_skill = random.choice(np.flatnonzero(skills == skills[-1]), _WRONG)
    choices = {
        FEW: of_last_skill[:10],
        "one problem": np.full(_WRONG, len(attempts) - 1),
        "one skill": of_last_skill,
        "all problems": random.integers(len(attempts), size=_WRONG),
    }
    for name, rows in choices.items():
        times = np.full(len(rows), last)  # a clock that moves on would move the others by itself
        yield name, replace(attempts.take(rows), students=["upsetting"] * len(rows), times=times)
    one = replace(attempts.take(np.array([0])), students=["upsetting"])
    for time in (last, 0.0, _YEAR_9999, last // 1000):
        yield "a time", replace(one, times=np.array([time]))


def moves(
    attempts: Attempts, answers: Floats, edition: Edition = NEWEST
) -> dict[str, tuple[float, float]]:
    """For each upset, the largest move of another student's mastery, and of a ranked chance."""
    shape = ("steady", Predictors.of(edition), Options())
    held = MemoryCourse(*shape)
    held.course.learn(attempts, answers)
    held.course.fold_journal()
    students = ["newcomer", *list(dict.fromkeys(reversed(attempts.students)))[:_LATEST]]
    before = _said(held.course, students)
    found: dict[str, tuple[float, float]] = {}
    for name, sent in upsets(attempts):
        course = MemoryCourse(*shape, held.snapshot()).course
        course.learn(sent, np.zeros(len(sent)))
        after = _said(course, students)
        if name == "a time" and name not in found:
            before = after  # the others are compared with the same answer at a sound time
        sizes = [np.abs(new - old).max() for new, old in zip(after, before, strict=True)]
        found[name] = tuple(np.maximum(sizes, found.get(name, 0.0)).tolist())
    return found


def steadiness(folder: Path) -> list[Target]:
    print("| log | answers | mastery and ranking, after each upset |")
    log = simulate_course(KINDS["usual"], 20_000, 11)
    logs = {"simulated": (log.attempts, log.answers)}
    logs |= {name: whole_log(folder, name) for name in LOGS}
    largest = {}
    for name, (attempts, answers) in logs.items():
        for count in (2_000, 20_000):
            found = moves(attempts.take(np.arange(count)), answers[:count])
            cells = (f"{kind}: {one:.3f}, {two:.3f} |" for kind, (one, two) in found.items())
            print(f"| {name} | {count:,} |", *cells, flush=True)
            largest[name, count] = max(map(max, found.values()))
    return [
        Target("largest move in the mature simulation", largest["simulated", 20_000], most=0.05),
        Target("largest move in any course", max(largest.values()), most=0.05),
    ]


def _said(course: Course, students: list[str]) -> tuple[Floats, Floats]:
    """Each student's mastery of every skill, and their chance on every problem."""
    model = course.history
    assert isinstance(model, StudentModel)
    view = course.view()
    masteries, chances = [], []
    for student in students:
        masteries += [one.mean for one in model.mastery(student, model.skills(), view.level)]
        attempts, _ = view.peek_known(Attempts([student], [""], [""], np.empty((1, 0))), None)
        values = view.predict(attempts)
        assert values is not None
        chances.append(values[:, 0])
    return np.array(masteries), np.concatenate(chances)
