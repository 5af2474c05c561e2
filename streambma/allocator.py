"""Settings of the C library's allocator, for a long-running process with many threads."""

import ctypes
import os
import platform

_MB = 1 << 20
# glibc's name for each as a variable, its number for `mallopt`, and the value.
_SETTINGS = (
    # With an arena for each thread, each would keep its own peak: 450 MB more in all.
    ("MALLOC_ARENA_MAX", -8, 1),
    # Kernels' scratch arrays would otherwise be mapped afresh, and faulted in, at every call.
    ("MALLOC_MMAP_THRESHOLD_", -3, 16 * _MB),
    ("MALLOC_TRIM_THRESHOLD_", -1, 64 * _MB),
)


def tune_allocator() -> None:
    """Before threads are started. What the user has set stands."""
    if platform.libc_ver()[0] == "glibc":
        for variable, parameter, value in _SETTINGS:
            if variable not in os.environ:
                ctypes.CDLL(None).mallopt(parameter, value)
