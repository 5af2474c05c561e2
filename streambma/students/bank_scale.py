"""Turn authors' ratings of difficulty, which may be on any scale, into standard deviations."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from streambma.inference.arrays import Floats
from streambma.students.bank_entry import decode_fields, encode_fields
from streambma.students.records import UnreadableRecordError

# A rating is wild if it is this many usual distances from the median.
_WILD = 6.0
_MOST_DEVIATIONS = 3.0


class Scale(NamedTuple):
    """The mean and standard deviation of a bank's ratings, without the wild ones."""

    centre: float = 0.0
    spread: float = 0.0

    @classmethod
    def of(cls, difficulties: Iterable[float | None]) -> Self:
        """The scale of these ratings, whatever their order.

        The usual distance is the median of those that are not 0, as most ratings may be equal.

        >>> Scale.of([1.0, 3.0, None]), Scale.of([1.0, 1.0, 3.0, 3.0, 999.0])
        (Scale(centre=2.0, spread=1.0), Scale(centre=2.0, spread=1.0))
        """
        rated = np.sort([one for one in difficulties if one is not None])
        if not len(rated) or rated[0] == rated[-1]:
            return cls()
        distances = np.abs(rated - np.median(rated))
        usual = np.quantile(distances[distances > 0], 0.5, method="lower")
        tame = rated[distances <= _WILD * usual]
        return cls(float(tame.mean()), float(tame.std()))

    def ratings(self, difficulties: Sequence[float | None]) -> Floats:
        """Each in standard deviations from the mean, within ±3, and 0 where there is none."""
        if not self.spread:
            return np.zeros(len(difficulties))
        reach = _MOST_DEVIATIONS * self.spread
        distances = np.nan_to_num(np.array(difficulties, np.float64) - self.centre)
        return np.asarray(distances.clip(-reach, reach) / self.spread)

    def encode(self) -> bytes:
        return encode_fields(*self)

    @classmethod
    def decode(cls, record: bytes) -> Self:
        scale = cls(*decode_fields(record, (float, float)))
        if not (math.isfinite(scale.centre) and 0 <= scale.spread < math.inf):
            raise UnreadableRecordError("the scale of the bank's ratings is unusable")
        return scale
