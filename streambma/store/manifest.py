"""What a partition's state belongs to: a format, a cluster, its topics and some settings."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from streambma.course.migration.lineage import Lineage, Slot
from streambma.course.specification import Shape, Specification, differences
from streambma.errors import StateError

# Each edition has a format of its own, so a release refuses an edition that it lacks.
_FORMAT_OF_EDITION = {1: 1, 2: 2, 3: 4}
# The least format once courses may have lineages, which a release without them would misread.
# From this one on, the edition is among the settings. A partition's format never falls.
_WITH_LINEAGES = 3
FORMAT = max(_FORMAT_OF_EDITION.values())
# With lineages, the changelog never has more records than this after the latest manifest.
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
        version = _FORMAT_OF_EDITION[settings["edition"]]
        if version < _WITH_LINEAGES:
            del settings["edition"]
        return cls(identity, settings, version)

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

    def with_lineages(self, editions: Iterable[int] = ()) -> "Manifest":
        """The manifest under which courses may have lineages, and state of these editions."""
        version = max(self.format, _WITH_LINEAGES, *map(_FORMAT_OF_EDITION.__getitem__, editions))
        former = self.former or [self.shape]
        return replace(self, settings=self.shape, format=version, former=former)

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
        version = max(stored.format, self.format, _WITH_LINEAGES)
        return Manifest(stored.identity, self.shape, version, former)
