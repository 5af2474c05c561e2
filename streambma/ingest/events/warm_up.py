"""Compile, or load from numba's cache, the kernels that read events."""

import numpy as np

from streambma.wire.avro import walk
from streambma.wire.avro.spans import Spans, distinct


def warm_up_reading() -> None:
    nothing = Spans.of([])
    none = np.empty(0, np.int64)
    cells = np.empty((1, 4, 0), np.int64)
    walk.walk(none, nothing.octets, none, none, none, cells, none)
    distinct(nothing.data, cells[0], none)
    nothing.as_strings()
