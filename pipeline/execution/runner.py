"""Runs the jobs of a round: it leaves out the chunks that are finished, and keeps the deadline."""

import itertools
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import dask.local

from ...kernels.progress import Stopped, watched
from ..storage.array_group import ArrayGroup, Index
from . import activity
from .graph import Identity, Key, TaskGraph, identity
from .jobs import Ahead, Chunk, Job, Step
from .progress import Progress
from .threads import on_threads, when_done

if TYPE_CHECKING:
    from distributed import Client, Future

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
        self._ahead: dict[str, tuple[dict[Identity, Chunk], TaskGraph]] = {}
        self._futures: dict[TaskGraph, list[Future]] = {}
        """Of the graphs that have started, and that nothing waits for yet."""
        self._places = itertools.count(1)  # of their chunks, in the scheduler's queue
        self.cores = (cores or sum(client.nthreads().values()) or 1) if client else None
        """Of the client, if there is one."""

    def run_counted(self, steps: Sequence[Step]) -> None:
        """Steps of one stage, whose progress is shown. A cluster starts them in this order."""
        graph, stage = TaskGraph(), steps[0].stage
        self.progress.advance(stage, done=0, added=len(steps))
        keys = list(map(graph.add, steps))
        with dask.annotate(priority=_earlier_first):
            self._compute(graph, keys, lambda key: self.progress.advance(stage))

    def run(self, jobs: Sequence[Job]) -> None:
        """Afterwards, every chunk is finished and every step has been taken."""
        chunks = self._unseen(job for job in jobs if isinstance(job, Chunk))
        ahead = [job for job in jobs if isinstance(job, Ahead)]
        self.stop_ahead(but={each.name for each in ahead})
        # On busy cores they would delay this round, and the decision that may discard them.
        for each in ahead if len(chunks) < (self.cores or 0) else ():
            if self._client and each.name not in self._ahead:
                self._start_ahead(self._client, each)
        steps = TaskGraph()
        self._compute(steps, [steps.add(job) for job in jobs if isinstance(job, Step)])
        for name, (started, graph) in list(self._ahead.items()):
            if started.keys() <= chunks.keys():
                del self._ahead[name]
                self._finish(started.values(), graph)
        rest = self._unseen(chunks.values()).values()
        self._finish(rest, self._graph_of(rest))

    def stop_ahead(self, but: Collection[str] = ()) -> None:
        """Give up the rounds that were started ahead."""
        for name in [name for name in self._ahead if name not in but]:
            _, graph = self._ahead.pop(name)
            with suppress(Exception):  # a lost scheduler is reported by the next wait
                for future in self._futures.pop(graph, ()):
                    future.release()
                self._stop(graph, 0.0)

    def _start_ahead(self, client: "Client", ahead: Ahead) -> None:
        """Its chunks come after all other tasks, and after those that were started so before."""
        chunks = self._unseen(ahead.chunks())
        self._ahead[ahead.name] = chunks, (graph := self._graph_of(chunks.values()))
        if places := {key: next(self._places) for key in graph.targets}:
            with dask.annotate(priority=lambda key: -places.get(key, 0)):
                self._futures[graph] = client.get(graph.tasks, list(places), sync=False)

    def _unseen(self, chunks: Iterable[Chunk]) -> dict[Identity, Chunk]:
        return {name: chunk for chunk in chunks if (name := identity(chunk)) not in self._seen}

    def _graph_of(self, chunks: Collection[Chunk]) -> TaskGraph:
        finished = self._finished(chunks)
        return TaskGraph(chunk for chunk in chunks if identity(chunk) not in finished)

    def _finish(self, chunks: Collection[Chunk], graph: TaskGraph) -> None:
        """The ``graph`` holds those of the ``chunks`` that the store lacked."""
        waiting = Counter(graph.targets.values())
        counts = Counter(chunk.stage for chunk in chunks)
        for stage, count in counts.items():
            self.progress.advance(stage, done=count - waiting[stage], added=count)

        def on_done(key: Key) -> None:
            self.progress.advance(graph.targets[key])

        try:
            self._compute(graph, list(graph.targets), on_done)
        except Stopped:
            self.progress.drop_unfinished()
            raise
        self._seen.update(map(identity, chunks))

    def _finished(self, chunks: Iterable[Chunk]) -> set[Identity]:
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
        futures = self._futures.pop(graph, None) or self._client.get(graph.tasks, keys, sync=False)
        return self._awaited(graph, futures, on_done)

    def _awaited(
        self, graph: TaskGraph, futures: "list[Future]", on_done: Callable[[Any], None]
    ) -> Any:
        from .waiting import explaining_lost_workers, finishing

        assert self._client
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
