"""Say what the service would learn from a sample of the responses topic, skip, and refuse."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta

import numpy as np
from confluent_kafka import Message

from streambma.client.check.finding import Finding
from streambma.client.check.refusals import Refusals, listed
from streambma.ingest.events.batch_column import BatchColumn
from streambma.ingest.events.bodies import VALUE_ID_HEADER
from streambma.ingest.events.mapping import ROLES, ResponseReader
from streambma.ingest.events.survey import Fields, survey
from streambma.settings.responses import HEADER, TYPE
from streambma.settings.sections import Settings
from streambma.wire.answers import NO_TIME, Answers
from streambma.wire.avro import kinds
from streambma.wire.avro.registry import Registry
from streambma.wire.avro.schemas import is_own_response
from streambma.wire.avro.spans import KIND
from streambma.wire.rejection import Reason, RejectedError

_MAX_VALUES_SHOWN = 5
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class ResponseTrial:
    def __init__(
        self, settings: Settings, registry: Registry | None, topic: str, messages: Sequence[Message]
    ) -> None:
        reader = ResponseReader(settings, registry)
        self._settings = settings
        self._messages = messages
        self._sample = f"of the latest {len(messages)} in {topic}"
        self._reading = reader.read(messages)
        self._events = survey(settings, reader.writers, messages)
        table = self._reading.table
        self._users_rows = [
            row
            for schema, rows in table.schemas
            for row in rows.tolist()
            if not is_own_response(schema) and row not in table.faults
        ]
        self._paths = reader.paths(None)
        self._forms = table.kinds.forms[table.cells[:, KIND]]
        # Each column's setting, and whether the user has given it.
        fields = settings.responses.fields
        self._origins = [
            *((f"responses.fields.{role}", role in fields.model_fields_set) for role in ROLES),
            ("responses.record_time", False),
            *(
                (f"predictors.supplied.{name}.field", bool(given.field))
                for name, given in settings.predictors.supplied.items()
            ),
            *(("responses.where", False) for _ in settings.responses.where),
        ]

    def findings(self) -> Iterator[Finding]:
        refusals = Refusals()
        for row, error in sorted(self._reading.refused.items()):
            refusals.add(self._messages[row], error, self._remedy(row, error))
        yield from refusals.findings(self._sample)
        yield from self._skipped()
        if answers := self._reading.answers:
            text = f"{len(answers)} {self._sample} can be used; {_described(answers)}"
            yield Finding("ok", "events", text)
            yield from self._left_to_the_bank(answers)
        elif not self._reading.refused:
            text = f"none {self._sample} would be learnt: check responses.where"
            yield Finding("warning", "events", text)
        # The service reads on without a field that is optional or has a fill, so a misspelling
        # of one would show nowhere but in the results.
        for column, (setting, is_given) in enumerate(self._origins):
            path = self._paths[column]
            if is_given and self._is_nowhere(column) and not refusals.lack(str(path)):
                yield Finding("warning", "events", f"{setting} is {self._lacking(path)}")

    def _left_to_the_bank(self, answers: Answers) -> Iterator[Finding]:
        counts = np.isnan(answers.supplied).sum(axis=0).tolist()
        supplied = self._settings.predictors.supplied.items()
        for (name, given), count in zip(supplied, counts, strict=True):
            if count and given.fill is None:
                text = (
                    f"{count} {self._sample} lack the predictor {name!r}, so each is a dead letter "
                    "unless its course's bank has a value for its problem. If the bank should not "
                    f"give it, set predictors.supplied.{name}.field, or give the predictor a fill"
                )
                yield Finding("warning", "events", text)

    def _skipped(self) -> Iterator[Finding]:
        table = self._reading.table
        first = len(self._paths) - len(self._settings.responses.where)
        for path, rows in self._reading.skipped.items():
            if not len(rows):
                continue
            text = f"{len(rows)} {self._sample} would be skipped"
            if path is None:
                yield Finding("ok", "events", f"{text}, as they are tombstones")
                continue
            column = self._paths.index(path, first)
            if self._is_nowhere(column):
                cause = f"responses.where names {self._lacking(path)}"
                yield Finding("fault", "events", f"{text}, as {cause}")
                continue
            codes, values = BatchColumn(table.data, table.cells[column], table.kinds, {}).checked(
                lambda value, at: value[0] if at.endswith(TYPE) and value else value, None, rows
            )
            counts = Counter(
                "missing" if values[c] is None else f"{values[c]!r:.80}" for c in codes
            )
            shown = [f"{value} ({n})" for value, n in counts.most_common(_MAX_VALUES_SHOWN)]
            more = " or another" if len(counts) > len(shown) else ""
            yield Finding("ok", "events", f"{text}, as their {path} is {', '.join(shown)}{more}")

    def _remedy(self, row: int, error: RejectedError) -> str | None:
        event = self._events[row]
        if HEADER + VALUE_ID_HEADER in event and not self._settings.responses.schema_id_header:
            return f'Set responses.schema_id_header = "{VALUE_ID_HEADER}"'
        if error.reason is Reason.EMPTY and self._messages[row].value() is None:
            return "To skip tombstones, pick the answers with responses.where"
        if error.reason is not Reason.MISSING_FIELD:
            return None
        path = str(error).removesuffix(" is missing")
        remedy = "Have the producer send it, or skip such events with responses.where"
        supplied = self._settings.predictors.supplied
        if path in self._paths[len(ROLES) + 1 :][: len(supplied)]:
            remedy = "Have the producer send it, or give the predictor a fill"
        if row in self._users_rows and self._is_nowhere(column := self._paths.index(path)):
            remedy = f"Set {self._origins[column][0]} to the field that holds it"
        return f"{remedy}. The event has {listed(event)}"

    def _is_nowhere(self, column: int) -> bool:
        forms = self._forms[column, self._users_rows]
        return bool(len(forms) and (forms == kinds.ABSENT).all())

    def _lacking(self, path: str | None) -> str:
        fields: Fields = {}
        for row in self._users_rows:
            for name, value in self._events[row].items():
                fields[name] = fields.get(name) if value is None else value
        return f"{path!r}, which none {self._sample} has. They have {listed(fields)}"


def _described(answers: Answers) -> str:
    """Ids may be personal, so they are only counted."""
    rows = [answers[at] for at in range(len(answers))]
    parts = [f"courses: {len({row.course for row in rows})}"]
    parts.append(f"correct: {answers.correct.mean():.0%}")
    for role in ("student", "problem", "skill", "event_id"):
        count = len({getattr(row, role) for row in rows} - {""})
        parts.append(f"{role.replace('_', ' ')}s: {count}")
    times = sorted(row.time for row in rows if row.time != NO_TIME)
    days = [str((_EPOCH + timedelta(milliseconds=time)).date()) for time in times[:1] + times[-1:]]
    parts.append(f"times: {' to '.join(dict.fromkeys(days)) or 'none'}")
    return ", ".join(parts)
