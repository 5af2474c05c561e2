"""Avro's binary encoding, a column of values at a time.

There is a prediction for each answer, and a writer that walks the schema for each would cost more
than the prediction did. The tests hold these bytes to fastavro's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambma.inference.arrays import Flags, Floats, Ints


class Column(NamedTuple):
    """One field of many records: a row of bytes for each, and which of those bytes count."""

    octets: NDArray[np.uint8]
    used: Flags


def _length(count: int) -> bytes:
    rest = 2 * count
    prefix = b""
    while rest > 127:
        rest, prefix = rest >> 7, prefix + bytes([rest & 127 | 128])
    return prefix + bytes([rest])


# What an optional string of each length begins with.
_SHORT_STARTS = [b"\0", *(b"\2" + _length(count) for count in range(1, 512))]


def longs(values: Ints) -> Column:
    """Also for ints, enums and the branches of unions: zigzag, then seven bits to a byte."""
    zigzag = ((values << 1) ^ (values >> 63)).view(np.uint64)
    bits = max(int(zigzag.max(initial=0)).bit_length(), 1)
    rests = zigzag[:, None] >> np.arange(0, bits, 7, dtype=np.uint64)
    used = rests > 0
    used[:, 0] = True
    return Column((rests & 127 | (rests > 127) * np.uint64(128)).astype(np.uint8), used)


def doubles(values: Floats) -> Column:
    octets = np.ascontiguousarray(values, "<f8").view(np.uint8).reshape(len(values), 8)
    return Column(octets, np.ones(octets.shape, np.bool_))


def booleans(values: Flags) -> Column:
    return Column(values.astype(np.uint8)[:, None], np.ones((len(values), 1), np.bool_))


def optional(column: Column, present: Flags) -> Column:
    """A union of null and the column's type, in that order."""
    return _beside(
        [longs(present.astype(np.int64)), column._replace(used=column.used & present[:, None])]
    )


def rows(columns: Sequence[Column]) -> list[bytes]:
    """For each record, the bytes of these fields."""
    octets, used = _beside(columns)
    joined = octets[used].tobytes()
    ends = np.cumsum(used.sum(axis=1)).tolist()
    return [joined[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def string(text: str) -> bytes:
    octets = text.encode()
    return _length(len(octets)) + octets


def optional_strings(texts: Sequence[str]) -> list[bytes]:
    """Unions of null and string, in which the empty string is written as null."""
    if max(map(len, texts), default=0) < len(_SHORT_STARTS) // 4:  # 4 bytes to a character at most
        return [_SHORT_STARTS[len(octets)] + octets for octets in map(str.encode, texts)]
    return [b"\2" + string(text) if text else b"\0" for text in texts]


def _beside(columns: Sequence[Column]) -> Column:
    octets, used = zip(*columns, strict=True)
    return Column(np.hstack(octets), np.hstack(used))
