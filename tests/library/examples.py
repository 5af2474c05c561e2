"""Small data, and the numbers by which two models are compared."""

from itertools import pairwise

import numpy as np
import pandas as pd

METHODS = ("shared", "per-model", "offline")
# Small enough that a few hundred rows thin the sample, and leave rows waiting for their batch.
SMALL = {"sample_size": 256, "first_batch": 60, "batch_size": 7, "draws": 200}


def arrays(count=400, seed=0):
    """x0 and x1 have an effect, and x2 has none."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(count, 3))
    return x, (random.logistic(size=count) < 0.5 + x[:, 0] - 0.8 * x[:, 1]).astype(int)


def frame(count=400, seed=0):
    """Practice and the phone have an effect, and noise has none."""
    random = np.random.default_rng(seed)
    x = pd.DataFrame(
        {
            "practice": random.normal(3, 1, count),
            "device": random.choice(["laptop", "phone", "tablet"], count),
            "noise": random.normal(size=count),
        }
    )
    log_odds = x["practice"] - 2 - 1.5 * (x["device"] == "phone")
    return x, (random.logistic(size=count) < log_odds).to_numpy()


def learn_in_batches(bma, x, y, cuts):
    edges = sorted({0, *cuts, len(y)})
    for first, end in pairwise(edges):
        bma.partial_fit(x[first:end], y[first:end])
    return bma


def numbers(bma, x, *, settled=True):
    """All that a user is told, as one flat dict."""
    posterior = bma.posterior(settled=settled)
    found = {"n": posterior.n}
    found |= {f"pip {term}": pip for term, pip in posterior.pips.items()}
    found |= {f"mean {column}": beta for column, beta in posterior.coefficients.items()}
    for model in posterior.models:
        found[f"bic {'+'.join(model.terms)}"] = model.bic
    for column, beta in posterior.models[0].coefficients.items():
        found |= {f"best {column}": beta.median, f"error {column}": beta.standard_error}
    means = bma.predict_proba(x[:3], settled=settled)[:, 1]
    for row, (lower, upper) in enumerate(bma.predict_interval(x[:3], settled=settled).tolist()):
        found |= {f"row {row}": float(means[row]), f"lower {row}": lower, f"upper {row}": upper}
    return found
