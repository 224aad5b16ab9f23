"""A run on worker processes, traced, and its projection to a cluster."""

import heapq
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any

import psutil
from distributed import Client, LocalCluster, get_task_stream

from inchworm_fga.pipeline.storage.array_group import ArrayGroup

from .measuring import peak_gigabytes, show, timed

_storage_seconds = [0.0]


def _clock_storage() -> None:
    def clocked(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            seconds, value = timed(lambda: method(*arguments))
            _storage_seconds[0] += seconds
            return value

        return call

    ArrayGroup.read, ArrayGroup.write = clocked(ArrayGroup.read), clocked(ArrayGroup.write)


def _storage_so_far() -> float:
    return _storage_seconds[0]


class Trace:
    """A run on warm worker processes, with its graphs and the time of each task."""

    def __init__(self, workers: int, run: Callable[[str], Any], warm_up: Callable[[], Any]) -> None:
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
            warm_up()
            client.run(_clock_storage)
            self.graphs: list[dict[Any, Any]] = []
            submit = client.get
            client.get = lambda graph, *a, **k: self.graphs.append(graph) or submit(graph, *a, **k)
            with get_task_stream(client) as stream, tempfile.TemporaryDirectory() as store:
                start = time.time()
                self.value = run(store)
                self.seconds = time.time() - start
            self.storage = sum(client.run(_storage_so_far).values())
            self.worker_gigabytes = max(map(peak_gigabytes, psutil.Process().children()))
        spans = ((t["key"], s) for t in stream.data for s in t["startstops"])
        self.spans = {key: (s["start"], s["stop"]) for key, s in spans if s["action"] == "compute"}
        self.work = sum(stop - start for start, stop in self.spans.values())

    def duration(self, key: Any) -> float:
        start, stop = self.spans.get(key, (0, 0))
        return stop - start

    def work_in(self, stage: str) -> float:
        return sum(self.duration(key) for key in self.spans if stage_of(key) == stage)

    def critical_path(self, graph: dict[Any, Any]) -> list[Any]:
        @cache
        def longest(key: Any) -> tuple[float, tuple[Any, ...]]:
            seconds, path = max(map(longest, graph[key].dependencies), default=(0.0, ()))
            return seconds + self.duration(key), (*path, key)

        return list(max(map(longest, graph))[1])

    def outside_graphs(self) -> float:
        """Seconds in which only the client works."""
        spans = [[self.spans[key] for key in graph if key in self.spans] for graph in self.graphs]
        return self.seconds - sum(max(b for _, b in each) - min(each)[0] for each in spans)


def stage_of(key: Any) -> str:
    return key[0].rsplit("-", 1)[0]


def makespan(durations: Iterable[float], cores: int) -> float:
    """When the last task ends, if each goes to the first core that is free."""
    ends = [0.0] * cores
    for duration in durations:
        heapq.heapreplace(ends, ends[0] + duration)
    return max(ends)


def project(trace: Trace, added: Mapping[Any, float] | None = None, aim: float = 0) -> None:
    """With seconds ``added`` to some tasks, by key. ``aim`` is for 1,000 cores."""
    serial: Counter[str] = Counter({"client": trace.outside_graphs()})
    for key, (start, stop) in trace.spans.items():
        trace.spans[key] = start, stop + (added or {}).get(key, 0)
    for graph in trace.graphs:
        for key in trace.critical_path(graph):
            serial[stage_of(key)] += trace.duration(key)
    for stage, seconds in serial.most_common(5):
        show(f"  on the critical path: {stage}", seconds, "s")
    show("  on one core", alone := serial["client"] + sum(map(trace.duration, trace.spans)), "s")
    for cores in (10, 100, 1000):
        seconds = serial["client"]
        for graph in trace.graphs:
            chain = sum(map(trace.duration, trace.critical_path(graph)))
            # The scheduler spends up to a millisecond on a task.
            seconds += max(makespan(map(trace.duration, graph), cores), chain, 1e-3 * len(graph))
        show(
            f"  projected speed-up on {cores:,} cores", alone / seconds, "×", aim * (cores == 1000)
        )
