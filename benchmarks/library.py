"""The inference alone, against river, Vowpal Wabbit, the published loop and statsmodels."""

import copy
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from river.linear_model import LogisticRegression
from vowpalwabbit import Workspace

from benchmarks.log import LENGTH, history_rows, the_log
from benchmarks.peers import published
from benchmarks.results import Result, ratios, require, seconds, typical
from streambma import OnlineBMA
from streambma.errors import SeparationError
from streambma.inference.arrays import Floats
from streambma.students.ratings import TERMS as HISTORY

ROUNDS = 5
_FIRST_BATCH = 300


@cache
def _table() -> tuple[Floats, Floats]:
    return history_rows(*the_log())[:, 1:].copy(), the_log()[1]


def _log_loss(chances: Floats, answers: Floats) -> float:
    return float(-np.log(np.where(answers == 1, chances, 1 - chances)).mean())


def learning() -> Iterator[Result]:
    """Each round gives `shared` a fifth of rows 1 to 5 million, and each peer 100,000 rows."""
    values, answers = _table()
    batches = [(values[i : i + 1_000], answers[i : i + 1_000]) for i in range(0, 220_000, 1_000)]
    # The peers take gradient steps, so their docs advise scaled columns. That is not timed.
    scaled = ((values - values.mean(axis=0)) / values.std(axis=0))[:100_000].tolist()
    pairs = [(dict(zip(HISTORY, x, strict=True)), bool(answers[i])) for i, x in enumerate(scaled)]
    lines = [f"{2 * y - 1} | " + " ".join(f"{k}:{v:.4g}" for k, v in x.items()) for x, y in pairs]
    ours = OnlineBMA()
    river = LogisticRegression()
    wabbit = Workspace("--loss_function logistic --link logistic --quiet")

    def with_shared(first: int, count: int) -> list[float]:
        return [seconds(ours.partial_fit, *batches[i % 220]) for i in range(first, first + count)]

    def with_river() -> None:
        for x, y in pairs:
            river.learn_one(x, y)

    def with_wabbit() -> None:
        for line in lines:
            wabbit.learn(line)

    pauses = with_shared(0, 1_000)[1:]
    with_river()
    with_wabbit()
    best = _log_loss(sm.Logit(answers, sm.add_constant(values)).fit(disp=0).predict(), answers)
    for name, chances, slack in (
        ("shared", ours.predict_proba(values)[:, 1], 0.001),
        ("river", np.array([river.predict_proba_one(x)[True] for x, _ in pairs]), 0.04),
        ("Vowpal Wabbit", np.array([wabbit.predict(line) for line in lines]), 0.04),
    ):
        require(_log_loss(chances, answers[: len(chances)]) < best + slack, f"{name}'s log loss")

    own = []
    rivers = []
    wabbits = []
    for turn in range(ROUNDS):
        times = with_shared(1_000 + 800 * turn, 800)
        own.append(sum(times) / 800_000)
        rivers.append(seconds(with_river) / len(pairs))
        wabbits.append(seconds(with_wabbit) / len(lines))
        pauses += times
    for peer, theirs, least in (("river", rivers, 8), ("Vowpal Wabbit from Python", wabbits, None)):
        behind = f"{typical(own, 1e6)} µs a row against {typical(theirs, 1e6)}"
        yield Result(f"shared learning: rate over {peer}", ratios(theirs, own), behind, least)
    yield Result("longest batch of 1,000, refresh included, ms", [1e3 * max(pauses)])


def _pool_of(bma: OnlineBMA) -> list[published.Summary]:
    """Every model's summary, for rows measured from the centre. A posterior shows only the best."""
    estimator = bma._estimator
    fits = estimator._pool.fits(estimator._pool.models)
    pool = []
    for m, held in enumerate(estimator.space.unpack(estimator._pool.models)):
        columns = np.array(estimator.design.columns_of(held))
        information = fits.informations[m, : len(columns), : len(columns)]
        whole = np.tril(information) + np.tril(information, -1).T
        pool.append(
            published.Summary(columns, fits.coefficients[m, columns], whole, fits.values[m])
        )
    return pool


def single_rows() -> Iterator[Result]:
    """The loop starts from the very pool that per-model chose, and both take the same rows."""
    values, answers = _table()
    ours = OnlineBMA(method="per-model", draws=100).fit(values[:2_000], answers[:2_000])
    checked = copy.deepcopy(ours)
    pool = _pool_of(checked)
    rows = sm.add_constant(values) - ours.posterior().forecast.centre
    shared = OnlineBMA().fit(values[:1_900], answers[:1_900])
    shared.posterior(settled=False)

    def row_and_posterior(row: int) -> None:
        shared.partial_fit(values[row : row + 1], answers[row : row + 1])
        require(len(shared.posterior(settled=False).draws) == 1_000, "the number of draws")

    loops = []
    quick = []
    streamed = []
    called = []
    for turn in range(ROUNDS):
        one = slice(2_000 + turn, 2_001 + turn)
        some = range(1_900 + 40 * turn, 1_940 + 40 * turn)
        loops.append(seconds(published.renew, pool, rows[one], answers[one]))
        checked.partial_fit(values[one], answers[one])
        quick.append(statistics.median(seconds(row_and_posterior, row) for row in some))
        many = slice(2_000 + 2_000 * turn, 3_800 + 2_000 * turn)
        streamed.append(seconds(ours.partial_fit, values[many], answers[many]) / 1_800)
        singly = (slice(row, row + 1) for row in range(many.stop, many.stop + 200))
        called.append(
            statistics.median(seconds(ours.partial_fit, values[i], answers[i]) for i in singly)
        )
    theirs, own = (sorted(m.value for m in p) for p in (pool, _pool_of(checked)))
    require(len(own) == 5_000 and np.allclose(theirs, own, rtol=0, atol=1e-4), "the pool's values")
    quick_pips, settled = (shared.posterior(settled=kind).pips for kind in (False, True))
    require(max(abs(quick_pips[t] - settled[t]) for t in settled) < 0.05, "the quick PIPs")

    for name, times, least in (
        ("a row and a quick posterior: speed over the NumPy loop", quick, 50),
        ("per-model, single rows: speed over the NumPy loop", streamed, 2_000),
        ("the same, with a call of partial_fit for each row", called, None),
    ):
        behind = f"{typical(times, 1e3)} ms against {typical(loops, 1e3)}"
        yield Result(name, ratios(loops, times), behind, least)


def pool() -> Iterator[Result]:
    """statsmodels fits 100 models a round, and its time is scaled to all 2^18.

    It needs columns of full rank and a finite maximum, so the rows are drawn from all the log.
    """
    random = np.random.default_rng(0)
    ours = OnlineBMA(method="per-model", coefficient_prior="none", first_batch=_FIRST_BATCH)
    posterior = None
    while posterior is None or posterior.warnings:
        drawn = random.choice(LENGTH, _FIRST_BATCH, replace=False)
        values, answers = (part[drawn] for part in _table())
        with suppress(SeparationError):
            posterior = ours.fit(values, answers).posterior()

    def bic(held: list[bool]) -> float:
        rows = np.column_stack([np.ones(_FIRST_BATCH), values[:, held]])
        return float(sm.Logit(answers, rows).fit(disp=0).bic)

    def sample() -> list[float]:
        return [bic(held) for held in (random.random((100, 18)) < 0.5).tolist()]

    for model in posterior.models:
        expected = bic([term in model.terms for term in posterior.terms])
        require(abs(model.bic - expected) < 1e-5, "the leading models' BICs")
    require(min(sample()) > posterior.models[0].bic - 1e-5, "the best model")
    own = []
    theirs = []
    for _ in range(3):
        own.append(seconds(ours.fit, values, answers))
        theirs.append(seconds(sample) * 2**18 / 100)
    behind = f"{typical(own)} s against {typical(theirs)}"
    yield Result(
        "the pool from 2^18 models: speed over statsmodels", ratios(theirs, own), behind, 100
    )


def start_up() -> Iterator[Result]:
    """Whole processes, on a table of 500 rows and 7 predictors, with the kernels cached."""
    values, answers = _table()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "small.csv")
        table = np.column_stack([values[:, :7], answers])[::440]
        np.savetxt(path, table, "%.5g", ",", header="a,b,c,d,e,f,g,y", comments="")
        fit = (
            f"import numpy, statsmodels.api as sm; t = numpy.loadtxt({str(path)!r}, delimiter=',', "
            "skiprows=1); sm.Logit(t[:, -1], sm.add_constant(t[:, :-1])).fit()"
        )

        def run(*arguments: str) -> None:
            subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

        analyze = ("-m", "streambma", "analyze", str(path), "--response", "y")
        rounds = [(seconds(run, *analyze), seconds(run, "-c", fit)) for _ in range(1 + ROUNDS)]
    own, theirs = zip(*rounds[1:], strict=True)
    behind = f"{typical(own)} s against {typical(theirs)}"
    yield Result("warm analyze: time over statsmodels'", ratios(own, theirs), behind, most=2)
