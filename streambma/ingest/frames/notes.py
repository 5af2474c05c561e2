"""Tell the caller of a public class what was made of a frame."""

import sys
import warnings
from collections.abc import Iterable

_OWN_PACKAGES = (__package__, "streambma.library")


def warn(notes: Iterable[str]) -> None:
    """Give each note as a `UserWarning` at the line that called the library."""
    level = 1
    while sys._getframe(level - 1).f_globals.get("__package__") in _OWN_PACKAGES:
        level += 1
    for note in notes:
        warnings.warn(note, UserWarning, stacklevel=level)
