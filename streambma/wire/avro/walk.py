"""The compiled loop that finds wanted fields in many Avro bodies, and steps over the rest.

It interprets a program that `program.py` makes from a writer's schema. There, each type is a node:

    its operation, its size, its number of captures, the captures, its links

A capture is a column, a rank and a kind. The links of a record are its fields' nodes, and those of
a union its branches'. An array or a map links to the node of an unwanted item, and then has `size`
pairs of a wanted index, or the address of a wanted key, and its node.
"""

import numpy as np

from streambma.inference.arrays import Ints
from streambma.inference.kernels.jit import inlined, ordered
from streambma.wire.avro.spans import END, KIND, NUMBER, START, Octets

NULL, VARINT, FIXED, BYTES, UNION, RECORD, ARRAY, MAP = range(8)
# Why a body cannot be read. An outcome that is not negative counts the bytes that follow it.
CUT_OFF, MALFORMED, TOO_DEEP = -1, -2, -3
MAX_NESTING = 32
LAST_RANK = 1 << 30
# No schema that passes `schemas._Shape` needs more steps, unless it holds itself.
_STEPS_FOR_A_BYTE = 16
_FREE_STEPS = 2_000


@inlined
def _long(octets: Octets, at: int, end: int) -> tuple[int, int]:
    """A zigzag number and the place after it, or a fault in place of that."""
    bits = 0
    shift = 0
    while at < end and shift < 64:
        octet = int(octets[at])
        at += 1
        bits |= (octet & 127) << shift
        shift += 7
        if octet < 128:
            return (bits >> 1 & 0x7FFF_FFFF_FFFF_FFFF) ^ -(bits & 1), at
    return 0, CUT_OFF if shift < 64 else MALFORMED


@inlined
def _past_bytes(octets: Octets, at: int, end: int) -> tuple[int, int]:
    """The length of a string or bytes and the place after it, or a fault in place of that."""
    length, at = _long(octets, at, end)
    if at < 0:
        return 0, at
    if length < 0:
        return 0, MALFORMED
    return length, at + length if length <= end - at else CUT_OFF


@ordered
def walk(
    code: Ints, octets: Octets, starts: Ints, ends: Ints, rows: Ints, cells: Ints, outcomes: Ints
) -> None:
    """Fill `cells[column, :, row]` from the body at `octets[starts[row]:ends[row]]`.

    A cell's number is an integer's value, the bits of a fixed value of up to 8 bytes, or the length
    of a string. That is -1 if the string is not ASCII. Of two captures, the lower rank wins.
    """
    nodes = np.empty(MAX_NESTING, np.int64)
    beginnings = np.empty(MAX_NESTING, np.int64)
    positions = np.empty(MAX_NESTING, np.int64)
    left_in_block = np.empty(MAX_NESTING, np.int64)
    ranks = np.empty(len(cells), np.int64)
    for row in rows:
        for column in range(len(ranks)):
            ranks[column] = LAST_RANK
        at = starts[row]
        end = ends[row]
        steps = _STEPS_FOR_A_BYTE * (end - at) + _FREE_STEPS
        depth = 0
        node = 0
        is_entering = True
        while at >= 0 and (is_entering or depth > 0):
            start = at
            number = 0
            if is_entering:
                operation = code[node]
                size = code[node + 1]
                if operation != RECORD or size == 0:
                    steps -= 1
                if steps < 0:
                    at = MALFORMED
                elif operation == UNION:
                    number, at = _long(octets, at, end)
                    if 0 <= number < size:
                        node = code[node + 3 + number]
                        continue
                    if at >= 0:
                        at = MALFORMED
                elif operation == BYTES:
                    number, at = _past_bytes(octets, at, end)
                elif operation == VARINT:
                    number, at = _long(octets, at, end)
                elif operation == FIXED:
                    at = at + size if size <= end - at else CUT_OFF
                elif operation != NULL:
                    if depth == MAX_NESTING:
                        at = TOO_DEEP
                        break
                    nodes[depth] = node
                    beginnings[depth] = at
                    positions[depth] = 0
                    left_in_block[depth] = 0
                    depth += 1
                    is_entering = False
                    continue
                is_entering = False
            else:
                top = depth - 1
                node = nodes[top]
                operation = code[node]
                size = code[node + 1]
                links = node + 3 + 3 * code[node + 2]
                position = positions[top]
                positions[top] = position + 1
                if operation == RECORD:
                    if position < size:
                        node = code[links + position]
                        is_entering = True
                        continue
                else:
                    left = left_in_block[top]
                    if left == 0:
                        left, at = _long(octets, at, end)
                        if left < 0:  # the block's size in bytes follows
                            left = -(left + 1) + (left > -LAST_RANK)
                            _, at = _long(octets, at, end)
                    if left > 0 and at >= 0:
                        left_in_block[top] = left - 1
                        length = 0
                        if operation == MAP:
                            length, at = _past_bytes(octets, at, end)
                        node = code[links]
                        for pair in range(links + 1, links + 1 + 2 * size, 2):
                            key = code[pair]
                            is_wanted = key == position
                            if operation == MAP:
                                is_wanted = at >= 0 and code[key] == length
                                for i in range(length if is_wanted else 0):
                                    is_wanted &= code[key + 1 + i] == octets[at - length + i]
                            if is_wanted:
                                node = code[pair + 1]
                        is_entering = True
                        continue
                start = beginnings[top]
                depth = top
            if at < 0 or code[node + 2] == 0:
                continue
            if operation == BYTES:
                seen = 0
                for i in range(at - number, at):
                    seen |= octets[i]
                number = number if seen < 128 else -1
            elif operation == FIXED:
                for i in range(min(size, 8)):
                    number |= int(octets[start + i]) << 8 * i
            for capture in range(node + 3, node + 3 + 3 * code[node + 2], 3):
                column = code[capture]
                if code[capture + 1] <= ranks[column]:
                    ranks[column] = code[capture + 1]
                    cells[column, KIND, row] = code[capture + 2]
                    cells[column, START, row] = start
                    cells[column, END, row] = at
                    cells[column, NUMBER, row] = number
        outcomes[row] = at if at < 0 else end - at
