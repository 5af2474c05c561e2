"""What the reader of each format hands over: columns, and each row's place in the file."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from streambma.ingest.tables.sheets.column import Column


@dataclass
class Sheet:
    columns: list[Column]
    places: NDArray[np.int64]
    unit: str  # what `places` counts: "line", "row" or "record"
    notes: list[str] = field(default_factory=list)
    delimiter: str | None = None

    def drop(self, rows: NDArray[np.bool_]) -> None:
        if rows.any():
            self.columns = [column.take(~rows) for column in self.columns]
            self.places = self.places[~rows]

    def drop_empty_rows(self) -> None:
        empty = np.ones(len(self.places), dtype=np.bool_)
        for column in self.columns:
            empty &= column.rows_with("")
        self.drop(empty)
