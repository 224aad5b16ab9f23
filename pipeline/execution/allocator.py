"""Keeps worker processes from mapping every temporary array afresh."""

import ctypes
import os
import platform
from functools import cache

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's names for the parameters of mallopt
_DASKS_DEFAULT = "65536"


@cache
def reuse_freed_memory() -> None:
    """Undo a side effect of Dask's default ``MALLOC_TRIM_THRESHOLD_``.

    It makes glibc fetch each array over 128 kB from the kernel, and the page faults nearly double
    the time of our tasks. These are the limits that glibc would reach by itself.
    """
    is_glibc = platform.libc_ver()[0] == "glibc"
    if is_glibc and os.environ.get("MALLOC_TRIM_THRESHOLD_") == _DASKS_DEFAULT:
        library = ctypes.CDLL(None)
        library.mallopt(_MMAP_THRESHOLD, 2**25)
        library.mallopt(_TRIM_THRESHOLD, 2**26)
