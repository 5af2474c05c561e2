"""The student model's arithmetic: a Gaussian filter over the effects, one answer at a time."""

import math

import numpy as np

from streambma.inference.arrays import Floats, Ints
from streambma.inference.kernels.jit import brief, ordered
from streambma.students import effects as e
from streambma.students.effects import KernelTable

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
VARIANCE, COURSE_VARIANCE, STUDENT_ANSWERS, SKILL_ANSWERS, PROBLEM_ANSWERS = range(18, 23)
OUTPUTS = 23

# An attempt has one *entry* for each of its effects. Those on skills come once for each skill.
_AT, _EFFECT = range(2)
_MEAN, _VARIANCE, _X = range(3)

_STEP_EVERY = 256  # answers between steps of the variances
_RIDGE = 0.1
_SHRINKAGE = 0.001  # toward the starting variances
_LARGEST_STEP = 0.25
_INFORMATION_DECAY = 0.995  # at each step
_LOG_VARIANCES = (-8.0, 1.5)
_MINUTE_MS = 60_000.0
# No result needs the course's last answer, so that field holds a doubted time while there is one.
_DOUBTED = e.LAST


@ordered
def _recency(record: Floats, time: float) -> float:
    """Times may be out of order, so the gap has no sign. It is NaN if either time is unknown."""
    gap = abs(time - record[e.TIME])
    return 0.0 if math.isnan(gap) else 1.0 / math.sqrt(1.0 + gap / _MINUTE_MS)


@ordered
def _days_away(record: Floats, time: float) -> float:
    """0 if either time is unknown, or if the record's answer is the later one."""
    gap = time - record[e.TIME]
    return gap / e.DAY_MS if gap > 0 else 0.0


@ordered
def _read_counts(
    table: KernelTable,
    student: Floats,
    on_problem: Floats,
    time: float,
    inputs: Floats,
    out: Floats,
) -> None:
    """The inputs and terms that do not depend on the skill."""
    inputs[e.ONE] = 1.0
    inputs[e.REPEATS] = math.log1p(on_problem[e.ATTEMPTS])
    inputs[e.PROBLEM_RECENCY] = _recency(on_problem, time)
    inputs[e.LAST_SURPRISE] = student[table.surprises]
    inputs[e.SECOND_LAST_SURPRISE] = student[table.surprises + 1]
    inputs[e.THIRD_LAST_SURPRISE] = student[table.surprises + 2]
    days = _days_away(on_problem, time)
    for at, span in enumerate(e.SPANS):
        inputs[e.AWAY_FROM_PROBLEM + at] = days / (days + span)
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
    table: KernelTable,
    student: Floats,
    on_skill: Floats,
    share: float,
    time: float,
    inputs: Floats,
    out: Floats,
) -> None:
    """One skill's share of the inputs and terms that are averaged over an attempt's skills."""
    attempts = on_skill[e.ATTEMPTS]
    inputs[e.PRACTICE] += share * (math.log1p(attempts) - 1.0)
    if attempts:
        since = student[e.ATTEMPTS] - on_skill[table.skill_surprises + 2]
        inputs[e.SKILL_NEARNESS] += share / math.sqrt(1.0 + since)
    else:
        inputs[e.NEW_SKILL] += share
    inputs[e.LAST_SKILL_SURPRISE] += share * on_skill[table.skill_surprises]
    inputs[e.SECOND_LAST_SKILL_SURPRISE] += share * on_skill[table.skill_surprises + 1]
    recency = _recency(on_skill, time)
    wins = math.log1p(on_skill[e.WINS])
    fails = math.log1p(attempts - on_skill[e.WINS])
    inputs[e.SKILL_ODDS] += share * (wins - fails)
    days = _days_away(on_skill, time)
    for at, span in enumerate(e.SPANS):
        away = share * days / (days + span)
        inputs[e.AWAY_FROM_SKILL + at] += away
        inputs[e.WINS_AWAY + at] += away * wins
    out[_LOG_SKILL_WINS] += share * wins
    out[_LOG_SKILL_FAILS] += share * fails
    out[_LAST_SKILL_CORRECT] += share * on_skill[e.LAST]
    out[_SKILL_RECENCY] += share * recency
    out[_RECENT_SKILL_ANSWER] += share * recency * (2.0 * on_skill[e.LAST] - 1.0)
    out[SKILL_ANSWERS] += share * attempts


@ordered
def _read_effects(
    table: KernelTable,
    fields: Floats,
    starts: Ints,
    skills: Ints,
    priors: Floats,
    time: float,
    rating: float,
    inputs: Floats,
    places: Ints,
    entries: Floats,
) -> int:
    """Fill in an attempt's entries, and return how many there are."""
    count = 0
    for effect in range(len(table.effects)):
        row = table.effects[effect]
        kind = row["record"]
        on_skills = kind in (e.ON_SKILL, e.SKILL)
        copies = len(skills) if on_skills else 1
        share = 1.0 / copies
        for copy in range(copies):
            start = skills[copy, int(kind == e.SKILL)] if on_skills else starts[kind]
            at = start + row["column"]
            variance = priors[effect] / (1.0 + priors[effect] * fields[at])
            mean = variance * fields[at + 1]
            if row["lapse"] < math.inf:
                days = _days_away(fields[start:], time)
                variance += (priors[effect] - variance) * days / (days + row["lapse"])
            places[count, _AT] = at
            places[count, _EFFECT] = effect
            entries[count, _MEAN] = mean
            entries[count, _VARIANCE] = variance
            entries[count, _X] = share
            count += 1
            if row["input"] == e.RATING:
                inputs[e.EASINESS] += mean * inputs[e.RATING]
            if row["input"] != e.ONE:
                continue
            if kind in (e.STUDENT, e.ON_SKILL):
                inputs[e.PROFICIENCY] += mean / copies
            if kind in (e.PROBLEM, e.SKILL):
                inputs[e.EASINESS] += mean / copies
            if kind == e.PROBLEM:
                inputs[e.RATING] = rating * variance / priors[effect]
    for i in range(count):
        entries[i, _X] *= inputs[table.effects[places[i, _EFFECT]]["input"]]
    return count


@ordered
def _add_up(table: KernelTable, places: Ints, entries: Floats, out: Floats) -> tuple[float, float]:
    """Sum the entries into the parts and the variances.

    Returns the log odds, and how much of them comes from the author's rating.
    """
    log_odds = 0.0
    rated = 0.0
    for i in range(len(places)):
        row = table.effects[places[i, _EFFECT]]
        mean = entries[i, _MEAN] * entries[i, _X]
        variance = entries[i, _VARIANCE] * entries[i, _X] ** 2
        log_odds += mean
        out[row["part"]] += mean
        out[VARIANCE] += variance
        if row["record"] == e.COURSE:
            out[COURSE_VARIANCE] += variance
        if row["input"] == e.RATING:
            rated = mean
    return log_odds, rated


@ordered
def _learn_effects(
    table: KernelTable,
    fields: Floats,
    places: Ints,
    entries: Floats,
    priors: Floats,
    gradient: float,
    curvature: float,
    rated: float,
    influence: float,
) -> None:
    """`gradient` and `curvature` are those of the answer's log-likelihood in the log odds.

    `influence` is the answer's weight in the records that all students share.
    """
    for i in range(len(places)):
        effect = places[i, _EFFECT]
        row = table.effects[effect]
        weight = influence if row["record"] >= e.PROBLEM else 1.0
        x = entries[i, _X]
        mean = entries[i, _MEAN] + entries[i, _VARIANCE] * x * gradient * weight
        # The damping in the curvature keeps the share that is lost below 2 / π.
        lost = entries[i, _VARIANCE] * x * x * curvature * weight
        variance = entries[i, _VARIANCE] * (1.0 - lost)
        if row["record"] == e.PROBLEM and row["input"] == e.ONE:
            mean += rated * lost  # the rating is its prior mean, so it takes what that gives up
        persistence = row["persistence"]
        mean *= persistence
        variance = persistence**2 * variance + (1.0 - persistence**2) * priors[effect]
        if weight:
            fields[places[i, _AT]] = max(1.0 / variance - 1.0 / priors[effect], 0.0)
            fields[places[i, _AT] + 1] = mean / variance


@ordered
def _score_variances(
    table: KernelTable,
    course: Floats,
    places: Ints,
    entries: Floats,
    priors: Floats,
    log_odds: float,
    damping: float,
    correct: float,
    influence: float,
) -> None:
    """Add the answer's score and information for the log of each prior variance."""
    chance = 1.0 / (1.0 + math.exp(-damping * log_odds))
    scores = table.log_scales + table.learnt
    informations = scores + table.learnt
    slope = 0.0
    for i in range(len(places)):
        effect = places[i, _EFFECT]
        if effect >= table.learnt:
            break
        x = entries[i, _X]
        variance = entries[i, _VARIANCE]
        if entries[i, _MEAN] or table.rules.learns_unseen_variances:
            flattening = log_odds * damping**2 * math.pi * variance * x * x / 16.0
            slope += damping * variance / priors[effect] * (entries[i, _MEAN] * x - flattening)
        if places[i + 1, _EFFECT] != effect:
            course[scores + effect] += (correct - chance) * slope * influence
            course[informations + effect] += chance * (1.0 - chance) * slope * slope * influence
            slope = 0.0


@ordered
def _step_variances(table: KernelTable, course: Floats) -> None:
    """One step of Fisher scoring for each."""
    scales = course[table.log_scales :]
    scores = scales[table.learnt :]
    informations = scores[table.learnt :]
    for effect in range(table.learnt):
        score = scores[effect] - _SHRINKAGE * scales[effect]
        step = score / (informations[effect] + _RIDGE)
        start = math.log(table.effects[effect]["variance"])
        moved = start + scales[effect] + min(max(step, -_LARGEST_STEP), _LARGEST_STEP)
        scales[effect] = min(max(moved, _LOG_VARIANCES[0]), _LOG_VARIANCES[1]) - start
        scores[effect] = 0.0
        informations[effect] *= _INFORMATION_DECAY


@ordered
def _read_priors(table: KernelTable, course: Floats, priors: Floats) -> None:
    for effect in range(len(priors)):
        priors[effect] = table.effects[effect]["variance"]
        if effect < table.learnt:
            priors[effect] *= math.exp(course[table.log_scales + effect])


@ordered
def _influence(table: KernelTable, student: Floats, on_problem: Floats, out: Floats) -> float:
    a = table.rules.most_share / (1.0 + out[SKILL_ANSWERS])
    b = table.rules.most_repeats / (1.0 + on_problem[e.ATTEMPTS])
    return min(1.0, a * a, b * b)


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
def _is_doubted(course: Floats, student: Floats) -> bool:
    """Whether the student's last time is the one that the course's clock has not followed."""
    return bool(course[_DOUBTED] > 1.0 and course[_DOUBTED] == student[e.TIME])


@ordered
def _tick(table: KernelTable, course: Floats, student: Floats, correct: float, time: float) -> None:
    """Count the course's answer, and move its clock, which no single student can move far.

    A time far from the clock is kept as doubted. If the next answer is another student's and is far
    too, the clock takes the middle of the three.
    """
    clock = course[e.TIME]
    doubted = course[_DOUBTED]
    if abs(time - clock) > table.rules.clock_jump and doubted > 1.0:
        clock = clock if _is_doubted(course, student) else _middle(clock, doubted, time)
    is_far = abs(time - clock) > table.rules.clock_jump
    _count(course, correct, clock if is_far or math.isnan(time) else time)
    if is_far:
        course[_DOUBTED] = time


@ordered
def _middle(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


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
    outputs = np.zeros((len(starts), OUTPUTS))
    course = fields[starts[0, e.COURSE] :]
    priors = np.empty(len(table.effects))
    inputs = np.empty(e.INPUTS)
    room = len(table.effects) * np.diff(skill_bounds).max()
    all_where = np.empty((room, 2), np.int64)
    all_entries = np.empty((room, 3))
    for i in range(len(starts)):
        if not i or starts[i, e.COURSE] != starts[i - 1, e.COURSE]:
            course = fields[starts[i, e.COURSE] :]
            _read_priors(table, course, priors)
        out = outputs[i]
        student = fields[starts[i, e.STUDENT] :]
        on_problem = fields[starts[i, e.ON_PROBLEM] :]
        problem = fields[starts[i, e.PROBLEM] :]
        skills = skill_starts[skill_bounds[i] : skill_bounds[i + 1]]
        share = 1.0 / len(skills)
        time = times[i]
        if math.isnan(time) and not len(answers):
            time = student[e.TIME] if _is_doubted(course, student) else course[e.TIME]

        inputs[:] = 0.0
        _read_counts(table, student, on_problem, time, inputs, out)
        for at in range(len(skills)):
            _add_skill_counts(table, student, fields[skills[at, 0] :], share, time, inputs, out)
        count = _read_effects(
            table, fields, starts[i], skills, priors, time, ratings[i], inputs,
            all_where, all_entries,
        )  # fmt: skip
        where = all_where[:count]
        entries = all_entries[:count]
        log_odds, rated = _add_up(table, where, entries, out)
        damping = 1.0 / math.sqrt(1.0 + math.pi * out[VARIANCE] / 8.0)
        for part in range(e.PARTS):
            out[part] *= damping
        out[PROBLEM_ANSWERS] = problem[e.ATTEMPTS]
        if not len(answers):
            continue

        correct = answers[i]
        chance = 1.0 / (1.0 + math.exp(-damping * log_odds))
        gradient = (correct - chance) * damping
        curvature = chance * (1.0 - chance) * damping**2
        influence = _influence(table, student, on_problem, out) if problems_learn else 0.0
        _learn_effects(table, fields, where, entries, priors, gradient, curvature, rated, influence)
        if problems_learn:
            _tick(table, course, student, correct, time)
        _count(student, correct, time)
        _count(on_problem, correct, time)
        _push(student, table.surprises, 3, 2.0 * (correct - chance))
        for at in range(len(skills)):
            on_skill = fields[skills[at, 0] :]
            _count(on_skill, correct, time)
            _push(on_skill, table.skill_surprises, 2, 2.0 * (correct - chance))
            on_skill[table.skill_surprises + 2] = student[e.ATTEMPTS]
        if not problems_learn:
            continue

        _count(problem, correct, time)
        for at in range(len(skills)):
            _count(fields[skills[at, 1] :], correct, time)
        _score_variances(
            table, course, where, entries, priors, log_odds, damping, correct, influence
        )
        if course[e.ATTEMPTS] % _STEP_EVERY == 0:
            _step_variances(table, course)
            _read_priors(table, course, priors)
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
