"""Values that stay where they lie in a batch's bytes, and compiled loops over them."""

import secrets
from collections.abc import Iterable
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streambma.inference.arrays import Ints
from streambma.inference.kernels.jit import ordered

Octets: TypeAlias = NDArray[np.uint8]
# The rows of a column's cells: what a value is, where it lies, and what `walk` makes of it.
KIND, START, END, NUMBER = range(4)
# No result depends on it. A producer that knew it could choose values that collide.
_SEED = secrets.randbits(63)


class Spans(NamedTuple):
    data: bytes
    starts: Ints
    ends: Ints

    @classmethod
    def of(cls, values: Iterable[bytes]) -> Self:
        values = list(values)
        lengths = np.fromiter(map(len, values), np.int64, len(values))
        ends = lengths.cumsum()
        return cls(b"".join(values), ends - lengths, ends)

    @property
    def octets(self) -> Octets:
        return np.frombuffer(self.data, np.uint8)

    def at(self, row: int) -> bytes:
        return self.data[self.starts[row] : self.ends[row]]

    def take(self, rows: Ints) -> "Spans":
        return Spans(self.data, self.starts[rows], self.ends[rows])

    def as_strings(self) -> tuple[Octets, Ints]:
        """In Avro's encoding, one after another, and where each begins and the last ends."""
        packed = np.empty(int((self.ends - self.starts).sum()) + 5 * len(self.starts), np.uint8)
        bounds = np.zeros(len(self.starts) + 1, np.int64)
        _pack(self.octets, self.starts, self.ends, packed, bounds)
        return packed, bounds


def distinct(data: bytes, cells: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """For each of these rows the number of its value, and for each value its first row."""
    codes = np.empty(len(rows), np.int64)
    firsts = np.empty(len(rows), np.int64)
    table = np.zeros(2 << len(rows).bit_length(), np.int64)
    count = _number(np.frombuffer(data, np.uint8), cells, rows, _SEED, table, codes, firsts)
    return codes, firsts[:count]


@ordered
def _number(
    octets: Octets, cells: Ints, rows: Ints, seed: int, table: Ints, codes: Ints, firsts: Ints
) -> int:
    """`table` is an open hash table of values' numbers, plus one."""
    count = 0
    mask = len(table) - 1
    odd = np.uint64(0x9E37_79B9_7F4A_7C15)
    for i in range(len(rows)):
        row = rows[i]
        start = cells[START, row]
        length = cells[END, row] - start
        mixed = (np.uint64(seed ^ cells[KIND, row]) * odd ^ np.uint64(cells[NUMBER, row])) * odd
        for at in range(start, start + length):
            mixed = (mixed ^ mixed >> np.uint64(32) ^ np.uint64(octets[at])) * odd
        place = np.int64(mixed >> np.uint64(32)) & mask
        while table[place]:
            other = firsts[table[place] - 1]
            begins = cells[START, other]
            is_same = (
                cells[KIND, other] == cells[KIND, row]
                and cells[NUMBER, other] == cells[NUMBER, row]
                and cells[END, other] - begins == length
            )
            for at in range(length if is_same else 0):
                is_same &= octets[begins + at] == octets[start + at]
            if is_same:
                break
            place = (place + 1) & mask
        if not table[place]:
            firsts[count] = row
            count += 1
            table[place] = count
        codes[i] = table[place] - 1
    return count


@ordered
def _pack(octets: Octets, starts: Ints, ends: Ints, packed: Octets, bounds: Ints) -> None:
    at = 0
    for row in range(len(starts)):
        zigzag = 2 * (ends[row] - starts[row])
        while zigzag > 127:
            packed[at] = zigzag & 127 | 128
            zigzag >>= 7
            at += 1
        packed[at] = zigzag
        at += 1
        for i in range(starts[row], ends[row]):
            packed[at] = octets[i]
            at += 1
        bounds[row + 1] = at
