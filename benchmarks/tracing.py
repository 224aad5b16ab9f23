"""A run on worker processes, traced: what its client did, and how long each task took."""

import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple
from unittest import mock

import dask
import psutil
from distributed import Client, LocalCluster, get_task_stream

from inchworm_fga.pipeline.execution.runner import Runner
from inchworm_fga.pipeline.storage.array_group import ArrayGroup

from .measuring import peak_gigabytes, timed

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


class Event(NamedTuple):
    """What the client does with a graph, after working by itself for ``before`` seconds."""

    before: float
    action: Literal["send", "wait", "stop"]
    graph: dict[Any, Any]
    priorities: Mapping[Any, int] = {}


class Trace:
    """A run on warm worker processes, with its graphs and the time of each task."""

    def __init__(self, workers: int, run: Callable[[str], Any], warm_up: Callable[[], Any]) -> None:
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
            warm_up()
            client.run(_clock_storage)
            with (
                get_task_stream(client) as stream,
                tempfile.TemporaryDirectory() as store,
                self._following(client),
            ):
                start = time.time()
                self.value = run(store)
                self.seconds = time.time() - start
            self.storage = sum(client.run(_storage_so_far).values())
            self.worker_gigabytes = max(map(peak_gigabytes, psutil.Process().children()))
        spans = ((t["key"], s) for t in stream.data for s in t["startstops"])
        self.durations = {
            key: s["stop"] - s["start"] for key, s in spans if s["action"] == "compute"
        }
        self.work = sum(self.durations.values())
        self.graphs = [event.graph for event in self.events if event.action == "send"]

    def work_in(self, stage: str) -> float:
        return sum(time for key, time in self.durations.items() if stage_of(key) == stage)

    @property
    def client_seconds(self) -> float:
        return sum(event.before for event in self.events)

    @contextmanager
    def _following(self, client: Client) -> Iterator[None]:
        self.events: list[Event] = []
        since = time.time()

        def record(action: Any, graph: dict[Any, Any]) -> None:
            priority = dask.get_annotations().get("priority", lambda key: 0)
            priorities = {key: priority(key) for key in graph if action == "send"}
            self.events.append(Event(time.time() - since, action, graph, priorities))

        def followed(action: str, call: Callable[..., Any], graph_of: Callable[..., Any]) -> Any:
            def method(*arguments: Any, **options: Any) -> Any:
                nonlocal since
                record(action, graph_of(*arguments))
                start, value = time.time(), call(*arguments, **options)
                since = start if action == "stop" else time.time()  # a model times the others
                return value

            return method

        send = followed("send", client.get, lambda graph, *_: graph)
        wait = followed("wait", Runner._awaited, lambda _, graph, *__: graph.tasks)
        stop = followed("stop", Runner._stop, lambda _, graph, *__: graph.tasks)
        with (
            mock.patch.object(client, "get", send),
            mock.patch.multiple(Runner, _awaited=wait, _stop=stop),
        ):
            yield
        record("wait", {})


def stage_of(key: Any) -> str:
    return key[0].rsplit("-", 1)[0]
