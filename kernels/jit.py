"""Numba defaults: serial kernels that release the GIL, since Dask supplies the parallelism."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import filelock
import numba
from llvmlite.binding import Linkage
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from . import compilation
from .progress import checkpoint
from .sources import module_digest

# Reassociation lets sums vectorise; the flags that assume finite numbers would hide a blow-up.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"contract", "reassoc"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_POLL_SECONDS, _LONGEST_WAIT = 0.2, 60.0  # for another process, which may have been suspended


class _Compilations(event.Listener):
    """Times them, and lets an interrupted run stop between two."""

    def on_start(self, event: Any) -> None:
        compilation.begin()
        checkpoint()  # Numba reports the end even if this raises

    def on_end(self, event: Any) -> None:
        compilation.end()


event.register("numba:compile", _Compilations())
event.register("inchworm-fga:wait", _Compilations())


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
    """Keyed on all that a kernel's file imports, where Numba's sees one file. Errors are misses.

    Of the processes that share it and miss at once, one compiles while the others wait.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = numba.__version__, module_digest(Path(function.__code__.co_filename))
        self._cache_file = _CacheFiles(self.cache_path, self._impl.filename_base, stamp)
        self.turn = ExitStack()
        """Holds this process's turn to compile."""

    def _stored(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(sig, target_context)
        return None

    def _takes_turn(self) -> bool:
        path = Path(self.cache_path, f"{self._impl.filename_base}.lock")
        try:
            self.turn.enter_context(filelock.FileLock(path, timeout=0))
        except filelock.Timeout:
            return False
        except (OSError, NotImplementedError):
            pass  # where nothing can be locked, each compiles for itself
        return True

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        end = time.monotonic() + _LONGEST_WAIT
        while not (found := self._stored(sig, target_context)) and time.monotonic() < end:
            if self._takes_turn():
                return self._stored(sig, target_context)
            with event.trigger_event("inchworm-fga:wait"):
                time.sleep(_POLL_SECONDS)
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


class _LeftToCallers(Compiler):
    """Numba would optimise a subroutine, and again in each caller, in three times as long."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library._optimize_final_module = lambda: None
        self.state.library = library
        return super().compile_extra(function)


class _WithOwnSubroutines(Compiler):
    """Keeps its copies of them private, or the linker would take those that are not optimised."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        optimise = library._optimize_final_module

        def optimised() -> None:
            optimise()
            for each in library.get_defined_functions():
                if each.linkage == Linkage.linkonce_odr:
                    each.linkage = Linkage.internal

        library._optimize_final_module = optimised
        self.state.library = library
        return super().compile_extra(function)


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on first use, and cache on disk if anywhere is writable."""
    compiled = numba.njit(pipeline_class=_WithOwnSubroutines, **_OPTIONS, **options)(function)
    with suppress(Exception):
        cache, compile_for = _Cache(function), compiled.compile

        def in_turn(signature: Any) -> Any:
            with global_compiler_lock, cache.turn:
                return compile_for(signature)

        compiled._cache, compiled.compile = cache, in_turn
    return compiled


def bare_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """One that makes no arrays, and so is spared counting references around its short loops."""
    return kernel(function, _nrt=False)


def subroutine(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """One that only kernels call. It is optimised and cached as a part of each."""
    return register_jitable(pipeline_class=_LeftToCallers, **_OPTIONS, **options)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A subroutine that is written out in each caller."""
    return subroutine(function, forceinline=True)
