"""Runs the jobs of a round: it leaves out the chunks that are finished, and keeps the deadline."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import dask.local

from ...kernels.progress import Stopped, watched
from ..storage.array_group import ArrayGroup, Index
from . import activity
from .graph import Identity, Key, TaskGraph, identity
from .jobs import Chunk, Step
from .progress import Progress
from .threads import on_threads, when_done

if TYPE_CHECKING:
    from distributed import Client

_CHECKS_IN_A_TASK = 16  # of chunks, each of which is read in about the time that a task is sent
# Seconds for which stopped tasks may finish: briefly if a user waits, and longer after a fault.
_AFTER_INTERRUPT, _AFTER_FAULT = 0.3, 5.0


def _which_are_finished(group: ArrayGroup, indices: list[Index]) -> list[Index]:
    return [index for index in indices if group.is_finished(index)]


def _earlier_first(key: Key) -> int:
    return -key[1]


class Runner:
    """Runs rounds of chunks on a client, or on threads if there is none.

    ``timeout`` is how many seconds to wait when no worker is left, and ``cores`` is the most that
    the client may grow to. `OutOfTime` is raised once any clock of the ``progress`` is late.
    """

    def __init__(
        self,
        client: "Client | None",
        progress: Progress,
        timeout: float | None = None,
        cores: int | None = None,
    ) -> None:
        self._client, self.progress, self._timeout = client, progress, timeout
        self._seen: set[Identity] = set()
        self.cores = (cores or sum(client.nthreads().values()) or 1) if client else None
        """Of the client, if there is one."""

    def run_counted(self, steps: Sequence[Step]) -> None:
        """Steps of one stage, whose progress is shown. A cluster starts them in this order."""
        graph, stage = TaskGraph(), steps[0].stage
        self.progress.advance(stage, done=0, added=len(steps))
        keys = list(map(graph.add, steps))
        with dask.annotate(priority=_earlier_first):
            self._compute(graph, keys, lambda key: self.progress.advance(stage))

    def run(self, jobs: Sequence[Chunk | Step]) -> None:
        """Afterwards, every chunk is finished and every step has been taken."""
        steps = TaskGraph()
        self._compute(steps, [steps.add(job) for job in jobs if isinstance(job, Step)])
        chunks = {identity(job): job for job in jobs if isinstance(job, Chunk)}
        fresh = [chunk for name, chunk in chunks.items() if name not in self._seen]
        finished = self._finished(fresh)
        graph = TaskGraph(chunk for chunk in fresh if identity(chunk) not in finished)
        waiting = Counter(graph.targets.values())
        counts = Counter(chunk.stage for chunk in fresh)
        for stage, count in counts.items():
            self.progress.advance(stage, done=count - waiting[stage], added=count)

        def on_done(key: Key) -> None:
            self.progress.advance(graph.targets[key])

        try:
            self._compute(graph, list(graph.targets), on_done)
        except Stopped:
            self.progress.drop_unfinished()
            raise
        self._seen.update(chunks)

    def _finished(self, chunks: Sequence[Chunk]) -> set[Identity]:
        by_group: dict[ArrayGroup, list[Index]] = {}
        for chunk in chunks:
            by_group.setdefault(chunk.group, []).append(chunk.index)
        graph, groups = TaskGraph(), {}
        for group, indices in by_group.items():
            if group.has_receipts():
                for first in range(0, len(indices), _CHECKS_IN_A_TASK):
                    some = indices[first : first + _CHECKS_IN_A_TASK]
                    step = Step("check-chunks", _which_are_finished, (group, some))
                    groups[graph.add(step)] = group.path, group.token
        found = self._compute(graph, list(groups))
        return {(*key, i) for key, some in zip(groups.values(), found, strict=True) for i in some}

    def _compute(
        self, graph: TaskGraph, keys: list[Key], on_done: Callable[[Any], None] = lambda key: None
    ) -> Any:
        if not keys:
            return []
        activity.hand_over()
        try:
            return self._values(graph, keys, on_done)
        except BaseException as error:
            with suppress(Exception):  # a lost scheduler must not hide the run's own error
                self._stop(
                    graph, _AFTER_FAULT if isinstance(error, Exception) else _AFTER_INTERRUPT
                )
            raise

    def _values(self, graph: TaskGraph, keys: list[Key], on_done: Callable[[Any], None]) -> Any:
        if self._client is None:
            return on_threads(graph, keys, on_done, self._check_clocks)
        from .waiting import explaining_lost_workers, finishing

        futures = self._client.get(graph.tasks, keys, sync=False)
        try:
            for future in finishing(self._client, futures, self._timeout, self._check_clocks):
                on_done(future.key)
            if graph.targets:  # chunks are in the store, even if their worker has gone since
                return []
            with explaining_lost_workers():
                return self._client.gather(futures)
        except BaseException:
            # Client.cancel can fail in the scheduler, and drop us, where tasks share dependents.
            for future in futures:
                future.release()
            raise

    def _check_clocks(self) -> None:
        for clock in self.progress.clocks:
            clock.check()

    def _stop(self, graph: TaskGraph, seconds: float) -> None:
        """Afterwards no task of the graph writes to the store, which may be the next run's."""

        def anywhere(ask: Callable[[str], bool]) -> bool:
            if self._client is None:
                return ask(graph.token)
            return True in self._client.run(ask, graph.token, on_error="ignore").values()

        end = time.monotonic() + seconds
        while anywhere(activity.stop) and time.monotonic() < end:
            time.sleep(0.02)
        while anywhere(activity.close):
            time.sleep(0.02)


class WithinTask(Runner):
    """Runs rounds on the one core of a task, which its checkpoints stop."""

    def __init__(self, is_on_worker: bool) -> None:
        super().__init__(None, Progress())
        self._task = None
        if is_on_worker:
            from distributed import get_worker

            worker = get_worker()
            self._task = worker.state.tasks[worker.get_current_task()]

    def _values(self, graph: TaskGraph, keys: list[Key], on_done: Callable[[Any], None]) -> Any:
        callbacks = [(None, None, self._before_task, when_done(keys, on_done), None)]
        with watched(lambda *_: self._check_clocks()):
            return dask.local.get_sync(graph.tasks, keys, callbacks=callbacks)

    def _before_task(self, *_: Any) -> None:
        """A client that was killed has stopped nothing, but the scheduler cancels its tasks."""
        if self._task and self._task.state == "cancelled":
            raise CancelledError
