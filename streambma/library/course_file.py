"""The file of a saved course: its settings in the header, and its snapshot as arrays."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Self

from streambma.course.editions import EDITIONS
from streambma.course.migration.lineage import Lineage, Slot
from streambma.course.predictors import Predictors
from streambma.course.snapshot import MemoryCourse, Snapshot
from streambma.course.specification import Specification
from streambma.errors import StateError
from streambma.inference.terms import Predictor
from streambma.ingest.frames.log_frame import ColumnNames
from streambma.library.archive import COURSE, read_archive, write_archive
from streambma.library.parameters import options_of
from streambma.students.bank import BANK
from streambma.students.content import content_of
from streambma.students.inheritance import converted, foreign_keys
from streambma.students.records import Overlay

_SHADOW = "successor."
# A file has the oldest format that holds its editions, so that a release refuses only one it lacks.
_FORMAT_OF_EDITION = {1: 2, 2: 2, 3: 3}


@dataclass(frozen=True)
class SavedCourse:
    """A course's active estimator, and its shadow if it has one, whose snapshot has no records.

    `erasures` are the ids of those that are known to have been applied to it.
    """

    name: str
    n: int
    specification: Specification
    lineage: Lineage
    snapshot: Snapshot
    shadow: Snapshot | None = None
    erasures: Sequence[str] = ()
    columns: ColumnNames = field(default_factory=ColumnNames)

    @classmethod
    def of(cls, held: MemoryCourse, columns: ColumnNames | None = None) -> Self:
        course = held.course
        own = Specification(course.predictors, course.options)
        lineage = Lineage(Slot(own.shape, course.number, course.skipped), begun=course.number)
        return cls(
            course.name, course.n, own, lineage, held.snapshot(), columns=columns or ColumnNames()
        )

    def active(self) -> MemoryCourse:
        """Open the model that gives the course's results, with only its edition's records."""
        slot = self.lineage.active
        own = self.specification
        start = replace(self.snapshot, records=self._active_records())
        return MemoryCourse(
            self.name,
            own.predictors,
            own.options,
            start,
            number=slot.number,
            skipped=slot.skipped,
        )

    def content(self, name: str | None = None, specification: Specification | None = None) -> Self:
        """A new course that knows this one's problems, skills and bank, and none of its students.

        It has this name and specification, if they are given.
        """
        own = specification or self.specification
        edition = own.predictors.edition
        records = content_of(self._active_records(), self.lineage.active.edition, edition.number)
        if not records:
            raise StateError(
                f"the course {self.name!r} has no content to pass on: it needs a bank, or answers "
                "that were learnt with history predictors"
            )
        if not own.predictors.history and not (edition.has_bank and BANK in records):
            raise StateError(
                f"a course without history predictors cannot use the content of {self.name!r}: "
                "give it some, by predictors.history"
            )
        held = MemoryCourse(name or self.name, own.predictors, own.options)
        new = type(self).of(held, self.columns)
        return replace(new, snapshot=replace(new.snapshot, records=records))

    def _active_records(self) -> dict[bytes, bytes]:
        edition = self.lineage.active.edition
        records = dict(self.snapshot.records)
        if self.lineage.heir is None:
            return records
        foreign = {key: records.pop(key) for key in foreign_keys(records, edition)}
        return converted(foreign, edition) | records if self.lineage.heir == edition else records


def write_course(path: Path, saved: SavedCourse) -> None:
    predictors = saved.specification.predictors
    header = {
        "course": saved.name,
        "n": saved.n,
        "edition": predictors.edition.number,
        "history": predictors.history,
        "supplied": [[one.name, one.levels] for one in predictors.supplied],
        "model": asdict(saved.specification.options),
        "columns": asdict(saved.columns),
        "lineage": json.loads(replace(saved.lineage, generation="").encode()),
        "erasures": saved.erasures,
    }
    arrays = saved.snapshot.arrays()
    if saved.shadow:
        arrays |= {_SHADOW + name: array for name, array in saved.shadow.arrays().items()}
    editions = saved.lineage.editions(Overlay(changes=dict(saved.snapshot.records)))
    version = max(map(_FORMAT_OF_EDITION.__getitem__, editions))
    write_archive(path, header, arrays, replace(COURSE, format=version))


def read_course(path: Path) -> tuple[SavedCourse, MemoryCourse]:
    """What the file holds, and its active estimator, which is opened to check it."""
    header, arrays = read_archive(path, COURSE)
    try:
        supplied = tuple(Predictor(name, levels) for name, levels in header["supplied"])
        predictors = Predictors(header["history"], supplied, EDITIONS[header["edition"]])
        own = Specification(predictors, options_of(header["model"]))
        lineage = Lineage(Slot(own.shape))
        if header["format"] > 1:
            lineage = Lineage.decode(json.dumps(header["lineage"]).encode())
        later = {
            name.removeprefix(_SHADOW): arrays[name] for name in arrays if name.startswith(_SHADOW)
        }
        saved = SavedCourse(
            header["course"], header["n"], own, lineage, Snapshot.from_arrays(arrays),
            Snapshot.from_arrays(later) if lineage.shadow else None,
            header.get("erasures", ()), ColumnNames(**header["columns"]),
        )  # fmt: skip
        held = saved.active()
        if held.course.n != saved.n:
            raise ValueError(f"it covers {held.course.n:,} of its {saved.n:,} answers")
    except (KeyError, TypeError, ValueError) as error:
        raise StateError(
            f"{path} does not hold a course that this release can use ({error!r}): open it with "
            f"the release that saved it, or {COURSE.remedy}"
        ) from None
    return saved, held
