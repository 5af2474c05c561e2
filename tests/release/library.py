"""The public Python names as plain data, and a small program that uses them."""

import inspect

import numpy as np
import pandas as pd

import streambma
import streambma.report
from tests.release import tracer

METHODS = ("shared", "per-model", "offline")
SAVED_AT = 300
_PARAMETERS = {"sample_size": 256, "first_batch": 100, "batch_size": 19, "leading": 2}


def table(release):
    x = pd.read_csv(release.inputs / "table.csv.gz")
    return x, x.pop("correct")


def first_fit(release, method):
    x, y = table(release)
    return streambma.OnlineBMA(method, **_PARAMETERS).fit(x[:SAVED_AT], y[:SAVED_AT])


def go_on(release, bma):
    """A model's results as it is, and after it has learnt the rest of the table."""
    x, y = table(release)
    before = _results(bma, x[-5:], y[-5:])
    bma.partial_fit(x[SAVED_AT:], y[SAVED_AT:])
    return {"before": before, "after": _results(bma, x[-5:], y[-5:])}


def _results(bma, x, y):
    posterior = bma.posterior()
    return {
        "n": posterior.n,
        "effective_n": float(posterior.effective_n),
        "columns": list(posterior.columns),
        "pips": posterior.pips,
        "quick": {"pips": bma.posterior(settled=False).pips},
        "median_model": list(posterior.median_model),
        "coefficients": posterior.coefficients,
        "odds_ratios": posterior.odds_ratios,
        "omitted_mass": posterior.omitted_mass,
        "warnings": posterior.warnings,
        "draws": list(posterior.draws.shape),
        "models": [
            {
                "terms": list(model.terms),
                "probability": posterior.probabilities()[model.terms],
                "bic": model.bic,
                "coefficients": model.mean.tolist(),
                "covariance": model.covariance.diagonal().tolist(),
                "contains zero": model.contains(np.zeros(len(model.columns))),
            }
            for model in posterior.models
        ],
        "predictions": np.hstack([bma.predict_proba(x), bma.predict_interval(x)]).tolist(),
        "labels": bma.predict(x).tolist(),
        "score": bma.score(x, y),
    }


def describe_api(release):
    bma = first_fit(release, "shared")
    model = bma.posterior().models[0]
    coefficient = model.coefficients["intercept"]
    learnt = tracer.small(release)
    # Users are given all but the first two of these, so their constructors are not public.
    objects = {
        "OnlineBMA": bma,
        "KnowledgeTracer": learnt,
        "Evaluation": learnt.evaluation(),
        "a calibration bin": learnt.evaluation().calibration[0],
        "Posterior": bma.posterior(),
        "Model": model,
        "a coefficient": coefficient,
        "an interval": coefficient.odds_ratio,
    }
    modules = (streambma, streambma.report)
    exported = {name: getattr(module, name) for module in modules for name in module.__all__}
    names = {module.__name__: sorted(module.__all__) for module in modules}
    functions = {name: one for name, one in exported.items() if inspect.isfunction(one)}
    functions |= {name: exported[name] for name in ("OnlineBMA", "KnowledgeTracer")}
    for owner, one in objects.items():
        names[owner] = [name for name in dir(one) if not name.startswith("_")]
        for name in names[owner]:
            if inspect.ismethod(method := getattr(one, name)):
                functions[f"{owner}.{name}"] = method
    return {
        "names": names,
        "signatures": {name: _signature(function) for name, function in functions.items()},
        "errors": {
            name: [base.__name__ for base in error.__mro__[1:-2]]
            for name, error in exported.items()
            if inspect.isclass(error) and issubclass(error, Exception)
        },
    }


def _signature(function):
    described = {}
    for position, one in enumerate(inspect.signature(function).parameters.values()):
        described[one.name] = {"kind": one.kind.description}
        if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD):
            described[one.name]["position"] = position
        if one.default is not one.empty:
            described[one.name]["default"] = repr(one.default)
    return described
