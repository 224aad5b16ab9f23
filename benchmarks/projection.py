"""How long a traced run would take on a cluster: by a model, and replayed by tasks that sleep."""

import heapq
import math
import threading
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import dask
from dask.task_spec import Task, TaskRef
from distributed import Client, wait

from .measuring import show
from .tracing import Event

Durations = Mapping[Any, float]
_SENDING = 3e-4  # seconds for each task of a graph, before any of them starts
_SCHEDULING = 5e-4  # seconds for each task that starts, one after another
_STOPPING = 0.25  # seconds to a stopped task's next checkpoint
_THREADS = 50  # of a worker that only sleeps


class _Cluster:
    """The task of the highest priority that is ready goes to the first core that is free."""

    def __init__(self, durations: Durations, cores: int) -> None:
        self.now, self._durations, self._cores = 0.0, durations, cores
        self._scheduler_is_free = 0.0
        self._ready: list[tuple[int, int, Any]] = []
        self._running: list[tuple[float, Any]] = []
        self._needs: dict[Any, set[Any]] = {}
        self._places: dict[Any, tuple[int, int, Any]] = {}
        self._dependents: dict[Any, list[Any]] = defaultdict(list)

    def send(self, event: Event) -> None:
        self.run_until(self.now + _SENDING * len(event.graph))
        for key, task in event.graph.items():
            self._needs[key] = set(task.dependencies)
            self._places[key] = -event.priorities[key], len(self._places), key
            for earlier in task.dependencies:
                self._dependents[earlier].append(key)
            if not task.dependencies:
                heapq.heappush(self._ready, self._places[key])

    def wait(self, event: Event) -> None:
        for key in event.graph:
            while key in self._needs:
                self.run_until(self._next_end())

    def stop(self, event: Event) -> None:
        self._ready = sorted(each for each in self._ready if each[-1] not in event.graph)
        soon = self.now + _STOPPING
        self._running = sorted(
            (min(end, soon) if key in event.graph else end, key) for end, key in self._running
        )
        for key in event.graph:
            self._dependents.pop(key, None)

    def run_until(self, end: float) -> None:
        while self._next_end() <= end:
            self.now, key = heapq.heappop(self._running)
            del self._needs[key]
            for later in self._dependents[key]:
                self._needs[later].remove(key)
                if not self._needs[later]:
                    heapq.heappush(self._ready, self._places[later])
        self.now = end

    def _next_end(self) -> float:
        while self._ready and len(self._running) < self._cores:
            key = heapq.heappop(self._ready)[-1]
            self._scheduler_is_free = start = max(self._scheduler_is_free, self.now) + _SCHEDULING
            heapq.heappush(self._running, (start + self._durations.get(key, 0), key))
        return self._running[0][0] if self._running else math.inf


def modelled(events: Sequence[Event], durations: Durations, cores: int) -> float:
    cluster = _Cluster(durations, cores)
    for event in events:
        cluster.run_until(cluster.now + event.before)
        getattr(cluster, event.action)(event)
    return cluster.now


_stops: dict[int, threading.Event] = {}


def _sleep(seconds: float, graph: int, *_: Any) -> None:
    if _stops[graph].wait(seconds):
        time.sleep(_STOPPING)


def replayed(events: Sequence[Event], durations: Durations, cores: int) -> float:
    """By Dask's own scheduler. It and all the workers share this one process."""
    options = {"processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    layout = {"n_workers": cores // _THREADS, "threads_per_worker": _THREADS, "memory_limit": 0}
    with Client(protocol="tcp", **layout, **options) as client:
        futures, start = {}, time.perf_counter()
        for event in events:
            time.sleep(event.before)
            name = id(event.graph)
            if event.action == "send":
                _stops[name] = threading.Event()
                graph = {
                    key: Task(
                        key, _sleep, durations.get(key, 0), name, *map(TaskRef, task.dependencies)
                    )
                    for key, task in event.graph.items()
                }
                with dask.annotate(priority=event.priorities.get):
                    futures[name] = client.get(graph, list(graph), sync=False)
            elif event.action == "wait":
                wait(futures.pop(name, []))
            else:
                _stops[name].set()
                del futures[name]
        return time.perf_counter() - start


def project(events: Sequence[Event], durations: Durations, aim: float = 0) -> None:
    """``aim`` is for 1,000 cores."""
    show("  the client works for", client := sum(event.before for event in events), "s")
    needed = (key for event in events if event.action == "wait" for key in event.graph)
    show("  on one core", alone := client + sum(durations.get(key, 0) for key in needed), "s")
    for cores in (10, 100, 1000):
        seconds = modelled(events, durations, cores)
        show(
            f"  projected speed-up on {cores:,} cores", alone / seconds, "×", aim * (cores == 1000)
        )
    show(
        "  asleep on 1,000 threads: over the model",
        replayed(events, durations, 1000) / seconds,
        "×",
        high=1.1,
    )
