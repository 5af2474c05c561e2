"""Propose the settings under [responses] from the fields of a sample of events."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from typing import Any

from streambma.ingest.columns.names import SCORE_NAMES, USUAL_NAMES, matches
from streambma.ingest.columns.search import find_columns
from streambma.ingest.events import values
from streambma.ingest.events.survey import Fields
from streambma.ingest.filters import Where
from streambma.settings.responses import HEADER, KEY, TYPE, Scalar
from streambma.wire.rejection import RejectedError

# Debezium's rows that are inserted or read in a snapshot: in its envelope, and taken out of it.
_NEW_ROWS: dict[str, list[Scalar]] = {"op": ["c", "r"], "__op": ["c", "r"], "__deleted": ["false"]}
_ENVELOPE = ("before.", "source.", "transaction.")
_VERBS = ("verb.id", "verb")
_KIND_NAMES = (*_VERBS, "event_type", "event_name", "event", "action", "type", "kind")
_ANSWERING = re.compile(r"(?<!short.)(?<!short)answer|respon(?:d|se)", re.IGNORECASE)
_MAX_KINDS = 30
# A few bad events should not hide the field.
_USABLE_SHARE = 0.9
_OTHER_ROLES = {role: usual for role, usual in USUAL_NAMES.items() if role != "correct"}
_CHECKS: dict[str, Callable[[Any, str], object]] = {
    **dict.fromkeys(USUAL_NAMES, partial(values.identifier, limit=256)),
    "skill": partial(values.skills, limit=256),
    "correct": values.answer,
    "time": values.instant,
}


@dataclass
class Proposal:
    fields: dict[str, str] = field(default_factory=dict)
    where: dict[str, list[Scalar]] = field(default_factory=dict)
    pass_mark: float | None = None
    unused: list[str] = field(default_factory=list)  # the answers' other paths


def propose_mapping(events: Sequence[Fields], *, expects_others: bool) -> Proposal:
    """Propose the fields, conditions and pass mark by which these events give answers.

    `expects_others` says that the topic has tombstones, or a schema with several records.
    """
    proposal = Proposal()
    events = _new_rows(events, proposal)
    problems = matches(_paths(events), USUAL_NAMES["problem"])
    _find_outcome(_having(events, problems) or events, proposal)
    if correct := proposal.fields.get("correct"):
        events = _having(_of_answering_kinds(events, correct, proposal), [correct])
    if expects_others and not proposal.where and events:
        proposal.where[TYPE] = sorted({event[TYPE][0] for event in events})
    free = [path for path in _paths(events) if path not in (correct, *proposal.where)]
    proposal.fields |= find_columns(free, _OTHER_ROLES, suits=partial(_suits, events))
    _fall_back(events, proposal.fields)
    proposal.fields = {r: proposal.fields[r] for r in USUAL_NAMES if r in proposal.fields}
    proposal.unused = [p for p in free if p != TYPE and p not in proposal.fields.values()]
    return proposal


def _new_rows(events: Sequence[Fields], proposal: Proposal) -> Sequence[Fields]:
    """Keep only Debezium's inserts and snapshot rows: an update or a delete is no new answer."""
    names = {name for event in events for name in event}
    has_envelope = any(name.startswith("after.") for name in names)
    for path, allowed in _NEW_ROWS.items():
        if path in names and (path != "op" or has_envelope):
            proposal.where[path] = allowed
            # A sample may hold only updates, whose fields are as good.
            kept = [event for event in events if Where(proposal.where).keeps(event.get)] or events
            return [
                {name: value for name, value in event.items() if not name.startswith(_ENVELOPE)}
                for event in kept
            ]
    return events


def _find_outcome(events: Sequence[Fields], proposal: Proposal) -> None:
    paths = _paths(events)
    roles = {"correct": USUAL_NAMES["correct"]}
    if found := find_columns(paths, roles, suits=partial(_suits, events)):
        proposal.fields |= found
        return
    for path in (*matches(paths, USUAL_NAMES["correct"]), *matches(paths, SCORE_NAMES)):
        scores = _values(events, path)
        if all(type(score) in (int, float, Decimal) for score in scores):
            top = max((float(score) for score in scores if abs(score) < 1e9), default=1.0)
            proposal.fields["correct"] = path
            proposal.pass_mark = 50.0 if 50 < top <= 100 else max(round(top), 1) / 2
            return
    # Words such as "right" and "wrong" tell what a field is, whatever its name.
    worded = [
        path
        for path in paths
        if all(isinstance(value, str) and value.isalpha() for value in _values(events, path))
        and {value.lower() for value in _values(events, path)} & {"correct", "right", "wrong"}
        and _is_usable(events, path, "correct")
    ]
    if worded:
        proposal.fields["correct"] = worded[0]


def _of_answering_kinds(
    events: Sequence[Fields], correct: str, proposal: Proposal
) -> Sequence[Fields]:
    """Add a condition for each field that tells the answers from other events."""
    paths = _paths(events)
    types = [path for path in paths if path.endswith(TYPE)]
    for path in (*types, *(path for path in matches(paths, _KIND_NAMES) if path not in types)):
        found = [event.get(path) for event in events]
        kinds = [kind[0] if path in types and kind else kind for kind in found]
        is_named = all(isinstance(kind, str) and kind.isprintable() for kind in kinds)
        if not is_named or len(set(kinds)) > _MAX_KINDS:
            continue
        pairs = list(zip(map(str, kinds), events, strict=True))
        wanted = {kind for kind, event in pairs if event.get(correct) is not None}
        wanted = set(filter(_ANSWERING.search, wanted)) or wanted
        # These always have other values, if not in the sample.
        is_open = bool(matches([path], _VERBS)) or (path in types and path != TYPE)
        if is_open or len(wanted) < len(set(kinds)):
            proposal.where[path] = [*sorted(wanted)]
            events = [event for kind, event in pairs if kind in wanted]
    return events


def _fall_back(events: Sequence[Fields], fields: dict[str, str]) -> None:
    """Guess the event id and the student from their values, where no name has told them.

    A field `id` that never repeats is the event id. A message key that does repeat is the student.
    """

    def counts(path: str) -> tuple[int, int]:
        found = _values(events, path) if _is_usable(events, path, "event_id") else []
        return len(set(found)), len(found)

    for path in ("id", "ID", "after.id", "after.ID"):
        if len(events) > 1 and counts(path) == (len(events), len(events)):
            fields.setdefault("event_id", path)
    different, present = counts(KEY)
    repeats_a_field = any(
        all(str(event.get(path)) == str(event.get(KEY)) for event in events)
        for path in fields.values()
    )
    if 1 < different < present == len(events) and not repeats_a_field:
        fields.setdefault("student", KEY)


def _paths(events: Iterable[Fields]) -> list[str]:
    """The paths that hold a value in some event, and can be written in a settings file."""
    names = (name for event in events for name, value in event.items() if value is not None)
    return [name for name in dict.fromkeys(names) if name.isprintable()]


def _values(events: Iterable[Fields], path: str) -> list[Any]:
    return [event[path] for event in events if event.get(path) is not None]


def _having(events: Iterable[Fields], paths: Sequence[str]) -> list[Fields]:
    return [event for event in events if any(event.get(path) is not None for path in paths)]


def _suits(events: Sequence[Fields], role: str, path: str, found: Mapping[str, str]) -> bool:
    # Tracing and connectors fill headers with a "topic" and a "timestamp" of their own.
    is_foreign = role in ("skill", "time") and path.startswith(HEADER)
    return not is_foreign and _is_usable(events, path, role)


def _is_usable(events: Iterable[Fields], path: str, role: str) -> bool:
    def passes(value: Any) -> bool:
        try:
            _CHECKS[role](value, path)
        except RejectedError:
            return False
        return True

    found = _values(events, path)
    # Between 0 and 1 there is partial credit, however rare.
    needed = 1 if role == "correct" and float in map(type, found) else _USABLE_SHARE
    return bool(found) and sum(map(passes, found)) >= needed * len(found)
