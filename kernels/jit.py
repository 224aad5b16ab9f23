"""Numba defaults: serial kernels that release the GIL, since Dask supplies the parallelism."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile

from . import compilation
from .progress import checkpoint
from .sources import module_digest

# Reassociation lets sums vectorise; the flags that assume finite numbers would hide a blow-up.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"contract", "reassoc"},
    "error_model": "numpy",
}


class _Compilations(event.Listener):
    """Times them, and lets an interrupted run stop between two."""

    def on_start(self, event: Any) -> None:
        compilation.begin()
        checkpoint()  # Numba reports the end even if this raises

    def on_end(self, event: Any) -> None:
        compilation.end()


event.register("numba:compile", _Compilations())


class _CacheFiles(IndexDataCacheFile):
    """Each entry says what it is, since a failed write leaves the index pointing at an old one."""

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):  # an unreadable index is an empty one, and is written anew
            return super()._load_index()
        return {}

    def save(self, key: Any, data: Any) -> None:
        super().save(key, ((self._source_stamp, key), data))

    def load(self, key: Any) -> Any:
        entry = super().load(key)
        return entry[1] if entry and entry[0] == (self._source_stamp, key) else None


class _Cache(FunctionCache):
    """Keyed on all that a kernel's file imports, where Numba's sees one file. Errors are misses."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = numba.__version__, module_digest(Path(function.__code__.co_filename))
        self._cache_file = _CacheFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on first use, and cache on disk if anywhere is writable."""
    compiled = numba.njit(**_OPTIONS, **options)(function)
    with suppress(Exception):
        compiled._cache = _Cache(function)
    return compiled


def bare_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """One that makes no arrays, and so is spared counting references around its short loops."""
    return kernel(function, _nrt=False)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile into each caller."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)
