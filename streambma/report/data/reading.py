"""What the page and the figures both read out of a Posterior record."""

from collections.abc import Mapping
from dataclasses import asdict
from itertools import combinations
from typing import Any

from streambma.course.describe import READY
from streambma.errors import InputError
from streambma.inference.posterior.average import Posterior

Record = Mapping[str, Any]
MODELS_SHOWN = 10
_NEEDED = ("status", "n", "settled", "method", "level", "pips", "models", "coefficients")
# What a record may lack: a library posterior has no stream behind it.
_ABSENT: Record = {
    "course_id": None,
    "effective_n": None,
    "search_error": None,
    "evaluation": None,
    "trace": [],
    "correlations": None,
    "warnings": [],
}


def record_of(source: Posterior | Record) -> Record:
    if isinstance(source, Posterior):
        source = _described(source)
    if not isinstance(source, Mapping):
        raise InputError(
            f"a {type(source).__name__} is not a posterior: give OnlineBMA.posterior(), or the "
            "parsed JSON of `streambma analyze --json`"
        )
    if missing := [field for field in _NEEDED if field not in source]:
        raise InputError(
            f"this is not a Posterior record, for it has no {missing[0]!r}: give the parsed JSON "
            "of `streambma analyze --json` or `streambma watch`"
        )
    return {**_ABSENT, **source, "terms": source.get("terms") or list(source["pips"])}


def slopes(model: Record) -> dict[str, Record]:
    """A model's coefficients by column, without the intercept."""
    return {beta["name"]: beta for beta in model["coefficients"][1:]}


def slopes_of(term: str, model: Record) -> list[Record]:
    """One for a number, and one for each level but the first of a factor."""
    betas = slopes(model)
    if term in betas:
        return [betas[term]]
    # A longer term may begin as this one does: `kind[y]:age` belongs to `kind:age`.
    return [
        beta
        for name, beta in betas.items()
        if name.startswith(f"{term}[") and name.endswith("]") and name not in model["terms"]
        if "]:" not in name[len(term) :]
    ]


def direction(term: str, model: Record) -> int | None:
    """The sign of a term's coefficient; 0 for a factor, which has none; None if left out."""
    if term not in model["terms"]:
        return None
    median: float = slopes(model).get(term, {"median": 0.0})["median"]
    return (median > 0) - (median < 0)


def ranked_terms(record: Record) -> list[str]:
    """By PIP. Long streams give many a PIP of 1: those go by their evidence in the best model."""

    def standing(term: str) -> tuple[float, float]:
        betas = slopes_of(term, record["models"][0]) if record["models"] else []
        return round(record["pips"][term], 3), max(map(z_score, betas), default=0.0)

    return sorted(record["pips"], key=standing, reverse=True)


def z_score(beta: Record) -> float:
    return float(abs(beta["median"]) / beta["standard_error"]) if beta["standard_error"] else 0.0


def reach(beta: Record) -> float:
    """Units differ between columns, so each interval is drawn relative to its own far end."""
    return float(max(abs(beta["lower"]), abs(beta["upper"]))) or 1.0


def pip_paths(record: Record) -> dict[str, list[tuple[float, float]]]:
    """For each term, its PIP against N. Empty if the record has no trace."""
    points = [(point["n"], point["pips"]) for point in record["trace"]]
    if points and points[-1][0] < record["n"]:
        points.append((record["n"], [record["pips"][term] for term in record["terms"]]))
    place = {term: at for at, term in enumerate(record["terms"])}
    terms = ranked_terms(record) if points else []
    return {term: [(n, pips[place[term]]) for n, pips in points] for term in terms}


def widths(record: Record) -> list[tuple[float, float]]:
    points = ((point["n"], point["interval_width"]) for point in record["trace"])
    return [(n, width) for n, width in points if width is not None]


def correlation_matrix(record: Record) -> tuple[list[str], list[list[float | None]]]:
    given = record["correlations"] or {"columns": [], "values": []}
    size = len(given["columns"])
    return given["columns"], [given["values"][i * size : (i + 1) * size] for i in range(size)]


def correlated_pairs(record: Record) -> list[tuple[str, str, float]]:
    """The strongest first."""
    names, matrix = correlation_matrix(record)
    pairs = [
        (names[i], names[j], value)
        for i, j in combinations(range(len(names)), 2)
        if (value := matrix[i][j]) is not None
    ]
    return sorted(pairs, key=lambda pair: -abs(pair[2]))


def _described(posterior: Posterior) -> Record:
    copied = ("n", "effective_n", "settled", "method", "level", "pips", "coefficients")
    record = {name: getattr(posterior, name) for name in (*copied, "search_error", "warnings")}
    models = [
        {
            "terms": model.terms,
            "probability": model.probability,
            "bic": model.bic,
            "coefficients": [
                asdict(beta)
                | {
                    "name": name,
                    "odds_ratio": beta.odds_ratio._asdict(),
                    "doubling": beta.doubling._asdict() if column and beta.doubling else None,
                }
                for column, (name, beta) in enumerate(model.coefficients.items())
            ],
        }
        for model in posterior.models
    ]
    return record | {"status": READY, "models": models}
