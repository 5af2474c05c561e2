"""What a partition's state belongs to: a format, a cluster, its topics and some settings."""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from streambma.course.migration.lineage import Lineage, Slot
from streambma.course.specification import Shape, Specification, differences
from streambma.errors import StateError

# Each edition writes the format of its number, so a release refuses an edition that it lacks.
# This one is written once courses may have lineages, which a release without it would misread.
FORMAT = 3
# In that format, the changelog never has more records than this after the latest manifest.
MANIFEST_EVERY = 256
BEGIN_ANEW = (
    "begin anew: with another topics.prefix, another kafka.group if that is set, and an empty "
    "state.directory, and with topics.responses naming the topic of answers. Keep no output topic "
    "(docs/operating/recovery.md)"
)


@dataclass(frozen=True)
class Manifest:
    """A partition's identity and settings. `former` has its earlier shapes, oldest first."""

    identity: dict[str, Any]
    settings: dict[str, Any]
    format: int
    former: list[Shape] = field(default_factory=list)

    @classmethod
    def of(cls, identity: dict[str, Any], specification: Specification) -> "Manifest":
        settings = dict(specification.shape)
        return cls(identity, settings, settings.pop("edition"))

    @classmethod
    def decode(cls, value: bytes) -> "Manifest":
        try:
            fields = json.loads(value)
            if fields["format"] > FORMAT:
                raise StateError(
                    f"the state has format {fields['format']}, and this release reads up to "
                    f"{FORMAT}: upgrade streambma"
                )
            former = list(map(dict, fields.get("former", ())))
            return cls(dict(fields["identity"]), dict(fields["settings"]), fields["format"], former)
        except (ValueError, TypeError, KeyError, RecursionError):
            raise StateError(
                "the state's manifest is unreadable: is this streambma's state?"
            ) from None

    def encode(self) -> bytes:
        fields = asdict(self)
        if not self.former:
            del fields["former"]
        return json.dumps(fields, sort_keys=True).encode()

    @property
    def shape(self) -> Shape:
        return {"edition": self.format} | self.settings

    @property
    def shapes(self) -> list[Shape]:
        """The present shape, and those from which courses may migrate to it."""
        return [self.shape, *self.former]

    @property
    def first_lineage(self) -> Lineage:
        """The lineage of a course for which none is stored."""
        return Lineage(Slot(self.former[0] if self.former else self.shape))

    def with_lineages(self) -> "Manifest":
        return replace(self, settings=self.shape, format=FORMAT, former=self.former or [self.shape])

    def require_identity(self, stored: "Manifest", where: str) -> None:
        if found := differences(stored.identity, self.identity):
            raise StateError(
                f"the state in {where} belongs elsewhere: {found}. Point kafka and topics "
                f"back at where it came from, or {BEGIN_ANEW}"
            )

    def following(self, stored: "Manifest", where: str, *, migrate: bool) -> "Manifest":
        """The manifest under which stored state goes on. Other topics or settings are refused."""
        self.require_identity(stored, where)
        if not (found := differences(stored.shape, self.shape)):
            return stored
        if not migrate:
            raise StateError(
                f"the settings do not fit the state in {where}: {found}. Change them back, or set "
                "state.migrate = true to change the model in place "
                "(docs/guides/changing-the-model.md)"
            )
        former = stored.former + [stored.shape] * (stored.shape not in stored.former)
        return Manifest(stored.identity, self.shape, FORMAT, former)
