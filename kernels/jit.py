"""Numba defaults: serial kernels that release the GIL, since Dask supplies the parallelism."""

from collections.abc import Callable
from typing import Any

import numba

# Reassociation lets sums vectorise; the flags that assume finite numbers would hide a blow-up.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"contract", "reassoc"},
    "error_model": "numpy",
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and cache on disk if anywhere is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile into each caller. Keep it in their file: the cache sees no edits elsewhere."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)
