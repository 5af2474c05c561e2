"""Give the scalars of NumPy and pandas the types that Python and Avro use."""

import math
from decimal import Decimal
from typing import Any

import numpy as np

NUMBER_TYPES = (int, float, Decimal)


def plain(cell: Any) -> Any:
    """Python's own type for a NumPy scalar, and None for every library's missing value."""
    if type(cell) in (str, int, bool):
        return cell
    if isinstance(cell, np.datetime64):
        return cell.astype("datetime64[ms]").item()
    if isinstance(cell, np.timedelta64):
        return cell.astype("timedelta64[ms]").item()
    if isinstance(cell, np.generic):
        cell = cell.item()
    if isinstance(cell, float):
        return None if math.isnan(cell) else cell
    if isinstance(cell, Decimal):
        return None if cell.is_nan() else cell
    return None if type(cell).__name__ in ("NAType", "NaTType") else cell
