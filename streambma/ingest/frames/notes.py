"""Tell the caller of a public class what was made of a frame."""

import sys
import warnings
from collections.abc import Iterable


def warn(notes: Iterable[str]) -> None:
    """Each note is a `UserWarning` at the caller's own line."""
    level = 1
    while sys._getframe(level - 1).f_globals.get("__package__") == __package__:
        level += 1
    for note in notes:
        warnings.warn(note, UserWarning, stacklevel=level)
