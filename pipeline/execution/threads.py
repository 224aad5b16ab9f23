"""Dask's threaded scheduler, on a pool from which a run can walk away at its deadline."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import dask
import dask.threaded
from dask.system import CPU_COUNT

from .graph import Key, TaskGraph

POLL = 0.1  # seconds between looks at the clock, which is a tenth of the leeway of a time limit


def thread_count() -> int:
    return dask.config.get("num_workers", None) or CPU_COUNT


class _Pool(ThreadPoolExecutor):
    """Dask waits on futures without a timeout, so it is given ones that can be failed early."""

    def __init__(self) -> None:
        super().__init__(thread_count())
        self._awaited: set[Future[Any]] = set()
        self.is_over = threading.Event()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        def hand_on(finished: Future[Any]) -> None:
            self._awaited.discard(awaited)
            with suppress(InvalidStateError):
                error = finished.exception()
                awaited.set_exception(error) if error else awaited.set_result(finished.result())

        awaited: Future[Any] = Future()
        self._awaited.add(awaited)
        super().submit(function, *args, **kwargs).add_done_callback(hand_on)
        return awaited

    def watch(self, check: Callable[[], None]) -> None:
        while not self.is_over.wait(POLL):
            try:
                check()
            except BaseException as reason:
                for awaited in self._awaited.copy():
                    with suppress(InvalidStateError):
                        awaited.set_exception(reason)


def when_done(keys: list[Key], on_done: Callable[[Key], None]) -> Callable[..., None]:
    """Dask's callback after each task."""
    wanted = set(keys)
    return lambda key, *_: on_done(key) if key in wanted else None


def on_threads(
    graph: TaskGraph, keys: list[Key], on_done: Callable[[Key], None], check: Callable[[], None]
) -> Any:
    """The values of ``keys``, unless ``check`` raises first. Tasks may then still be running."""
    pool = _Pool()
    threading.Thread(target=pool.watch, args=(check,), daemon=True).start()
    try:
        callbacks = [(None, None, lambda *_: check(), when_done(keys, on_done), None)]
        return dask.threaded.get(graph.tasks, keys, pool=pool, callbacks=callbacks)
    finally:
        pool.is_over.set()
        pool.shutdown(wait=False)
