"""A course's first answers: from nothing, with authors' ratings, and with a supplied predictor."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import expit, logit
from sklearn.metrics import roc_auc_score

from benchmarks.courses import KINDS, simulate_course
from benchmarks.log import LOGS, whole_log
from benchmarks.targets import Target
from streambma.course.bank import set_bank
from streambma.course.course import Course
from streambma.course.editions import NEWEST, SECOND, Edition
from streambma.course.predictors import Predictors
from streambma.inference.arrays import Floats
from streambma.inference.options import Options
from streambma.inference.terms import Predictor
from streambma.students import effects
from streambma.students.bank_entry import Entry
from streambma.students.events import Attempts
from streambma.students.records import Overlay

SPANS = (slice(20, 100), slice(100, 1_000), slice(1_000, 2_500))
FIRST = 2_000  # answers of a class
_BANDS = 5


def young_course(attempts: Attempts, answers: Floats, seed: int) -> tuple[Attempts, Floats]:
    """The first answers of whole students, drawn at random until there are twice enough."""
    names, students = np.unique(attempts.students, return_inverse=True)
    order = np.random.default_rng(seed).permutation(len(names))
    enough = np.searchsorted(np.cumsum(np.bincount(students)[order]), 2 * SPANS[-1].stop) + 1
    rows = np.flatnonzero(np.isin(students, order[:enough]))[: SPANS[-1].stop]
    return attempts.take(rows), answers[rows]


def losses(chances: Floats, answers: Floats) -> Floats:
    return np.asarray(-np.log(np.where(answers == 1, chances, 1 - chances)))


def excess_losses(attempts: Attempts, answers: Floats, edition: Edition = NEWEST) -> Floats:
    """For each answer, the course's log loss less its student model's: NaN without a forecast."""
    terms = edition.history(Overlay()).advance(attempts, answers).terms
    alone = expit(terms[:, : effects.PARTS].sum(axis=1))
    return losses(_chances(_course(edition), attempts, answers), answers) - losses(alone, answers)


def young(folder: Path, courses: int = 10) -> list[Target]:
    print("| log | edition | excess log loss: 20 to 100 | to 1,000 | to 2,500 | no forecast |")
    worst = []
    lacking = 0
    for name in LOGS:
        log = whole_log(folder, name)
        made = [young_course(*log, seed) for seed in range(courses)]
        for edition in (SECOND, NEWEST):
            excess = np.array([excess_losses(*one, edition) for one in made])
            means = [float(np.nanmean(excess[:, span])) for span in SPANS]
            cells = (f"{mean:+.4f} |" for mean in means)
            print(f"| {name} | {edition.number} |", *cells, f"{np.isnan(excess).sum()} |")
        worst.append(max(means))
        lacking += int(np.isnan(excess).sum())
    return [
        Target("excess log loss", max(worst), most=0.002),
        Target("answers without a forecast", lacking, most=0),
    ]


def with_ratings(seed: int, noise: float = 0.0) -> Floats:
    """AUC and the error in the chance, on the first answers: without a bank, and with one.

    The ratings are the true difficulty, plus normal noise of this size, in bands of equal size.
    """
    log = simulate_course(KINDS["usual"], FIRST, seed)
    seen = -np.array(list(log.ease.values()))
    seen += np.random.default_rng([seed, 1]).normal(0, noise, len(seen))
    bands = (seen.argsort().argsort() * _BANDS // len(seen)).astype(np.float64).tolist()
    cold, banked = _course(NEWEST), _course(NEWEST)
    set_bank([banked], {one: Entry(difficulty=at) for one, at in zip(log.ease, bands, strict=True)})
    made = (_chances(course, log.attempts, log.answers) for course in (cold, banked))
    return np.array(
        [(roc_auc_score(log.answers, one), np.abs(one - log.chances).mean()) for one in made]
    )


def ratings(seeds: Sequence[int] = range(10)) -> list[Target]:
    print("| ratings | AUC: cold, with the bank | error in the chance: cold, with the bank |")
    for name, noise in {"true": 0.0, "half true": 1.6, "random": 1e6}.items():
        aucs, errors = np.mean([with_ratings(seed, noise) for seed in seeds], axis=0).T
        print(f"| {name} | {aucs[0]:.3f}, {aucs[1]:.3f} | {errors[0]:.3f}, {errors[1]:.3f} |")
    return []


def with_supplied(effect: float, seed: int, edition: Edition = NEWEST) -> Floats:
    """Each answer's log loss, where a supplied predictor adds so much for a standard deviation."""
    log = simulate_course(KINDS["usual"], SPANS[-1].stop, seed)
    random = np.random.default_rng([seed, 1])
    values = random.normal(size=len(log.answers))
    answers = 1.0 * (random.random(len(values)) < expit(logit(log.chances) + effect * values))
    course = _course(edition, Predictor("supplied"))
    attempts = replace(log.attempts, supplied=values[:, None])
    return losses(_chances(course, attempts, answers), answers)


def supplied(seeds: Sequence[int] = range(10)) -> list[Target]:
    print("| effect | edition | log loss: 20 to 100 | to 1,000 | to 2,500 |")
    for effect in (0.0, 0.3, 1.0):
        for edition in (SECOND, NEWEST):
            found = np.array([with_supplied(effect, seed, edition) for seed in seeds])
            cells = (f"{np.nanmean(found[:, span]):.4f} |" for span in SPANS)
            print(f"| {effect} | {edition.number} |", *cells, flush=True)
    return []


def _course(edition: Edition, *supplied: Predictor) -> Course:
    predictors = Predictors(edition.history.terms, supplied, edition)
    return Course("young", predictors, Options(), Overlay())


def _chances(course: Course, attempts: Attempts, answers: Floats) -> Floats:
    return course.learn(attempts, answers).values[:, 0]
