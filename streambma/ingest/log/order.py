"""Put the answers of a course in the order in which they were given."""

import numpy as np

from streambma.inference.arrays import Floats, Ints


def steps_back(students: Ints, times: Floats) -> Ints:
    """The rows that are earlier than their student's last row with a time."""
    timed = np.flatnonzero(~np.isnan(times))
    rows = timed[np.argsort(students[timed], kind="stable")]
    is_back = (np.diff(students[rows]) == 0) & (np.diff(times[rows]) < 0)
    return np.sort(rows[1:][is_back])


def time_order(students: Ints, times: Floats, ties: Floats) -> Ints:
    """The rows by time, then by `ties`, and then as they stand.

    A log that runs backwards is turned round first, so that its equal times are turned too.
    """
    rows = np.arange(len(times))
    if not len(steps_back(students, -times)):
        rows = rows[::-1]
    keys = [_filled(students[rows], values[rows]) for values in (ties, times)]
    return rows[np.lexsort(keys)]


def _filled(students: Ints, values: Floats) -> Floats:
    """Fill the gaps among the values by which rows are sorted.

    A gap takes the value of its student's row before, or else after, or else any row before.
    """
    filled = values.copy()
    by_student = np.argsort(students, kind="stable")
    for rows in (by_student, by_student[::-1]):
        sources = rows[_last_known(filled[rows])]
        filled[rows] = np.where(students[sources] == students[rows], filled[sources], np.nan)
    return np.nan_to_num(filled[_last_known(filled)], nan=-np.inf)


def _last_known(values: Floats) -> Ints:
    return np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
