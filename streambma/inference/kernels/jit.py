"""How kernels are compiled."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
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
    with suppress(AttributeError):
        compiled._cache._cache_file._source_stamp = _stamp(function.__module__)
    return cast(Callable[P, R], compiled)


@cache
def _stamp(module_name: str) -> bytes:
    """A digest of the source that a module's kernels may have compiled into them.

    numba looks at a kernel's own file alone. After an upgrade it would go on using one that holds
    old copies of its neighbours, or old constants of a module that it imports.
    """
    module = sys.modules[module_name]
    package = module_name.partition(".")[0]
    imported = (one for one in vars(module).values() if inspect.ismodule(one))
    paths = {Path(inspect.getfile(one)) for one in imported if one.__name__.startswith(package)}
    paths.update(Path(inspect.getfile(module)).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).digest()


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
