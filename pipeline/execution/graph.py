"""Jobs go in, and a Dask graph comes out, whose tasks write their chunks and can be stopped."""

import uuid
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
from dask.task_spec import DataNode, Task, TaskRef
from threadpoolctl import ThreadpoolController

from ...kernels.progress import Stopped, checkpoint
from ..storage.array_group import ArrayGroup, Index
from .activity import WRITING, is_stopped, tracked
from .allocator import reuse_freed_memory
from .jobs import Chunk, Step

Key = tuple[str, int]
Identity = tuple[str, int, Index]


@cache
def thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


def as_task(token: str, function: Callable[..., Any], count: int, *arguments: Any) -> Any:
    """Arguments beyond ``count`` only order the tasks."""
    # Dask supplies the parallelism, and BLAS rounds differently with more threads.
    thread_pools().limit(limits=1)
    reuse_freed_memory()
    # Solvers look for what is not finite, and say what it means.
    with tracked(token), np.errstate(all="ignore"):
        checkpoint()
        return function(*arguments[:count])


def _call_and_write(group: ArrayGroup, index: Index, token: str, *call: Any) -> None:
    with tracked(token):
        values = as_task(token, *call)
        checkpoint(WRITING)
        group.write(index, values)


def _until_stopped(token: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """In a stopped graph it returns `Stopped`, which a worker would log as a failure if raised.

    So do the tasks that depend on it, even on a worker that has not been told yet.
    """
    if any(isinstance(each, Stopped) for each in arguments):
        return Stopped()
    try:
        return function(*arguments)
    except Stopped:
        if not is_stopped(token):
            raise
        return Stopped()


def identity(chunk: Chunk) -> Identity:
    return chunk.group.path, chunk.group.token, chunk.index


class TaskGraph:
    """A Dask graph in which tasks carry their stage's name, and inputs appear once."""

    def __init__(self, pending: Iterable[Chunk] = ()) -> None:
        self.tasks: dict[Key, Any] = {}
        self.token = uuid.uuid4().hex
        self._keys: dict[int, tuple[Key, Any]] = {}
        self._pending = {identity(chunk): chunk for chunk in pending}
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
        earlier = (self._pending.get(identity(chunk)) for chunk in job.after)
        inputs = map(self._argument, (*job.arguments, *filter(None, earlier)))
        call = (self.token, job.function, len(job.arguments), *inputs)
        if isinstance(job, Step):
            return Task(key, _until_stopped, self.token, as_task, *call)
        call = (self._argument(job.group), job.index, *call)
        return Task(key, _until_stopped, self.token, _call_and_write, *call)
