"""Report each kind of refused event once, with what to mend."""

from collections import defaultdict
from collections.abc import Iterator

from confluent_kafka import Message

from streambma.client.check.finding import Finding
from streambma.ingest.events.survey import Fields
from streambma.settings.responses import TYPE
from streambma.wire.rejection import Reason, RejectedError

_MAX_FIELDS_SHOWN = 40
_REMEDIES = {
    Reason.EMPTY: "Have the producer send a value",
    Reason.TOO_LARGE: "Raise that limit, or have the producer send less",
    Reason.BAD_FRAMING: (
        "Have the producer write Avro in a framing that docs/reference/mapping.md lists"
    ),
    Reason.UNKNOWN_SCHEMA: "Check registry.url and responses.schemas",
    Reason.BAD_AVRO: "See that registry.url names the registry that the producer uses",
    Reason.BAD_VALUE: "Map another field, or have the producer send such a value",
    Reason.UNKNOWN_LEVEL: "Add it to the levels under [predictors.supplied]",
}


class Refusals:
    def __init__(self) -> None:
        self._cases: defaultdict[tuple[Reason, str], list[str]] = defaultdict(list)

    def add(self, message: Message, error: RejectedError, remedy: str | None = None) -> None:
        remedy = remedy or _REMEDIES.get(error.reason, "Have the producer send it")
        # A detail begins with the field or the part that is at fault.
        self._cases[error.reason, str(error).split()[0]].append(
            f"(partition {message.partition()}, offset {message.offset()}): {error}. {remedy}"
        )

    def __len__(self) -> int:
        return sum(map(len, self._cases.values()))

    def lack(self, path: str) -> bool:
        return (Reason.MISSING_FIELD, path) in self._cases

    def findings(self, sample: str) -> Iterator[Finding]:
        for (reason, _), cases in self._cases.items():
            text = f"{len(cases)} {sample} would be dead letters, such as this {reason} {cases[0]}"
            yield Finding("fault", "events", text)


def listed(fields: Fields) -> str:
    """Values may be personal, so none is shown."""
    names = [
        f"{name} (null)" if value is None else name
        for name, value in fields.items()
        if name != TYPE
    ]
    more = len(names) - _MAX_FIELDS_SHOWN
    return ", ".join(names[:_MAX_FIELDS_SHOWN]) + (f" and {more} more" if more > 0 else "")
