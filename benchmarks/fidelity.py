"""Measure how closely the online methods follow `offline`, and exit with 1 if a target is missed.

    STREAMBMA_DATA=FOLDER python -m benchmarks.fidelity [PART ...]

The parts are logs, drift, search and forgetting; by default all run. Only the first needs the
data. docs/how-it-works/fidelity.md has the results.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import expit

from benchmarks.log import history_rows, read_log
from benchmarks.targets import Target, run_parts
from streambma.course.editions import NEWEST, Edition
from streambma.course.predictors import Predictors
from streambma.inference.arrays import Floats, stored
from streambma.inference.methods.choice import make_estimator
from streambma.inference.methods.estimator import Estimator
from streambma.inference.options import Options
from streambma.inference.posterior.average import Posterior
from streambma.inference.terms import Design, Predictor

LOGS = ("assistments09-train", "statics-train", "assistments15", "dbe-kt22", "memphis-cloze")
SEEDS = range(5)
LOG_SEEDS = range(3)
# `per-model` renews 5,000 models at each row, which is slow on a whole log.
PER_MODEL_ROWS = 30_000
DEFAULTS = Options()


def real_logs(
    folder: Path,
    logs: Sequence[str] = LOGS,
    lengths: Sequence[int | None] = (2000, 30_000, None),
    options: Options = DEFAULTS,
    edition: Edition = NEWEST,
) -> list[Target]:
    """The largest PIP error against `offline`, on an edition's predictors of real answers."""
    print("log                     rows   shared: median, worst   quick: median, worst  per-model")
    terms = edition.history.terms
    options = Predictors.of(edition).with_own_priors(options)
    errors: list[float] = []
    for log in logs:
        attempts, answers = read_log(folder / f"{log}.csv")
        rows = history_rows(attempts, answers, edition)
        offline = _estimator(terms, replace(options, method="offline"))
        per_model = _estimator(terms, replace(options, method="per-model"))
        shared = [_estimator(terms, replace(options, seed=seed)) for seed in LOG_SEEDS]
        for length in lengths:
            new = slice(offline.n, length)
            for estimator in (offline, *shared):
                estimator.learn(rows[new], answers[new])
            exact = offline.posterior()
            settled = [_pip_error(one.posterior(), exact) for one in shared]
            quick = [_pip_error(one.posterior(settled=False), exact) for one in shared]
            errors += settled
            published = ""
            if offline.n <= PER_MODEL_ROWS:
                per_model.learn(rows[new], answers[new])
                published = f"{_pip_error(per_model.posterior(), exact):.3f}"
            print(
                f"{log:20}{offline.n:8,}{np.median(settled):16.5f}{max(settled):8.5f}"
                f"{np.median(quick):15.4f}{max(quick):8.4f}{published:>11}",
                flush=True,
            )
    return [
        Target("largest PIP error of shared, worst run", max(errors), 0.0025),
        Target("largest PIP error of shared, median run", float(np.median(errors)), 0.0002),
    ]


def drift(length: int = 5_000_000, terms: int = 18, options: Options = DEFAULTS) -> list[Target]:
    """The full model on a long stream whose predictors drift, and the size of the summary."""
    names = _names(terms)
    shared = _estimator(names, replace(options, always=names))
    sizes = []
    for rows, answers in _drifting_stream(length, terms):
        shared.learn(rows, answers)
        sizes.append(sum(array.nbytes for array in stored(shared.state()).values()))
    online = shared.posterior().models[0].mean
    exact, errors = _fit_in_passes(lambda: _drifting_stream(length, terms), online)
    # The sample fills and is thinned in turn, so compare peaks, and allow for missing the very top.
    early = max(sizes[: len(sizes) // 2])
    late = max(sizes[len(sizes) // 2 :])
    print(f"{length:,} rows; the state peaks at {early:,} bytes in the first half, then {late:,}")
    distance = float(np.max(np.abs(online - exact) / errors))
    return [
        Target("largest coefficient error, in standard errors", distance, 0.003),
        Target("peak size of the state, second half over first", late / early, 1.01),
    ]


def search(seeds: Sequence[int] = SEEDS, terms: int = 100, length: int = 20_000) -> list[Target]:
    """Stochastic search against enumeration on 18 terms, and alone on many, of which 8 are real."""
    gaps = []
    missed = 0
    for seed in seeds:
        random = np.random.default_rng(seed)
        # Weak effects of strongly correlated terms spread the posterior over many models.
        rows, answers = _simulate(random, 2000, np.resize([0.25, 0.0, -0.12], 18), 0.8)
        enumerated, searched = (
            _posterior(rows, answers, Options(enumeration_limit=limit, seed=seed))
            for limit in (18, 0)
        )
        gaps.append(_pip_error(searched, enumerated))

        effects = np.zeros(terms)
        real = random.choice(terms, 8, replace=False)
        effects[real] = np.linspace(0.15, 0.5, 8) * random.choice([-1, 1], 8)
        wide = _posterior(*_simulate(random, length, effects, 0.5), Options(seed=seed))
        found = len(set(wide.median_model) & {wide.terms[term] for term in real})
        missed += 8 - found
        print(
            f"seed {seed}: 18 terms, PIP gap {gaps[-1]:.4f}, search_error "
            f"{searched.search_error:.4f}; {terms} terms, median model holds {found} real and "
            f"{len(wide.median_model) - found} others, search_error {wide.search_error:.4f}"
        )
    return [
        Target("largest PIP gap between search and enumeration", max(gaps), 0.003),
        Target("real terms missing from the median model", missed, 0),
    ]


def forgetting(
    seeds: Sequence[int] = SEEDS, options: Options = DEFAULTS, half_life: int = 5000
) -> list[Target]:
    """An effect holds for 10 half-lives and then stops. `offline` uses the same fading weights."""
    falls = []
    gaps = []
    for seed in seeds:
        random = np.random.default_rng(seed)
        effects = np.array([0.5, 0.4, -0.3, 0.06, 0, 0, 0, 0])
        shared, offline = (
            _estimator(_names(8), replace(options, method=method, half_life=half_life, seed=seed))
            for method in ("shared", "offline")
        )
        pips = []
        errors = []
        for half_lives in (10, *[1] * 10):
            rows, answers = _simulate(random, half_lives * half_life, effects, 0.3)
            shared.learn(rows, answers)
            offline.learn(rows, answers)
            posterior = shared.posterior()
            pips.append(posterior.pips["x0"])
            if len(pips) in (1, 5, 11):
                errors.append(_pip_error(posterior, offline.posterior()))
            effects[0] = 0.0
        print(f"seed {seed}: PIP at each half-life", *(f"{pip:.2f}" for pip in pips))
        falls.append(1 + np.flatnonzero(np.array(pips) >= 0.5)[-1] if pips[0] > 0.99 else np.inf)
        gaps.append(max(errors))
    return [
        Target("half-lives until the PIP stays below 0.5", float(max(falls)), 3),
        Target("largest PIP error against the weighted offline fit", max(gaps), 0.0002),
    ]


def _names(terms: int) -> tuple[str, ...]:
    return tuple(f"x{term}" for term in range(terms))


def _estimator(names: Sequence[str], options: Options) -> Estimator:
    return make_estimator(Design([Predictor(name) for name in names]), options)


def _posterior(rows: Floats, answers: Floats, options: Options) -> Posterior:
    estimator = _estimator(_names(rows.shape[1] - 1), options)
    estimator.learn(rows, answers)
    return estimator.posterior()


def _pip_error(posterior: Posterior, exact: Posterior) -> float:
    return max(abs(pip - exact.pips[term]) for term, pip in posterior.pips.items())


def _simulate(
    random: np.random.Generator, length: int, effects: Floats, correlation: float
) -> tuple[Floats, Floats]:
    """Standard normal predictors, each with this correlation to the one before."""
    values = random.normal(size=(len(effects), length))
    for term in range(1, len(effects)):
        values[term] = correlation * values[term - 1] + np.sqrt(1 - correlation**2) * values[term]
    answers = random.random(length) < expit(0.5 + effects @ values)
    return np.column_stack([np.ones(length), values.T]), answers.astype(np.float64)


def _drifting_stream(length: int, terms: int) -> Iterator[tuple[Floats, Floats]]:
    """Means wander by up to two standard deviations, and spreads change by up to a half.

    The true log odds hold a square that no model has, so the best fit keeps moving too.
    """
    random = np.random.default_rng(0)
    chunks = 1000
    effects = np.resize([0.5, -0.3, 0.1, 0.0], terms)
    heading = np.linspace(2, -2, terms)
    for time in np.linspace(0, 1, chunks):
        means = heading * time + 0.5 * np.sin(9 * time + np.arange(terms))
        spreads = 1 + heading[::-1] * time / 4
        values = means + spreads * random.normal(size=(length // chunks, terms))
        chances = expit(0.5 + values @ effects - 0.1 * values[:, 0] ** 2)
        answers = random.random(len(values)) < chances
        yield np.column_stack([np.ones(len(values)), values]), answers.astype(np.float64)


def _fit_in_passes(
    stream: Callable[[], Iterator[tuple[Floats, Floats]]], beta: Floats
) -> tuple[Floats, Floats]:
    """Maximum likelihood and its standard errors, by Newton's method: one pass for each step."""
    while True:
        score = np.zeros(len(beta))
        information = np.zeros((len(beta), len(beta)))
        for rows, answers in stream():
            mu = expit(rows @ beta)
            score += (answers - mu) @ rows
            information += (rows.T * (mu * (1 - mu))) @ rows
        step = np.linalg.solve(information, score)
        beta = beta + step
        if not score @ step > 1e-6:
            return beta, np.sqrt(np.diag(np.linalg.inv(information)))


if __name__ == "__main__":
    run_parts(
        __doc__,
        {"drift": drift, "search": search, "forgetting": forgetting},
        with_data={"logs": real_logs},
    )
