"""How long a forecast lasts, in the editions that space them out."""

import math
import zlib

# It lasts until N has grown by this share, or by this many rows.
_YOUNG_GROWTH = 1.0
_YOUNG_ROWS = 768


def spaced_out(n: int, rows: int, half_life: float | None, course: str) -> int:
    """A young one lasts longer than `rows`, and courses that grow in step do not renew together."""
    least = min(n * _YOUNG_GROWTH, _YOUNG_ROWS, (half_life or math.inf) / 4)
    scatter = zlib.crc32(f"{n} {course}".encode()) / 2**32
    return math.ceil(max(rows, least) * (0.75 + scatter / 2))
