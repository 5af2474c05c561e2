"""A small program that uses `KnowledgeTracer`, which came with 0.2.0."""

import dataclasses
import math
from functools import cache

import pandas as pd

import streambma

SAVED_AT = 400
# Each program's log, and the arguments of its tracer.
PROGRAMS = {
    "default tracer": ("times", {"sample_size": 256}),
    "tracer with supplied": (
        "supplied",
        {
            "course": "algebra",
            "history": ["ability", "ease", "skill_ability"],
            "supplied": ["hints", "device"],
            "levels": {"device": ["desk", "phone", "tablet"]},
            "half_life": 500,
            "level": 0.8,
        },
    ),
}
# The files that the release saved, and the log whose later rows each goes on with. The last is of a
# course that is moving to edition 2, and so has no mastery yet.
SAVED_COURSES = {
    "tracer-save": "supplied",
    "analyze-save": "times",
    "format-2/snapshot": "times",
    "format-3/snapshot": "times",
}


def log(release, name):
    return pd.read_csv(release.inputs / f"{name}.csv.gz")


def small(release):
    tracer = streambma.KnowledgeTracer(history=["ability", "ease"])
    tracer.learn(log(release, "log")[:100])
    return tracer


def first_fit(release, program):
    name, arguments = PROGRAMS[program]
    tracer = streambma.KnowledgeTracer(**arguments)
    tracer.learn(log(release, name)[:SAVED_AT])
    return tracer


@cache
def results(release, name):
    """Of one of the programs, or of going on from one of the saved courses."""
    if name in PROGRAMS:
        return go_on(first_fit(release, name), log(release, PROGRAMS[name][0]))
    loaded = streambma.KnowledgeTracer.load(release.folder / f"{name}.npz")
    return go_on(loaded, log(release, SAVED_COURSES[name]))


def go_on(tracer, whole_log):
    """A tracer's results as it is, and after it has learnt the rest of the log."""
    later = whole_log[SAVED_AT:]
    before = _results(tracer, later)
    forecasts = tracer.learn(later)
    return {
        "before": before,
        "learnt": {"forecasts": _columns(forecasts[::10])},
        "types": forecasts.dtypes.astype(str).to_dict(),
        "after": _results(tracer, later),
    }


def _results(tracer, later):
    supplied = {"supplied": {"hints": 1, "device": "phone"}} if "hints" in later else {}
    chosen = {"skills": ["k0", "k1~~k2", "k9"], "timestamp": 1_706_000_000_000} | supplied
    rankings = {
        "all": tracer.rank("s3", **supplied),
        "chosen": tracer.rank("s3", ["p0", "p1", "unseen"], (0.4, 0.7), **chosen),
        "a new student": tracer.rank("newcomer", ["p0", "p1"], **supplied),
    }
    posterior = tracer.posterior()
    return {
        "n": tracer.n,
        "pips": posterior.pips,
        "coefficients": posterior.coefficients,
        "warnings": posterior.warnings,
        "evaluation": dataclasses.asdict(tracer.evaluation()),
        "held out": dataclasses.asdict(tracer.score(later)),
        "forecasts": _columns(tracer.predict(later[-5:].drop(columns="correct"))),
        "ranking": {name: _columns(frame) for name, frame in rankings.items()},
        "mastery": _mastery(tracer),
    }


def _mastery(tracer):
    try:
        return {
            "all": _columns(tracer.mastery("s3")),
            "chosen": _columns(tracer.mastery("newcomer", ["k1", "k9"])),
        }
    except streambma.SettingsError:
        return "refused"


def _columns(frame):
    return {
        name: [None if isinstance(one, float) and math.isnan(one) else one for one in column]
        for name, column in frame.to_dict("list").items()
    }
