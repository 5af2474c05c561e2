"""A whole course as plain arrays, and back."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from streambma.course.course import Course
from streambma.course.predictors import Predictors
from streambma.inference.arrays import Floats, Stored, stored
from streambma.inference.options import Options
from streambma.students.records import MemoryRecords

_CHECKPOINT = "checkpoint."


@dataclass(frozen=True)
class Snapshot:
    """The three things that the service's store holds of a course.

    Before the first renewal there is no checkpoint.
    """

    checkpoint: Stored | None
    journal: Floats
    records: Mapping[bytes, bytes]

    def arrays(self) -> Stored:
        keys = sorted(self.records)
        return {
            **{_CHECKPOINT + name: array for name, array in (self.checkpoint or {}).items()},
            "journal": self.journal,
            **_packed("keys", keys),
            **_packed("records", [self.records[key] for key in keys]),
        }

    @classmethod
    def from_arrays(cls, arrays: Stored) -> Self:
        checkpoint = {
            name.removeprefix(_CHECKPOINT): array
            for name, array in arrays.items()
            if name.startswith(_CHECKPOINT)
        }
        records = zip(_unpacked("keys", arrays), _unpacked("records", arrays), strict=True)
        return cls(checkpoint or None, arrays["journal"], dict(records))


class MemoryCourse:
    """A course with its store in memory. Nothing else may take the course's changes."""

    def __init__(
        self,
        name: str,
        predictors: Predictors,
        options: Options,
        start: Snapshot | None = None,
        **standing: Any,
    ) -> None:
        """Begin a new course, or go on from `start`. `standing` has the keywords of `Course`."""
        self._records = MemoryRecords()
        self._records.write(start.records if start else {})  # a course reads some as it begins
        self.course = Course(name, predictors, options, self._records, **standing)
        self._checkpoint = start.checkpoint if start else None
        self._journal = start.journal if start else np.empty((0, self.course.journal_width))
        if self._journal.shape[1:] != (self.course.journal_width,):
            raise ValueError("the journal does not fit the predictors")
        self.course.restore(self._checkpoint, self._journal)

    def snapshot(self) -> Snapshot:
        """The course's present state, which later learning leaves alone."""
        checkpoint, rows = self.course.take_changes()
        if checkpoint is None:
            self._journal = np.vstack([self._journal, rows])
        else:
            self._checkpoint = stored(checkpoint)
            self._journal = rows
        return Snapshot(self._checkpoint, self._journal, self._records.scan(b""))


def _packed(name: str, parts: list[bytes]) -> Stored:
    """Byte strings end to end, and the edges between them."""
    return {
        f"{name}.bytes": np.frombuffer(b"".join(parts), np.uint8),
        f"{name}.edges": np.cumsum([0, *map(len, parts)], dtype=np.int64),
    }


def _unpacked(name: str, arrays: Stored) -> Iterable[bytes]:
    octets = arrays[f"{name}.bytes"].tobytes()
    return (octets[start:end] for start, end in pairwise(arrays[f"{name}.edges"].tolist()))
