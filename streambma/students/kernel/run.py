"""Take attempts through the filter in order."""

import math

import numpy as np

from streambma.inference.arrays import Floats, Ints
from streambma.inference.kernels.jit import brief, ordered
from streambma.students import effects as e
from streambma.students.effects import KernelTable
from streambma.students.kernel import outputs as o
from streambma.students.kernel.counts import count_answer, count_for_student, is_doubted, tick
from streambma.students.kernel.entries import add_up, is_stuck, learn_effects, read_effects, weigh
from streambma.students.kernel.inputs import add_skill_counts, read_absence, read_counts
from streambma.students.kernel.variances import (
    STEP_EVERY,
    note_unseen,
    read_priors,
    score_variances,
    step_variances,
)


@ordered
def run(
    table: KernelTable,
    fields: Floats,
    places: tuple[Ints, Ints, Ints],
    times: Floats,
    ratings: Floats,
    answers: Floats,
    problems_learn: bool,
) -> Floats:
    """The outputs for each attempt, from the records as they stand before its answer.

    `places` has three arrays. `starts[i, kind]` is where attempt i's record of that kind begins in
    `fields`. Its skills are `skill_starts[skill_bounds[i] : skill_bounds[i + 1]]`: for each, where
    the student's record on the skill begins, and the skill's own.

    With no answers, no record changes, and an attempt without a time is at the course's clock.
    """
    starts, skill_starts, skill_bounds = places
    outputs = np.zeros((len(starts), o.OUTPUTS))
    course = fields[starts[0, e.COURSE] :]
    priors = np.empty(len(table.effects))
    inputs = np.empty(e.INPUTS)
    room = len(table.effects) * np.diff(skill_bounds).max()
    all_where = np.empty((room, 2), np.int64)
    all_entries = np.empty((room, 3))
    for i in range(len(starts)):
        if not i or starts[i, e.COURSE] != starts[i - 1, e.COURSE]:
            course = fields[starts[i, e.COURSE] :]
            read_priors(table, course, priors)
        out = outputs[i]
        student = fields[starts[i, e.STUDENT] :]
        on_problem = fields[starts[i, e.ON_PROBLEM] :]
        problem = fields[starts[i, e.PROBLEM] :]
        skills = skill_starts[skill_bounds[i] : skill_bounds[i + 1]]
        share = 1.0 / len(skills)
        time = times[i]
        if math.isnan(time) and not len(answers):
            time = student[e.TIME] if is_doubted(course, student) else course[e.TIME]

        inputs[:] = 0.0
        read_counts(table, student, on_problem, time, inputs, out)
        for at in range(len(skills)):
            add_skill_counts(table, student, fields[skills[at, 0] :], share, time, inputs, out)
        if table.rules.forgets:
            read_absence(table, fields, starts[i, e.ON_PROBLEM], skills, time, inputs)
        count = read_effects(
            table, fields, starts[i], skills, priors, time, ratings[i], inputs,
            all_where, all_entries,
        )  # fmt: skip
        where = all_where[:count]
        entries = all_entries[:count]
        log_odds, rated = add_up(table, where, entries, out)
        damping = 1.0 / math.sqrt(1.0 + math.pi * out[o.VARIANCE] / 8.0)
        for part in range(e.PARTS):
            out[part] *= damping
        if is_stuck(table, student):
            out[e.PARTS : o.VARIANCE] = 0.0
        out[o.PROBLEM_ANSWERS] = problem[e.ATTEMPTS]
        if not len(answers):
            continue

        correct = answers[i]
        chance = 1.0 / (1.0 + math.exp(-damping * log_odds))
        gradient = (correct - chance) * damping
        curvature = chance * (1.0 - chance) * damping**2
        weight = weigh(table, student, on_problem, correct) * problems_learn
        learn_effects(table, fields, where, entries, priors, gradient, curvature, rated, weight)
        if problems_learn:
            tick(table, course, student, correct, time)
            note_unseen(table, fields, starts[i], skills)
        count_for_student(table, fields, starts[i], skills, correct, 2.0 * (correct - chance), time)
        if not problems_learn:
            continue

        count_answer(problem, correct, time)
        for at in range(len(skills)):
            count_answer(fields[skills[at, 1] :], correct, time)
        score_variances(table, course, where, entries, priors, log_odds, damping, correct, weight)
        if course[e.ATTEMPTS] % STEP_EVERY == 0:
            step_variances(table, course)
            read_priors(table, course, priors)
    return outputs


@brief
def run_few(
    table: KernelTable,
    fields: Floats,
    places: tuple[Ints, Ints, Ints],
    times: Floats,
    ratings: Floats,
    answers: Floats,
    problems_learn: bool,
) -> Floats:
    return run(table, fields, places, times, ratings, answers, problems_learn)
