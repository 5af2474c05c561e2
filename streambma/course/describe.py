"""A posterior as plain data: the `Posterior` record of the topic, and the JSON of `analyze`."""

import math
from collections.abc import Mapping
from typing import Any

from streambma.course.course import Course
from streambma.course.quality import Evaluation
from streambma.errors import NotReadyError
from streambma.inference.posterior.average import Posterior
from streambma.inference.posterior.model import Coefficient, Interval, Model

READY = "READY"
NOT_READY = "NOT_READY"
CHANGING = "the model is being changed"
CHANGED = "the model has been changed"
_ALONE = "predictions and rankings are ready, and come from the student model alone"


def posterior_record(course: Course, *, settled: bool) -> dict[str, Any]:
    """The course's posterior, as the service publishes it."""
    is_brief = course.predictors.edition.has_brief_quick_posteriors and not settled
    try:
        posterior = course.estimator.posterior(settled=settled)
    except NotReadyError as error:
        record = describe_not_ready(course, str(error), settled=settled)
    else:
        record = describe(course, posterior, course.quality.get(), 1 if is_brief else None)
    # A later edition's service has these fields even while the active estimator is of edition 1.
    record |= describe_estimator(course)
    record["warnings"] += change_warnings(course)
    return record


def describe(
    course: Course, posterior: Posterior, evaluation: Evaluation, in_full: int | None = None
) -> dict[str, Any]:
    """A posterior as plain data. `in_full` limits how many models have their coefficients."""
    full = posterior.models[:in_full]
    warnings = course.warnings(posterior)
    record = _blank_record(course, evaluation, warnings, settled=posterior.settled) | {
        "status": READY,
        "effective_n": posterior.effective_n,
        "pips": posterior.pips,
        "median_model": list(posterior.median_model),
        "models": [*map(_model, full), *map(_bare_model, posterior.models[len(full) :])],
        "coefficients": posterior.coefficients,
        "odds_ratios": posterior.odds_ratios,
        "search_error": posterior.search_error,
    }
    if posterior.settled:
        matrix = course.correlations()
        record["trace"] = [dict(vars(point)) for point in course.trace(posterior)]
        record["correlations"] = {
            "columns": list(posterior.columns[1 : 1 + len(matrix)]),
            "values": [None if math.isnan(value) else value for value in matrix.ravel().tolist()],
        }
    return record


def describe_not_ready(course: Course, reason: str, *, settled: bool) -> dict[str, Any]:
    warnings = [reason]
    if course.predictors.speaks_first:
        warnings.append(f"there are no PIPs, models or coefficients yet, but {_ALONE}")
    return _blank_record(course, course.quality.get(), warnings, settled=settled)


def predicts(record: Mapping[str, Any]) -> bool:
    """Whether the course of this Posterior record predicts, which it may do without a posterior."""
    return record["status"] == READY or any(_ALONE in one for one in record["warnings"])


def describe_evaluation(evaluation: Evaluation) -> dict[str, Any]:
    return vars(evaluation) | {"calibration": [dict(vars(one)) for one in evaluation.calibration]}


def describe_estimator(course: Course) -> dict[str, int | None]:
    return {
        "estimator": course.number,
        "estimator_n": course.rows,
        "successor_n": course.shadow_rows,
    }


def change_warnings(course: Course) -> list[str]:
    """Warnings that tell of a migration, for which edition 1's schema has no fields."""
    learnt = f"{course.rows:,} of the course's {course.n:,} answers"
    active = f"estimator {course.number} speaks, from {learnt}"
    if course.shadow_rows is not None:
        return [f"{CHANGING}: {active}. Its successor has learnt {course.shadow_rows:,}"]
    return [f"{CHANGED}: {active}"] if course.skipped else []


def _blank_record(
    course: Course, evaluation: Evaluation, warnings: list[str], *, settled: bool
) -> dict[str, Any]:
    edition = course.predictors.edition
    return {
        "course_id": course.name,
        "status": NOT_READY,
        "n": course.n,
        "effective_n": None,
        "settled": settled,
        "method": course.options.method,
        "level": course.options.level,
        "terms": list(course.design.terms),
        "pips": {},
        "median_model": [],
        "models": [],
        "coefficients": {},
        "odds_ratios": {},
        "search_error": None,
        "evaluation": describe_evaluation(evaluation),
        "trace": [],
        "correlations": {"columns": [], "values": []},
        "warnings": list(warnings),
        **(describe_estimator(course) if edition.names_the_estimator else {}),
        **({"edition": edition.number} if edition.names_itself else {}),
    }


def _model(model: Model) -> dict[str, Any]:
    coefficients = [_coefficient(name, beta) for name, beta in model.coefficients.items()]
    coefficients[0]["doubling"] = None  # the intercept cannot be raised
    covariance = model.covariance.ravel().tolist()
    return _bare_model(model) | {"coefficients": coefficients, "covariance": covariance}


def _bare_model(model: Model) -> dict[str, Any]:
    return {
        "terms": list(model.terms),
        "probability": model.probability,
        "bic": model.bic,
        "coefficients": [],
        "covariance": [],
        "squared_radius": model.squared_radius,
    }


def _coefficient(name: str, beta: Coefficient) -> dict[str, Any]:
    return {
        "name": name,
        "median": beta.median,
        "lower": beta.lower,
        "upper": beta.upper,
        "standard_error": beta.standard_error,
        "odds_ratio": _interval(beta.odds_ratio),
        "doubling": _interval(beta.doubling),
    }


def _interval(interval: Interval | None) -> dict[str, float] | None:
    return interval and {"median": interval[0], "lower": interval[1], "upper": interval[2]}
