"""Numbers and users' names as a reader should see them."""

import math
from collections.abc import Mapping

import numpy as np


def number(value: float, digits: int = 3) -> str:
    """To so many significant digits, but whole numbers below a million in full."""
    if value == 0:
        return "0"
    rounded = f"{value:.{digits - 1}e}"
    mantissa, power = rounded.split("e")
    if -5 < int(power) < 6:
        text = f"{value:,.{max(digits - 1 - int(power), 0)}f}"
    else:
        text = f"{mantissa}e{int(power)}"
    return text.replace("-", "−")


def interval(ends: Mapping[str, float], *, ratio: bool = False) -> tuple[str, str]:
    """The median, and "lower to upper", with as many digits as it takes to tell them apart.

    A ratio must also be told apart from 1.
    """
    values = [ends["median"], ends["lower"], ends["upper"]]
    if ratio and not 1e-300 < min(values) <= max(values) < 1e300:
        return "out of range", "rescale the column"  # exp has overflowed, or has been capped
    distinct = {*values, 1.0} if ratio else set(values)
    digits = next(
        (d for d in range(3, 15) if len({number(v, d) for v in distinct}) == len(distinct)), 15
    )
    median, lower, upper = (number(value, digits) for value in values)
    return median, f"{lower} to {upper}"


def pip(value: float) -> str:
    """Rounding must not turn likely into certain."""
    return ">0.99" if value >= 0.995 else "<0.01" if value < 0.005 else f"{value:.2f}"


def share(value: float) -> str:
    return ">99%" if value >= 0.995 else "<1%" if value < 0.005 else f"{value:.0%}"


def level(value: float) -> str:
    return f"{100 * value:g}%"


def signed(value: float) -> str:
    return f"{round(value, 2) + 0.0:.2f}".replace("-", "−")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def moment(milliseconds: float) -> str:
    """To the minute. Unlike `datetime`, numpy can write any year that an answer may name."""
    minute = np.datetime64(int(milliseconds // 60_000), "m")
    return f"{str(minute).replace('T', ' ')} UTC"


def short_count(count: float) -> str:
    """For an axis: 500, 20k, 1M."""
    thousands = min(int(math.log10(max(count, 1))) // 3, 3)
    return f"{count / 1000**thousands:g}{('', 'k', 'M', 'G')[thousands]}"


def duration(seconds: float, *, tick: bool = False) -> str:
    unit, size = next((u for u in (("s", 1.0), ("ms", 1e-3)) if seconds >= u[1]), ("µs", 1e-6))
    return f"{f'{seconds / size:g}' if tick else number(seconds / size, 2)} {unit}"
