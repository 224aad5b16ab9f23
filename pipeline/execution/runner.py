"""Turns chunks into Dask graphs, leaves out those already finished, and runs the rest."""

import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any

import dask
import dask.local
import dask.threaded
import numpy as np
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef
from threadpoolctl import ThreadpoolController

from ..storage.array_group import ArrayGroup, Index
from .allocator import reuse_freed_memory
from .jobs import Chunk, Step
from .progress import Progress

if TYPE_CHECKING:
    from distributed import Client

Key = tuple[str, int]
Identity = tuple[str, int, Index]
_CHECKS_IN_A_TASK = 16
_BUSY = ("ready", "executing", "cancelled", "resumed")


@cache
def thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


def _call(function: Callable[..., Any], count: int, *arguments: Any) -> Any:
    """Arguments beyond ``count`` only order the tasks."""
    # Dask supplies the parallelism, and BLAS rounds differently with more threads.
    thread_pools().limit(limits=1)
    reuse_freed_memory()
    with np.errstate(all="ignore"):  # solvers look for what is not finite, and say what it means
        return function(*arguments[:count])


def _call_and_write(group: ArrayGroup, index: Index, *call: Any) -> None:
    group.write(index, _call(*call))


def _identity(chunk: Chunk) -> Identity:
    return chunk.group.path, chunk.group.token, chunk.index


def _which_are_finished(group: ArrayGroup, indices: list[Index]) -> list[Index]:
    return [index for index in indices if group.is_finished(index)]


class Graph:
    """A Dask graph in which tasks carry their stage's name, and inputs appear once."""

    def __init__(self, pending: Iterable[Chunk] = ()) -> None:
        self.tasks: dict[Key, Any] = {}
        self.token = uuid.uuid4().hex
        self._keys: dict[int, tuple[Key, Any]] = {}
        self._pending = {_identity(chunk): chunk for chunk in pending}
        self.targets = {self.add(chunk): chunk.stage for chunk in self._pending.values()}

    def add(self, node: Any) -> Key:
        if id(node) not in self._keys:
            is_job = isinstance(node, Step | Chunk)
            key = (f"{node.stage if is_job else 'inputs'}-{self.token}", len(self._keys))
            self._keys[id(node)] = key, node
            self.tasks[key] = self._task(key, node) if is_job else DataNode(key, node)
        return self._keys[id(node)][0]

    def _argument(self, value: Any) -> Any:
        is_small = value is None or isinstance(value, int | float | str | slice | tuple | list)
        return DataNode(None, value) if is_small else TaskRef(self.add(value))

    def _task(self, key: Key, job: Step | Chunk) -> Task:
        earlier = (self._pending.get(_identity(chunk)) for chunk in job.after)
        inputs = map(self._argument, (*job.arguments, *filter(None, earlier)))
        call = (job.function, len(job.arguments), *inputs)
        if isinstance(job, Step):
            return Task(key, _call, *call)
        return Task(key, _call_and_write, self._argument(job.group), job.index, *call)


class Runner:
    """Runs rounds of chunks on a client, or on threads if there is none.

    The workers of a client that ``is_borrowed`` outlive the run, so a failed run waits for them.
    ``timeout`` is how many seconds to wait when no worker is left, and ``cores`` is the most that
    the client may grow to.
    """

    def __init__(
        self,
        client: "Client | None",
        progress: Progress,
        is_borrowed: bool,
        timeout: float | None = None,
        cores: int | None = None,
    ) -> None:
        self._client, self._progress, self._is_borrowed = client, progress, is_borrowed
        self._timeout = timeout
        self._seen: set[Identity] = set()
        self.cores = (cores or sum(client.nthreads().values()) or 1) if client else None
        """Of the client, if there is one."""

    def run_counted(self, steps: Sequence[Step]) -> None:
        """Steps of one stage, whose progress is shown like that of chunks."""
        graph, stage = Graph(), steps[0].stage
        self._progress.advance(stage, done=0, added=len(steps))
        self._compute(graph, list(map(graph.add, steps)), lambda key: self._progress.advance(stage))

    def run(self, jobs: Sequence[Chunk | Step]) -> None:
        """Afterwards, every chunk is finished and every step has been taken."""
        steps = Graph()
        keys = [steps.add(job) for job in jobs if isinstance(job, Step)]
        self._compute(steps, keys, lambda key: None)
        by_identity = {_identity(job): job for job in jobs if isinstance(job, Chunk)}
        fresh = [chunk for identity, chunk in by_identity.items() if identity not in self._seen]
        self._seen.update(by_identity)
        finished = self._finished(fresh)
        graph = Graph(chunk for chunk in fresh if _identity(chunk) not in finished)
        waiting = Counter(graph.targets.values())
        for stage, count in Counter(chunk.stage for chunk in fresh).items():
            self._progress.advance(stage, done=count - waiting[stage], added=count)
        self._compute(
            graph, list(graph.targets), lambda key: self._progress.advance(graph.targets[key])
        )

    def _finished(self, chunks: Sequence[Chunk]) -> set[Identity]:
        by_group: dict[ArrayGroup, list[Index]] = {}
        for chunk in chunks:
            by_group.setdefault(chunk.group, []).append(chunk.index)
        graph, groups = Graph(), {}
        for group, indices in by_group.items():
            if group.has_receipts():
                for first in range(0, len(indices), _CHECKS_IN_A_TASK):
                    some = indices[first : first + _CHECKS_IN_A_TASK]
                    step = Step("check-chunks", _which_are_finished, (group, some))
                    groups[graph.add(step)] = group.path, group.token
        found = self._compute(graph, list(groups), lambda key: None)
        return {(*key, i) for key, some in zip(groups.values(), found, strict=True) for i in some}

    def _compute(self, graph: Graph, keys: list[Key], on_done: Callable[[Any], None]) -> Any:
        if not keys:
            return []
        if self._client is None:
            return _on_threads(graph, keys, on_done)
        from .waiting import finishing

        futures = self._client.get(graph.tasks, keys, sync=False)
        try:
            for future in finishing(self._client, futures, self._timeout):
                on_done(future.key)
            return self._client.gather(futures)
        except BaseException:
            with suppress(Exception):  # a lost scheduler must not hide the run's own error
                self._client.cancel(futures)
                while self._is_borrowed and _any_running(self._client, graph.token):
                    time.sleep(0.1)
            raise


class WithinTask(Runner):
    """Runs rounds on the one core of a worker's task, until that task is cancelled."""

    def __init__(self) -> None:
        from distributed import get_worker

        super().__init__(None, Progress(), is_borrowed=False)
        worker = get_worker()
        self._task = worker.state.tasks[worker.get_current_task()]

    def _compute(self, graph: Graph, keys: list[Key], on_done: Callable[[Any], None]) -> Any:
        callbacks = [(None, None, self._stop_if_cancelled, None, None)]
        return dask.local.get_sync(graph.tasks, keys, callbacks=callbacks) if keys else []

    def _stop_if_cancelled(self, *_: Any) -> None:
        if self._task.state == "cancelled":
            raise CancelledError


def _is_running(token: str, dask_worker: Any) -> bool:
    return any(
        token in str(task.key) for task in dask_worker.state.tasks.values() if task.state in _BUSY
    )


def _any_running(client: "Client", token: str) -> bool:
    """Cancelling does not stop a task, which could still write into the next run's store."""
    return True in client.run(_is_running, token, on_error="ignore").values()


def _on_threads(graph: Graph, keys: list[Key], on_done: Callable[[Key], None]) -> Any:
    wanted = set(keys)

    def after_task(key: Key, *_: Any) -> None:
        if key in wanted:
            on_done(key)

    # A pool of our own, so that no task is still writing after an interrupt frees the store.
    with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
        callbacks = [(None, None, None, after_task, None)]
        return dask.threaded.get(graph.tasks, keys, pool=pool, callbacks=callbacks)
