"""What a producer, a subscriber and Prometheus see of a service in a release's edition."""

from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

import streambma
from tests.broker import wire
from tests.release import calls

# The rows of courses.csv.gz that the stored state holds. The service goes on with the others.
STORED_ROWS = 850
PARTITIONS = 3
# The work topic is left whole, so that its records can be seen.
DEFAULT_MODEL = {"topics.partitions": PARTITIONS, "topics.trim_work": False, "model.leading": 2}
THINNED = DEFAULT_MODEL | {"model.sample_size": 256}
FEW_PREDICTORS = {"predictors.history": ["ability", "difficulty"]}
REQUEST = {
    "request_id": "next",
    "course_id": "algebra",
    "student_id": "s3",
    "candidates": [{"problem_id": problem} for problem in ("p0", "p1", "p2", "p3", "p4", "unseen")],
}
_PREDICTED = ("event_id", "status", "n", "mean", "lower", "upper", "student_lower", "student_upper")
_OF_A_POSTERIOR = (
    *("status", "n", "pips", "coefficients", "evaluation", "warnings"),
    *("estimator", "estimator_n", "successor_n"),
)
# Labels whose values are words of the product, on which dashboards and alerts select.
_FIXED_LABELS = ("stage", "kind", "reason", "outcome", "route", "le")


def start(rig, settings):
    """It runs the package that this process has imported, which for make.py is the release's."""
    return rig.start(settings=settings, code=Path(streambma.__file__).parents[1])


def answers(release):
    return [_as_response(row) for row in release.input_rows("courses")]


def _as_response(row):
    supplied = {"predictors": {"hints": float(row.pop("hints"))}} if "hints" in row else {}
    return row | {"correct": row["correct"] == "1", "timestamp": int(row["timestamp"])} | supplied


def send(release, rig, first, last):
    """Send these rows, keyed by course to keep their order. Returns each course's N after them."""
    rows = answers(release)
    ids = {}
    for row in rows[:last]:
        ids.setdefault(row["course_id"], set()).add(row["event_id"])
    rig.send("responses", rows[first:last])
    return {course: len(seen) for course, seen in ids.items()}


def learn(release, rig, first, last):
    """Send these rows, and then a request."""
    posteriors = rig.settled(send(release, rig, first, last))
    return {"ranking": rig.reply_to(REQUEST)} | published(rig, posteriors)


def published(rig, posteriors):
    """Every prediction so far, and the main fields of these posteriors."""
    predictions = {course: {} for course in posteriors}
    for one in rig.reader("predictions").to_end():
        values = [one[field] for field in _PREDICTED if field in one]
        predictions.setdefault(one["course_id"], {})[str(one["sequence"])] = values
    return {
        "predictions": predictions,
        "posteriors": {
            name: {key: one[key] for key in _OF_A_POSTERIOR if key in one}
            for name, one in posteriors.items()
        },
    }


def observe_new_service(release, rig):
    """From 0.2.0 on it serves HTTP too, and "http" holds what callers see."""
    server = calls.Server(rig) if release.edition > 1 else None
    settings = DEFAULT_MODEL | release.edition_setting | (server.settings if server else {})
    service = start(rig, settings)
    results = learn(release, rig, 0, STORED_ROWS)
    http = server and calls.observe(server, results, answers(release)[:STORED_ROWS])
    if server:
        last_call = {"route": "other", "code": "200"}
        rig.until(lambda: service.metric("streambma_http_calls_total", **last_call), "its metrics")
    observed = {
        "results": results,
        "http": http,
        "fingerprints": {
            role: sorted({message.value()[:10].hex() for message in rig.raw(role)})
            for role in ("posteriors", "predictions", "rankings", "work")
        },
        "keys": {
            role: sorted({message.key().decode() for message in rig.raw(role)})
            for role in ("posteriors", "predictions", "rankings")
        },
        "dead letters": _dead_letters(rig, answers(release)[0]),
        "topics": _topics(rig),
        "metrics": _metrics(rig, service),
    }
    if server:
        unusable = REQUEST | {"request_id": "unusable", "wanted_lower": 0.9, "wanted_upper": 0.1}
        reply = rig.reply_to(unusable, release.edition)
        observed["reply to an unusable request"] = reply | {"error": bool(reply["error"])}
    service.stop()
    return observed


def observe_edition_1_over_http(release, rig):
    """This service also has a token, and a supplied predictor."""
    server = calls.Server(rig, token="invented")
    supplied = {"predictors.supplied.hints.fill": 1}
    service = start(rig, DEFAULT_MODEL | FEW_PREDICTORS | supplied | server.settings)
    results = learn(release, rig, 0, STORED_ROWS)
    observed = calls.observe_edition_1(server, results, answers(release)[:STORED_ROWS])
    service.stop()
    return observed


def _dead_letters(rig, answer):
    whole = wire.encode("responses", answer)
    faults = {
        "no bytes": b"",
        "JSON": b"{}",
        "another fingerprint": whole[:2] + bytes(8) + whole[10:],
        "cut short": whole[:14],
        "no student": wire.encode("responses", answer | {"student_id": None}),
        "a long name": wire.encode("responses", answer | {"student_id": "s" * 257}),
        "a time past the year 9999": wire.encode("responses", answer | {"timestamp": 2**62}),
    }
    rig.send("responses", list(faults.values()))
    letters = rig.read("dead_letters", len(faults))
    headers = {letter.value() or b"": dict(letter.headers()) for letter in letters}
    return {
        fault: {"reason": headers[value]["reason"].decode(), "headers": sorted(headers[value])}
        for fault, value in faults.items()
    }


def _topics(rig):
    topics = rig.admin.list_topics(timeout=30).topics
    return sorted(name.removeprefix(rig.prefix) for name in topics if name.startswith(rig.prefix))


def _metrics(rig, service):
    rig.until(lambda: service.samples("streambma_lag"), "the gauges")
    described = {}
    for family in text_string_to_metric_families(service.get("/metrics")[1]):
        if family.name.startswith("streambma_") and not family.name.endswith("_created"):
            pairs = {pair for sample in family.samples for pair in sample.labels.items()}
            described[family.name + ("_total" if family.type == "counter" else "")] = {
                "type": family.type,
                "labels": sorted({label for label, _ in pairs}),
                "values": sorted(f"{label}={v}" for label, v in pairs if label in _FIXED_LABELS),
            }
    return described
