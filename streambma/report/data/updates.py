"""Make one report out of a live course's recent records."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from streambma.report.data.reading import Record
from streambma.wire.changes import RESTORED_HEADER

Update = tuple[Record, Mapping[str, str]]  # a Posterior record and its Kafka headers


class Timing(NamedTuple):
    """One update: the N that it reached, the answers in it, and how long it took."""

    n: int
    answers: int
    seconds: float


def newest(updates: Sequence[Update]) -> dict[str, Any]:
    """The last record. If it is a quick one, it borrows what only a settled one holds."""
    *earlier, record = (dict(record) for record, _ in _present_run(updates))
    record["warnings"] = list(record["warnings"])
    settled = [one for one in earlier if one["settled"] and one["terms"] == record["terms"]]
    if settled and not record["settled"]:
        record |= {field: settled[-1][field] for field in ("trace", "correlations")}
        record["warnings"].append(
            "the course is busy, so this is a quick posterior; correlations and the curves over "
            f"time come from the settled one after {settled[-1]['n']:,} answers"
        )
    return record


def timings_of(updates: Sequence[Update]) -> list[Timing]:
    return [
        Timing(record["n"], int(headers["update_answers"]), float(headers["update_seconds"]))
        for record, headers in _present_run(updates)
        if {"update_answers", "update_seconds"} <= headers.keys()
    ]


def restored_n(update: Update) -> int:
    return int(update[1].get(RESTORED_HEADER, 0))


def _present_run(updates: Sequence[Update]) -> Sequence[Update]:
    """What came before a course was restored or started afresh is not its own."""
    starts = [
        at
        for at, (earlier, later) in enumerate(pairwise(updates), 1)
        if later[0]["n"] < earlier[0]["n"] or restored_n(later) != restored_n(earlier)
    ]
    return updates[max(starts, default=0) :]
