"""A column kept as its distinct cells and a code for each row, so each cell is converted once."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import count, repeat
from typing import Self

import numpy as np
from numpy.typing import NDArray

from streambma.ingest.convert.cells import Cell, tidy


@dataclass(frozen=True)
class Column:
    header: str
    cells: list[Cell]
    codes: NDArray[np.int32]

    def rows_with(self, cell: Cell) -> NDArray[np.bool_]:
        if cell not in self.cells:
            return np.zeros(len(self.codes), dtype=np.bool_)
        return np.asarray(self.codes == self.cells.index(cell))

    def rows_where(self, test: Callable[[Cell], object]) -> NDArray[np.bool_]:
        passes = np.array([bool(test(cell)) for cell in self.cells], dtype=np.bool_)
        return passes[self.codes]

    def count(self, test: Callable[[Cell], object]) -> int:
        """The number of rows whose cell passes the test."""
        return int(self.rows_where(test).sum())

    def take(self, rows: NDArray[np.bool_]) -> Self:
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return type(self)(self.header, [self.cells[code] for code in used], codes.astype(np.int32))


class ColumnBuilder:
    def __init__(self, header: str) -> None:
        self._header = header
        self._code_of: defaultdict[Cell, int] = defaultdict(count().__next__)
        self._codes = array("i")

    def __len__(self) -> int:
        return len(self._codes)

    def extend(self, cells: Iterable[Cell]) -> None:
        self._codes.extend(map(self._code_of.__getitem__, cells))

    def pad(self, rows: int) -> None:
        self.extend(repeat("", rows - len(self)))

    def build(self) -> Column:
        raw = list(self._code_of)
        self._code_of.clear()
        codes = np.frombuffer(self._codes, dtype=np.int32)
        cells = list(map(tidy, raw))
        if cells != raw:
            merged: dict[Cell, int] = {}
            recode = [merged.setdefault(cell, len(merged)) for cell in cells]
            cells = list(merged)
            codes = np.array(recode, dtype=np.int32)[codes]
        return Column(self._header, cells, codes)
