"""An attempt's effects: read them, add them up, and let them learn its answer."""

import math

from streambma.inference.arrays import Floats, Ints
from streambma.inference.kernels.jit import ordered
from streambma.students import effects as e
from streambma.students.effects import KernelTable
from streambma.students.kernel import outputs as o
from streambma.students.kernel.inputs import days_away

# An attempt has one *entry* for each of its effects. Those on skills come once for each skill.
# These are the columns of `places`, and of `entries`.
AT, EFFECT = range(2)
MEAN, VARIANCE, X = range(3)


@ordered
def read_effects(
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
                days = days_away(fields[start:], time)
                variance += (priors[effect] - variance) * days / (days + row["lapse"])
            places[count, AT] = at
            places[count, EFFECT] = effect
            entries[count, MEAN] = mean
            entries[count, VARIANCE] = variance
            entries[count, X] = share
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
        entries[i, X] *= inputs[table.effects[places[i, EFFECT]]["input"]]
    return count


@ordered
def add_up(table: KernelTable, places: Ints, entries: Floats, out: Floats) -> tuple[float, float]:
    """Sum the entries into the parts and the variances.

    Returns the log odds, and how much of them comes from the author's rating.
    """
    log_odds = 0.0
    rated = 0.0
    for i in range(len(places)):
        row = table.effects[places[i, EFFECT]]
        mean = entries[i, MEAN] * entries[i, X]
        variance = entries[i, VARIANCE] * entries[i, X] ** 2
        log_odds += mean
        out[row["part"]] += mean
        out[o.VARIANCE] += variance
        if row["record"] == e.COURSE:
            out[o.COURSE_VARIANCE] += variance
        if row["input"] == e.RATING:
            rated = mean
    return log_odds, rated


@ordered
def weigh(table: KernelTable, student: Floats, on_problem: Floats, correct: float) -> float:
    """Give the answer's weight in the shared records, and note it in the student's run.

    A student who gets everything wrong, or one problem over and over, tells little about the
    content. The weight depends on earlier answers alone, so it biases nothing.
    """
    if table.rules.longest_run == math.inf:
        return 1.0
    run = student[table.places.run]
    student[table.places.run] = run / 2.0 if correct else run + 1.0
    more_fails = max(on_problem[e.ATTEMPTS] - 2.0 * on_problem[e.WINS], 0.0)  # than wins
    of_run = 1.0 + (run / table.rules.longest_run) ** 4
    of_problem = 1.0 + (more_fails / 2.0) ** 4
    return float(1.0 / (of_run * of_problem))


@ordered
def is_stuck(table: KernelTable, student: Floats) -> bool:
    """Whether the student's run is so long that the terms besides the parts are left at 0.

    Their counts would be far beyond anyone else's, so their rows alone would set the coefficients.
    """
    longest = table.rules.longest_run
    return bool(longest < math.inf and student[table.places.run] > 2.0 * longest)


@ordered
def learn_effects(
    table: KernelTable,
    fields: Floats,
    places: Ints,
    entries: Floats,
    priors: Floats,
    gradient: float,
    curvature: float,
    rated: float,
    shared_weight: float,
) -> None:
    """`gradient` and `curvature` are those of the answer's log-likelihood in the log odds.

    `shared_weight` is the answer's in the records of the problem, the skills and the course.
    """
    for i in range(len(places)):
        effect = places[i, EFFECT]
        row = table.effects[effect]
        weight = shared_weight if row["record"] >= e.PROBLEM else 1.0
        x = entries[i, X]
        mean = entries[i, MEAN] + entries[i, VARIANCE] * x * gradient * weight
        # The damping in the curvature keeps the share that is lost below 2 / π.
        lost = entries[i, VARIANCE] * x * x * curvature * weight * row["firmness"]
        variance = entries[i, VARIANCE] * (1.0 - lost)
        if row["record"] == e.PROBLEM and row["input"] == e.ONE:
            mean += rated * lost  # the rating is its prior mean, so it takes what that gives up
        persistence = row["persistence"]
        mean *= persistence
        variance = persistence**2 * variance + (1.0 - persistence**2) * priors[effect]
        if weight:
            fields[places[i, AT]] = max(1.0 / variance - 1.0 / priors[effect], 0.0)
            fields[places[i, AT] + 1] = mean / variance
