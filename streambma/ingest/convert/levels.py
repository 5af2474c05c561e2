"""Convert a value to the position of a factor's level."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streambma.ingest.convert.faults import Fault, UnusableValueError
from streambma.ingest.convert.policy import Policy

_FLOATS = (float, np.floating)


def level_positions(levels: Sequence[str]) -> dict[str, float]:
    return {name: float(position) for position, name in enumerate(levels)}


def level_name(value: Any) -> str:
    """The text by which a value is known as a level. 7.0 is the level 7."""
    return str(_without_point(value))


def level(policy: Policy, positions: Mapping[str, float], fill: float | None, value: Any) -> float:
    """The position of the value's level. `fill` stands for None and NaN."""
    if type(value) is str:
        name = value
    elif isinstance(value, bool):
        names = [pair[value] for pair in policy.flag_levels]
        name = value = next(filter(positions.__contains__, names), names[0])
    elif type(value) is int:
        name = str(value)
    elif value is None or (isinstance(value, float) and math.isnan(value)):
        if fill is None:
            raise UnusableValueError(Fault.MISSING, value)
        return fill
    else:
        name = level_name(value)
    if (position := positions.get(name)) is None:
        raise UnusableValueError(Fault.UNKNOWN_LEVEL, _without_point(value))
    return position


def _without_point(value: Any) -> Any:
    is_whole = isinstance(value, _FLOATS) and float(value).is_integer()
    return int(value) if is_whole else value
