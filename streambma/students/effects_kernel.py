"""The student model's arithmetic: a Gaussian filter over the effects, one answer at a time."""

import math

import numpy as np

from streambma.inference.arrays import Floats, Ints
from streambma.inference.kernels.jit import brief, ordered
from streambma.students import effects as e

# numba cannot take arrays as attributes of a module.
from streambma.students.effects import (
    COLUMN,
    IN_MASTERY,
    INPUT,
    PART,
    PERSISTENCE,
    RECORD,
    STARTING_VARIANCE,
)

# What `run` gives for each attempt: the five parts, the other terms, and then what is no term.
(
    _LOG_ATTEMPTS,
    _LOG_SKILL_WINS,
    _LOG_SKILL_FAILS,
    _LOG_REPEAT_WINS,
    _LOG_REPEAT_FAILS,
    _LAST_CORRECT,
    _LAST_SKILL_CORRECT,
    _RECENCY,
    _SKILL_RECENCY,
    _PROBLEM_RECENCY,
    _RECENT_ANSWER,
    _RECENT_SKILL_ANSWER,
    _RECENT_PROBLEM_ANSWER,
) = range(5, 18)
VARIANCE, MASTERY, MASTERY_VARIANCE, STUDENT_ANSWERS, SKILL_ANSWERS, PROBLEM_ANSWERS = range(18, 24)
OUTPUTS = 24

# An attempt has one *entry* for each of its effects. Those on skills come once for each skill.
_AT, _EFFECT = range(2)
_MEAN, _VARIANCE, _X = range(3)

_STEP_EVERY = 256  # answers between steps of the variances
_RIDGE = 0.1
_SHRINKAGE = 0.001  # toward the starting variances
_LARGEST_STEP = 0.25
_INFORMATION_DECAY = 0.995  # at each step
_LOG_VARIANCES = (-8.0, 1.5)
_REST_WINDOW = 500.0  # answers
_MINUTE_MS = 60_000.0


@ordered
def _recency(record: Floats, time: float) -> float:
    """Times may be out of order, so the gap has no sign. It is NaN if either time is unknown."""
    gap = abs(time - record[e.TIME])
    return 0.0 if math.isnan(gap) else 1.0 / math.sqrt(1.0 + gap / _MINUTE_MS)


@ordered
def _read_counts(
    student: Floats, on_problem: Floats, time: float, inputs: Floats, out: Floats
) -> None:
    """The inputs and terms that do not depend on the skill."""
    inputs[e.ONE] = 1.0
    inputs[e.REPEATS] = math.log1p(on_problem[e.ATTEMPTS])
    inputs[e.PROBLEM_RECENCY] = _recency(on_problem, time)
    inputs[e.LAST_SURPRISE] = student[e.SURPRISES]
    inputs[e.SECOND_LAST_SURPRISE] = student[e.SURPRISES + 1]
    inputs[e.THIRD_LAST_SURPRISE] = student[e.SURPRISES + 2]
    out[_LOG_ATTEMPTS] = math.log1p(student[e.ATTEMPTS])
    inputs[e.EXPERIENCE] = out[_LOG_ATTEMPTS] / 2.0 - 2.0
    out[_LOG_REPEAT_WINS] = math.log1p(on_problem[e.WINS])
    out[_LOG_REPEAT_FAILS] = math.log1p(on_problem[e.ATTEMPTS] - on_problem[e.WINS])
    out[_LAST_CORRECT] = student[e.LAST]
    out[_RECENCY] = _recency(student, time)
    out[_PROBLEM_RECENCY] = inputs[e.PROBLEM_RECENCY]
    out[_RECENT_ANSWER] = out[_RECENCY] * (2.0 * student[e.LAST] - 1.0)
    out[_RECENT_PROBLEM_ANSWER] = out[_PROBLEM_RECENCY] * (2.0 * on_problem[e.LAST] - 1.0)
    out[STUDENT_ANSWERS] = student[e.ATTEMPTS]


@ordered
def _add_skill_counts(
    student: Floats, on_skill: Floats, share: float, time: float, inputs: Floats, out: Floats
) -> None:
    """One skill's share of the inputs and terms that are averaged over an attempt's skills."""
    attempts = on_skill[e.ATTEMPTS]
    inputs[e.PRACTICE] += share * (math.log1p(attempts) - 1.0)
    if attempts:
        since = student[e.ATTEMPTS] - on_skill[e.ATTEMPTS_THEN]
        inputs[e.SKILL_NEARNESS] += share / math.sqrt(1.0 + since)
    else:
        inputs[e.NEW_SKILL] += share
    inputs[e.LAST_SKILL_SURPRISE] += share * on_skill[e.SKILL_SURPRISES]
    inputs[e.SECOND_LAST_SKILL_SURPRISE] += share * on_skill[e.SKILL_SURPRISES + 1]
    recency = _recency(on_skill, time)
    wins = math.log1p(on_skill[e.WINS])
    fails = math.log1p(attempts - on_skill[e.WINS])
    inputs[e.SKILL_ODDS] += share * (wins - fails)
    out[_LOG_SKILL_WINS] += share * wins
    out[_LOG_SKILL_FAILS] += share * fails
    out[_LAST_SKILL_CORRECT] += share * on_skill[e.LAST]
    out[_SKILL_RECENCY] += share * recency
    out[_RECENT_SKILL_ANSWER] += share * recency * (2.0 * on_skill[e.LAST] - 1.0)
    out[SKILL_ANSWERS] += share * attempts


@ordered
def _read_effects(
    fields: Floats,
    starts: Ints,
    skills: Ints,
    priors: Floats,
    inputs: Floats,
    places: Ints,
    entries: Floats,
) -> int:
    """Fill in an attempt's entries, and return how many there are."""
    count = 0
    for effect in range(len(RECORD)):
        kind = RECORD[effect]
        on_skills = kind in (e.ON_SKILL, e.SKILL)
        copies = len(skills) if on_skills else 1
        for copy in range(copies):
            start = skills[copy, int(kind == e.SKILL)] if on_skills else starts[kind]
            at = start + COLUMN[effect]
            variance = priors[effect] / (1.0 + priors[effect] * fields[at])
            mean = variance * fields[at + 1]
            places[count, _AT] = at
            places[count, _EFFECT] = effect
            entries[count, _MEAN] = mean
            entries[count, _VARIANCE] = variance
            entries[count, _X] = 1.0 / copies
            count += 1
            if INPUT[effect] != e.ONE:
                continue
            if kind in (e.STUDENT, e.ON_SKILL):
                inputs[e.PROFICIENCY] += mean / copies
            if kind in (e.PROBLEM, e.SKILL):
                inputs[e.EASINESS] += mean / copies
    for i in range(count):
        entries[i, _X] *= inputs[INPUT[places[i, _EFFECT]]]
    return count


@ordered
def _add_up(places: Ints, entries: Floats, out: Floats) -> float:
    """Sum the entries into the parts, the variance and mastery. Returns the log odds."""
    log_odds = 0.0
    for i in range(len(places)):
        effect = places[i, _EFFECT]
        mean = entries[i, _MEAN] * entries[i, _X]
        variance = entries[i, _VARIANCE] * entries[i, _X] ** 2
        log_odds += mean
        out[PART[effect]] += mean
        out[VARIANCE] += variance
        if IN_MASTERY[effect]:
            out[MASTERY] += mean
            out[MASTERY_VARIANCE] += variance
    return log_odds


@ordered
def _learn_effects(
    fields: Floats,
    places: Ints,
    entries: Floats,
    priors: Floats,
    gradient: float,
    curvature: float,
    problems_learn: bool,
) -> None:
    """`gradient` and `curvature` are those of the answer's log-likelihood in the log odds."""
    for i in range(len(places)):
        effect = places[i, _EFFECT]
        if RECORD[effect] >= e.PROBLEM and not problems_learn:
            continue
        x = entries[i, _X]
        mean = entries[i, _MEAN] + entries[i, _VARIANCE] * x * gradient
        # The damping in the curvature keeps the share that is lost below 2 / π.
        variance = entries[i, _VARIANCE] * (1.0 - entries[i, _VARIANCE] * x * x * curvature)
        persistence = PERSISTENCE[effect]
        mean *= persistence
        variance = persistence**2 * variance + (1.0 - persistence**2) * priors[effect]
        fields[places[i, _AT]] = max(1.0 / variance - 1.0 / priors[effect], 0.0)
        fields[places[i, _AT] + 1] = mean / variance


@ordered
def _score_variances(
    course: Floats,
    places: Ints,
    entries: Floats,
    priors: Floats,
    log_odds: float,
    damping: float,
    correct: float,
) -> None:
    """Add the answer's score and information for the log of each prior variance."""
    chance = 1.0 / (1.0 + math.exp(-damping * log_odds))
    slope = 0.0
    for i in range(len(places)):
        effect = places[i, _EFFECT]
        if effect >= e.LEARNT_VARIANCES:
            break
        x = entries[i, _X]
        variance = entries[i, _VARIANCE]
        flattening = log_odds * damping**2 * math.pi * variance * x * x / 16.0
        slope += damping * variance / priors[effect] * (entries[i, _MEAN] * x - flattening)
        if places[i + 1, _EFFECT] != effect:
            course[e.SCORES + effect] += (correct - chance) * slope
            course[e.INFORMATION + effect] += chance * (1.0 - chance) * slope * slope
            slope = 0.0


@ordered
def _step_variances(course: Floats) -> None:
    """One step of Fisher scoring for each."""
    for effect in range(e.LEARNT_VARIANCES):
        scale = course[e.LOG_SCALES + effect]
        score = course[e.SCORES + effect] - _SHRINKAGE * scale
        step = score / (course[e.INFORMATION + effect] + _RIDGE)
        start = math.log(STARTING_VARIANCE[effect])
        moved = start + scale + min(max(step, -_LARGEST_STEP), _LARGEST_STEP)
        course[e.LOG_SCALES + effect] = (
            min(max(moved, _LOG_VARIANCES[0]), _LOG_VARIANCES[1]) - start
        )
        course[e.SCORES + effect] = 0.0
        course[e.INFORMATION + effect] *= _INFORMATION_DECAY


@ordered
def prior_variances(course: Floats) -> Floats:
    priors = STARTING_VARIANCE.copy()
    for effect in range(e.LEARNT_VARIANCES):
        priors[effect] *= math.exp(course[e.LOG_SCALES + effect])
    return priors


@ordered
def _count(record: Floats, correct: float, time: float) -> None:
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
def run(
    fields: Floats,
    starts: Ints,
    skill_starts: Ints,
    skill_bounds: Ints,
    times: Floats,
    answers: Floats,
    problems_learn: bool,
) -> Floats:
    """The outputs for each attempt, from the records as they stand before its answer.

    `starts[i, kind]` is where attempt i's record of that kind begins in `fields`. Its skills are
    `skill_starts[skill_bounds[i] : skill_bounds[i + 1]]`: for each, where the student's record on
    the skill begins, and the skill's own. With no answers, no record changes.
    """
    outputs = np.zeros((len(starts), OUTPUTS))
    course = fields[starts[0, e.COURSE] :]
    priors = prior_variances(course)
    inputs = np.empty(e.INPUTS)
    room = len(RECORD) * np.diff(skill_bounds).max()
    all_places = np.empty((room, 2), np.int64)
    all_entries = np.empty((room, 3))
    for i in range(len(starts)):
        if i and starts[i, e.COURSE] != starts[i - 1, e.COURSE]:
            course = fields[starts[i, e.COURSE] :]
            priors = prior_variances(course)
        out = outputs[i]
        time = times[i]
        student = fields[starts[i, e.STUDENT] :]
        on_problem = fields[starts[i, e.ON_PROBLEM] :]
        problem = fields[starts[i, e.PROBLEM] :]
        skills = skill_starts[skill_bounds[i] : skill_bounds[i + 1]]
        share = 1.0 / len(skills)

        inputs[:] = 0.0
        _read_counts(student, on_problem, time, inputs, out)
        for at in range(len(skills)):
            _add_skill_counts(student, fields[skills[at, 0] :], share, time, inputs, out)
        count = _read_effects(fields, starts[i], skills, priors, inputs, all_places, all_entries)
        places = all_places[:count]
        entries = all_entries[:count]
        log_odds = _add_up(places, entries, out)
        rest = log_odds - out[MASTERY]
        for at in range(len(skills)):
            out[MASTERY] += share * fields[skills[at, 1] + e.USUAL_REST]
        damping = 1.0 / math.sqrt(1.0 + math.pi * out[VARIANCE] / 8.0)
        for part in range(e.EASE + 1):
            out[part] *= damping
        out[PROBLEM_ANSWERS] = problem[e.ATTEMPTS]
        if not len(answers):
            continue

        correct = answers[i]
        chance = 1.0 / (1.0 + math.exp(-damping * log_odds))
        gradient = (correct - chance) * damping
        curvature = chance * (1.0 - chance) * damping**2
        _learn_effects(fields, places, entries, priors, gradient, curvature, problems_learn)
        _count(student, correct, time)
        _count(on_problem, correct, time)
        _push(student, e.SURPRISES, 3, 2.0 * (correct - chance))
        for at in range(len(skills)):
            on_skill = fields[skills[at, 0] :]
            _count(on_skill, correct, time)
            _push(on_skill, e.SKILL_SURPRISES, 2, 2.0 * (correct - chance))
            on_skill[e.ATTEMPTS_THEN] = student[e.ATTEMPTS]
        if not problems_learn:
            continue

        _count(problem, correct, time)
        for at in range(len(skills)):
            skill = fields[skills[at, 1] :]
            _count(skill, correct, time)
            weight = 1.0 / min(skill[e.ATTEMPTS], _REST_WINDOW)
            skill[e.USUAL_REST] += weight * (rest - skill[e.USUAL_REST])
        _count(course, correct, course[e.TIME] if math.isnan(time) else time)
        _score_variances(course, places, entries, priors, log_odds, damping, correct)
        if course[e.ATTEMPTS] % _STEP_EVERY == 0:
            _step_variances(course)
            priors = prior_variances(course)
    return outputs


@brief
def run_few(
    fields: Floats, places: tuple[Ints, Ints, Ints], times: Floats, answers: Floats, learn: bool
) -> Floats:
    return run(fields, places[0], places[1], places[2], times, answers, learn)
