"""Check one column of a batch: plain values all at once, and others once for each distinct one."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from streambma.inference.arrays import Flags, Floats, Ints
from streambma.inference.terms import MAX_MAGNITUDE
from streambma.ingest.convert.policy import Policy, for_events
from streambma.ingest.convert.times import instants
from streambma.ingest.events import values
from streambma.wire.answers import NO_TIME
from streambma.wire.avro import kinds
from streambma.wire.avro.kinds import Kind, Kinds
from streambma.wire.avro.spans import END, KIND, NUMBER, Spans, distinct
from streambma.wire.rejection import RejectedError

_Result = TypeVar("_Result")
# It takes a value and its path, and raises RejectedError.
Check = Callable[[Any, str], _Result]


class BatchColumn:
    """One field of every message in a batch, with methods that check and convert it.

    A row that fails a check gets a placeholder. `faults` keeps the first fault of each row.
    """

    def __init__(
        self, data: bytes, cells: Ints, known: Kinds, faults: dict[int, RejectedError]
    ) -> None:
        self._data = data
        self._cells = cells
        self._kinds = known
        self._faults = faults
        self.forms = known.forms[cells[KIND]]

    def kind(self, row: int) -> Kind:
        return self._kinds[int(self._cells[KIND, row])]

    def require(self, is_lacking: Flags) -> None:
        for row in np.flatnonzero(is_lacking).tolist():
            self._faults.setdefault(row, values.missing(self.kind(row).path))

    def checked(
        self, check: Check[_Result], placeholder: _Result, rows: Ints | None = None
    ) -> tuple[Ints, list[_Result]]:
        """Check each distinct value once, and return a code for each row and each code's result."""
        rows = np.arange(len(self.forms)) if rows is None else rows
        codes, firsts = distinct(self._data, self._cells, rows)
        results = []
        faults = {}
        for place, start, end, number in zip(*self._cells[:, firsts].tolist(), strict=True):
            kind = self._kinds[place]
            try:
                results.append(check(kind.read(self._data[start:end], number), kind.path))
            except RejectedError as error:
                faults[len(results)] = error.with_traceback(None)
                results.append(placeholder)
        if faults:
            is_bad = np.isin(codes, list(faults))
            for row, code in zip(rows[is_bad].tolist(), codes[is_bad].tolist(), strict=True):
                self._faults.setdefault(row, faults[code])
        return codes, results

    def flags(self, check: Check[bool], *, placeholder: bool, rows: Ints | None = None) -> Flags:
        codes, results = self.checked(check, placeholder, rows)
        return np.array(results, np.bool_)[codes]

    def texts(self, check: Check[str], limit: int) -> Spans:
        """Convert the column to ids in UTF-8.

        ASCII text of up to `limit` characters skips the check, which must therefore leave it as it
        is.
        """
        lengths = self._cells[NUMBER]
        is_plain = (self.forms == kinds.TEXT) & (lengths >= 0) & (lengths <= limit)
        ends = self._cells[END].copy()
        starts = ends - lengths * is_plain
        odd = np.flatnonzero(~is_plain & (self.forms > kinds.NULL))
        if not len(odd):
            return Spans(self._data, starts, ends)
        codes, results = self.checked(check, "", odd)
        added = Spans.of(map(str.encode, results))
        starts[odd] = added.starts[codes] + len(self._data)
        ends[odd] = added.ends[codes] + len(self._data)
        return Spans(self._data + added.data, starts, ends)

    def numbers(self, check: Check[float], *, are_levels: bool) -> Floats:
        """Convert the column to a predictor's numbers, or to the positions of its levels.

        A number of an ordinary size skips the check, unless it stands for a level.
        """
        found = np.full(len(self.forms), np.nan)
        if not are_levels:
            bits = self._cells[NUMBER]
            with np.errstate(invalid="ignore"):  # a signalling NaN
                for form, read in (
                    (kinds.INTEGER, bits),
                    (kinds.DOUBLE, bits.view(np.float64)),
                    (kinds.FLOAT, bits.astype(np.uint32).view(np.float32)),
                ):
                    np.copyto(found, read, where=self.forms == form)
        if len(odd := np.flatnonzero(~(np.abs(found) <= MAX_MAGNITUDE))):
            codes, results = self.checked(check, 0.0, odd)
            found[odd] = np.array(results)[codes]
        return found

    def times(self, policy: Policy) -> Ints:
        found = np.full(len(self.forms), NO_TIME)
        for place in np.flatnonzero(np.bincount(self._cells[KIND])).tolist():
            kind = self._kinds[place]
            if kind.form <= kinds.NULL:
                continue
            rows = np.flatnonzero(self._cells[KIND] == place)
            if kind.form == kinds.INTEGER or kind.time_unit:
                numbers = self._cells[NUMBER, rows]
                # A unit that the schema names overrules the settings.
                marked = for_events(kind.time_unit) if kind.time_unit else policy
                found[rows] = instants(marked, numbers)
                for row in rows[found[rows] == NO_TIME].tolist():
                    fault = values.bad_time(kind.path, int(self._cells[NUMBER, row]))
                    self._faults.setdefault(row, fault)
            else:
                codes, results = self.checked(
                    lambda value, path: values.instant(value, path, policy), NO_TIME, rows
                )
                found[rows] = np.array(results)[codes]
        return found
