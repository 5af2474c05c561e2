"""How kernels are compiled."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")

# Reordered sums let loops use vector lanes. Infinity and NaN keep their meaning.
_FAST = {"reassoc", "contract", "nsz"}


def _compile(function: Callable[P, R], **flags: object) -> Callable[P, R]:
    flags = {"nogil": True, "error_model": "numpy"} | flags
    try:
        compiled = numba.njit(cache=True, **flags)(function)
    except RuntimeError:  # numba found no writable folder: compile in each process instead
        compiled = numba.njit(**flags)(function)
    return cast(Callable[P, R], compiled)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function whose sums may be reordered."""
    return _compile(function, fastmath=_FAST)


def brief(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that keeps the GIL, as winning it back would take longer than the work."""
    return _compile(function, nogil=False)


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function into its callers, so that their loops can be vectorised.

    Sums that may be reordered belong here if a kernel calls them. Otherwise each caller caches a
    copy in another order, and whichever a process loads first decides the last bit for them all.
    """
    return _compile(function, fastmath=_FAST, forceinline=True)


def fused(function: Callable[P, R]) -> Callable[P, R]:
    """As `ordered`, but a product and a sum may be one instruction."""
    return _compile(function, fastmath={"contract"})


def ordered(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function whose sums run in row order, so that batching cannot move a bit."""
    return _compile(function)
