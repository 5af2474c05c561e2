"""The prior variances, which a course learns by Fisher scoring."""

import math

from streambma.inference.arrays import Floats, Ints
from streambma.inference.kernels.jit import ordered
from streambma.students import effects as e
from streambma.students.effects import KernelTable
from streambma.students.kernel.entries import EFFECT, MEAN, VARIANCE, X

STEP_EVERY = 256  # answers
_RIDGE = 0.1
_SHRINKAGE = 0.001  # toward the starting variances
_LARGEST_STEP = 0.25
_INFORMATION_DECAY = 0.995  # at each step
_LOG_VARIANCES = (-8.0, 1.5)
_UNSEEN_WINDOW = 10_000.0  # answers


@ordered
def read_priors(table: KernelTable, course: Floats, priors: Floats) -> None:
    for effect in range(len(priors)):
        priors[effect] = table.effects[effect]["variance"]
        if effect < table.learnt:
            priors[effect] *= math.exp(course[table.places.log_scales + effect])


@ordered
def score_variances(
    table: KernelTable,
    course: Floats,
    places: Ints,
    entries: Floats,
    priors: Floats,
    log_odds: float,
    damping: float,
    correct: float,
    weight: float,
) -> None:
    """Add the answer's score and information for the log of each prior variance."""
    chance = 1.0 / (1.0 + math.exp(-damping * log_odds))
    scores = table.places.scores
    informations = table.places.informations
    slope = 0.0
    for i in range(len(places)):
        effect = places[i, EFFECT]
        if effect >= table.learnt:
            break
        x = entries[i, X]
        variance = entries[i, VARIANCE]
        flattening = log_odds * damping**2 * math.pi * variance * x * x / 16.0
        slope += damping * variance / priors[effect] * (entries[i, MEAN] * x - flattening)
        if places[i + 1, EFFECT] != effect:
            course[scores + effect] += (correct - chance) * slope * weight
            course[informations + effect] += chance * (1.0 - chance) * slope * slope * weight
            slope = 0.0


@ordered
def note_unseen(table: KernelTable, fields: Floats, starts: Ints, skills: Ints) -> None:
    """Update, for each kind of record, the share of answers that are the first on theirs."""
    if table.rules.most_unseen == 1.0:
        return
    course = fields[starts[e.COURSE] :]
    shares = course[table.places.unseen :]
    step = 1.0 / min(course[e.ATTEMPTS], _UNSEEN_WINDOW)
    for kind in range(e.COURSE):
        start = skills[0, int(kind == e.SKILL)] if kind in (e.ON_SKILL, e.SKILL) else starts[kind]
        shares[kind] += step * ((fields[start + e.ATTEMPTS] == 0) - shares[kind])


@ordered
def step_variances(table: KernelTable, course: Floats) -> None:
    """One step of Fisher scoring for each."""
    scales = course[table.places.log_scales :]
    scores = course[table.places.scores :]
    informations = course[table.places.informations :]
    unseen = course[table.places.unseen :]
    most_unseen = table.rules.most_unseen
    for effect in range(table.learnt):
        score = scores[effect] - _SHRINKAGE * scales[effect]
        step = score / (informations[effect] + _RIDGE)
        if most_unseen < 1.0 and unseen[table.effects[effect]["record"]] > most_unseen:
            step = min(step, -scales[effect])  # the log cannot show it, so it must not grow
        start = math.log(table.effects[effect]["variance"])
        moved = start + scales[effect] + min(max(step, -_LARGEST_STEP), _LARGEST_STEP)
        scales[effect] = min(max(moved, _LOG_VARIANCES[0]), _LOG_VARIANCES[1]) - start
        scores[effect] = 0.0
        informations[effect] *= _INFORMATION_DECAY
