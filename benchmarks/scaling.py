"""Many beams and many workers, and a projection to a cluster from the measured graph."""

import pickle
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import Any

import psutil
from distributed import Client, LocalCluster, get_task_stream

import inchworm_fga as ifga
from inchworm_fga.pipeline.storage.array_group import ArrayGroup
from tests.physics.systems import example, report, solve

from .measuring import PAPER_SETTINGS, peak_gigabytes, run_example, show, timed

_MILLION = 1 / 512  # the spacing
_TIMES = {"min": 0, "max": 3, "points": 11}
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


def _solve(spacing: float, store: str | None = None) -> int:
    method = ifga.Inchworm(order=1, dt=0.05, beams={"spacing": spacing})
    return report(solve(example("double-well"), _TIMES, method, store=store))["beams"]


class Trace:
    """A run on warm worker processes, with its graphs and the time of each task."""

    def __init__(self, workers: int, spacing: float) -> None:
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
            _solve(1 / 32)
            client.run(_clock_storage)
            self.graphs: list[dict[Any, Any]] = []
            submit = client.get
            client.get = lambda graph, *a, **k: self.graphs.append(graph) or submit(graph, *a, **k)
            with get_task_stream(client) as stream, tempfile.TemporaryDirectory() as store:
                start = time.time()
                self.beams = _solve(spacing, store)
                self.seconds = time.time() - start
            self.storage = sum(client.run(_storage_so_far).values())
            self.worker_gigabytes = max(map(peak_gigabytes, psutil.Process().children()))
        spans = ((t["key"], s) for t in stream.data for s in t["startstops"])
        self.spans = {key: (s["start"], s["stop"]) for key, s in spans if s["action"] == "compute"}
        self.work = sum(stop - start for start, stop in self.spans.values())

    def duration(self, key: Any) -> float:
        start, stop = self.spans.get(key, (0, 0))
        return stop - start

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


def _project(trace: Trace) -> None:
    serial: Counter[str] = Counter({"client": trace.outside_graphs()})
    for graph in trace.graphs:
        for key in trace.critical_path(graph):
            serial[key[0].rsplit("-", 1)[0]] += trace.duration(key)
    for stage, seconds in serial.most_common():
        show(f"  on the critical path: {stage}", seconds, "s")
    for cores in (10, 100, 1000):
        seconds = serial["client"]
        for graph in trace.graphs:
            chain = sum(map(trace.duration, trace.critical_path(graph)))
            # The scheduler spends up to a millisecond on a task.
            seconds += max(sum(map(trace.duration, graph)) / cores, chain, 1e-3 * len(graph))
        speed_up = (serial["client"] + trace.work) / seconds
        show(f"  projected speed-up on {cores:,} cores", speed_up, "×", low=100 * (cores == 1000))


def main() -> None:
    one, two, tenth = Trace(1, _MILLION), Trace(2, _MILLION), Trace(2, _MILLION * 10**0.5)
    show(f"{one.beams:,} beams, one worker", one.seconds, "s", low=60)
    show("  two workers over one", one.seconds / two.seconds, "×", low=1.8)
    useful = (two.work - two.storage) / (2 * two.seconds)
    show("  scheduling, storage and idling, of two workers' time", 100 * (1 - useful), "%", high=15)
    show("  storage alone", 100 * two.storage / (2 * two.seconds), "%")
    growth = two.seconds / tenth.seconds * 10 * tenth.beams / two.beams
    show("  time over that of a tenth of the beams", growth, "×", high=12)
    show("  a worker's peak memory", two.worker_gigabytes, "GB")
    show("  the same with a tenth of the beams", tenth.worker_gigabytes, "GB")
    show("  largest graph", max(len(pickle.dumps(g)) for g in two.graphs) / 1e6, "MB", high=10)
    _project(one)

    command = run_example(f"method.beams.spacing={_MILLION}", flags=("--workers", "2"))
    show("  the client's peak memory", command.gigabytes, "GB", high=1)
    literal = "method.beams.drop=0", "method.pairs=all", "method.order=all"
    command = run_example(*PAPER_SETTINGS, *literal, flags=("--workers", "2"))
    assert "16,641 beams" in command.output
    show("all 138 million pairs, all orders", command.seconds, "s")
    show("  a worker's peak memory", command.worker_gigabytes, "GB", high=2)
