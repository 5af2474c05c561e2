"""Order statistics without sorting: counting fills the vector lanes, and a good guess is near."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from streambma.inference.arrays import Floats
from streambma.inference.kernels.jit import inlined, kernel

Singles: TypeAlias = NDArray[np.float32]

_GUESSES = 16  # after which the range of keys is halved instead
_INFINITY = 0x7F800000  # its key


@kernel
def moments(values: Floats) -> tuple[float, float]:
    """The mean and the standard deviation."""
    total = 0.0
    squares = 0.0
    for t in range(len(values)):
        total += values[t]
        squares += values[t] * values[t]
    mean = total / len(values)
    return mean, math.sqrt(max(squares / len(values) - mean * mean, 0.0))


@kernel
def neighbours(values: Singles, rank: int, mean: float, deviation: float) -> tuple[float, float]:
    """What sorting would put at `rank` and after it. The moments only speed up the search."""
    share = (rank + 1) / (len(values) + 1)
    # Tukey's approximation to the normal quantile, and its slope.
    tail = share**0.14
    head = (1 - share) ** 0.14
    guess = mean + deviation * 4.91 * (tail - head)
    spacing = deviation * 0.69 * (tail / share + head / (1 - share)) / len(values)
    low = -_INFINITY - 2
    high = _INFINITY
    tries = 0
    while high - low > 1:
        key = np.int64(_key(np.float32(guess).view(np.int32))).item()
        if tries >= _GUESSES or not low < key < high:
            key = (low + high) >> 1
        bound = _value(key)
        count = np.int32(0)
        for t in range(len(values)):
            count = np.int32(count + (values[t] <= bound))
        if count == rank + 1:
            return _around(values, bound)
        if count <= rank:
            low = key
        else:
            high = key
        guess = np.float64(bound) + spacing * (rank + 1 - int(count))
        spacing *= 0.85
        tries += 1
    return np.float64(_value(high)), np.float64(_value(high))


@inlined
def _around(values: Singles, bound: np.float32) -> tuple[float, float]:
    """On keys, as the compiler will not vectorise the greatest of floats."""
    bits = values.view(np.int32)
    below = least = np.int32(-_INFINITY - 1)
    above = greatest = np.int32(_INFINITY)
    for t in range(len(values)):
        key = _key(bits[t])
        below = max(below, key if values[t] <= bound else least)
        above = min(above, greatest if values[t] <= bound else key)
    return np.float64(_value(int(below))), np.float64(_value(int(above)))


@inlined
def _key(bits: np.int32) -> np.int32:
    """From a float's bits to a whole number in the floats' order, and back."""
    return np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF))


@inlined
def _value(key: int) -> np.float32:
    return np.int32(_key(np.int32(key))).view(np.float32)
