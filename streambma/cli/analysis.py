"""Read what `analyze` is given: answers, and the bank and content that their course begins with."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from streambma.cli import arguments
from streambma.cli.saving import load_course
from streambma.course.bank import require_bank, set_bank
from streambma.course.predictors import Predictors
from streambma.course.snapshot import MemoryCourse
from streambma.course.specification import Specification
from streambma.errors import EmptyTableError, InputError
from streambma.inference.terms import Predictor
from streambma.ingest.tables.bank import read_bank
from streambma.ingest.tables.dataset import Dataset
from streambma.ingest.tables.sheets.table import Table
from streambma.ingest.tables.supplied import predictor_of
from streambma.library.course_file import SavedCourse
from streambma.students.bank import BANK, Bank, first_lacking
from streambma.students.events import DEFAULT_COURSE, Attempts

_CHECK_IDS = "check that both files write the problems' ids alike"


class Analysis:
    """A course that is yet to learn `data`. `notes` say how the files were read."""

    def __init__(
        self, file: Path, flags: arguments.Flags, bank: Path | None, start_from: Path | None
    ) -> None:
        self._flags = flags
        self.notes: list[str] = []
        self.settings = arguments.optional_settings_from(flags)
        earlier = load_course(start_from) if start_from else None
        if earlier and not (self.settings and self.settings.names_edition):
            edition = earlier.specification.predictors.edition
            self.settings = arguments.settings_from(flags | {"edition": edition.number})
        options = arguments.options_from(flags, self.settings)
        self._columns = arguments.columns_from(flags, self.settings)
        if bank:
            require_bank(self._columns.edition)
        told = arguments.table_from(bank, flags | {"sheet": None}) if bank else None
        inherits_bank = earlier and BANK in earlier.snapshot.records
        if self._columns.edition.has_bank and (told is not None or inherits_bank):
            self._columns = replace(self._columns, banked=self._banked(told, earlier))

        name, data = self._answers(file, may_be_empty=bool(bank or earlier))
        if earlier:
            self.held = earlier.content(name, Specification(data.predictors, options)).active()
        else:
            self.held = MemoryCourse(name, data.predictors, options)
        known = set(history.problems() if (history := self.held.course.history) else ())
        if start_from and known and len(data.answers) and known.isdisjoint(data.attempts.problems):
            self.notes.append(
                f"no answer is to a problem of {start_from.name}, such as {min(known)!r:.80}: "
                f"{_CHECK_IDS}"
            )
        if told is not None:
            self._set_bank(told, data)
        self.data = self._completed(data, file.name)

    def held_out(self, path: Path) -> Dataset:
        table = arguments.table_from(path, self._flags)
        columns = replace(self._columns, predictors=self.data.predictors)
        _, data = arguments.one_course(table, columns, self.held.course.name)
        self.notes += [f"{table.source}: {note}" for note in table.notes + data.warnings]
        return self._completed(data, table.source)

    def _banked(self, told: Table | None, earlier: SavedCourse | None) -> dict[str, Predictor]:
        """The predictors that --predictors may name though the log has no such column."""
        inherited = earlier.specification.predictors.supplied if earlier else ()
        banked = {one.name: one for one in inherited}
        for name in self._flags["predictors"] or ():
            if told is not None and (header := told.find(name)):
                own = predictor_of(told, header, is_factor=name in self._columns.factors)
                banked[name] = replace(own, name=name)
        return banked

    def _answers(self, file: Path, *, may_be_empty: bool) -> tuple[str, Dataset]:
        """The course's name and answers. One with a bank or content may have none yet."""
        columns = self._columns
        try:
            table = arguments.table_from(file, self._flags)
        except EmptyTableError as error:
            if not may_be_empty or isinstance(columns.predictors, tuple):
                raise
            self.notes.append(str(error))
            own = columns.predictors
            predictors = own if isinstance(own, Predictors) else Predictors.of(columns.edition)
            nothing = Attempts([], [], [], np.empty((0, len(predictors.supplied))))
            data = Dataset.of_log(nothing, np.empty(0), columns.edition)
            return self._flags["course"] or DEFAULT_COURSE, replace(data, predictors=predictors)
        name, data = arguments.one_course(table, columns, self._flags["course"])
        self.notes += table.notes + data.warnings
        return name, data

    def _set_bank(self, told: Table, data: Dataset) -> None:
        """The bank may name its problems and skills as the flags say that the log does."""
        flagged = {role: self._columns.named.get(role) for role in ("problem", "skill")}
        named = {role: name for role, name in flagged.items() if name and told.find(name)}
        entries, notes = read_bank(
            told, data.predictors.supplied, named=named, course=self.held.course.name
        )
        self.notes += notes
        set_bank([self.held.course], entries)
        answered = dict.fromkeys(data.attempts.problems)
        listed = Bank(self.held.course.records).entries()
        if unlisted := [problem for problem in answered if problem not in listed]:
            self.notes.append(
                f"{told.source} lacks {len(unlisted):,} of the {len(answered):,} problems that "
                f"were answered, such as {unlisted[0]!r:.80}: {_CHECK_IDS}"
            )

    def _completed(self, data: Dataset, source: str) -> Dataset:
        """With the bank's supplied values or the fills, and without the rows that lack both."""
        supplied = data.predictors.supplied
        bank = Bank(self.held.course.records)
        data = replace(data, attempts=bank.completed(data.attempts, supplied, self._columns.fills))
        if (lacking := first_lacking(data.attempts, supplied)) is None:
            return data
        row, name = lacking
        usable = np.flatnonzero(~np.isnan(data.attempts.supplied).any(axis=1))
        cause = (
            f"a predictor has a value neither there nor in the bank, first {name!r} for the "
            f"problem {data.attempts.problems[row]!r:.80}"
        )
        if not len(usable):
            raise InputError(f"{source} has no usable row: {cause}")
        total = len(data.answers)
        self.notes.append(f"skipped {total - len(usable):,} of {total:,} rows of {source}: {cause}")
        return data.take(usable)
