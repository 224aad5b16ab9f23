"""What a run will need, and whether it fits, before anything is written."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable
from dataclasses import dataclass

import psutil
from dask.utils import format_bytes, format_time

from .display import html_table
from .errors import InputError
from .execution.cluster import Cluster, ClusterLike
from .execution.connect import active_client
from .methods.auto.default import with_default_method
from .methods.method import MethodLike
from .methods.solver import Cost
from .physics.problem import Problem
from .request.output import Output
from .request.request import Request
from .results.reading import StorageOptions, StoreName
from .spec.arguments import Fields, Sweep, TimesLike
from .storage.location import Location

_FILE_BYTES = 2**15  # a task writes several files, each of at least one block


@dataclass(frozen=True, repr=False)
class Plan:
    """Totals over a sweep, before automatic refinement. Sizes are in bytes."""

    points: int
    beams: int
    samples: int
    tasks: int
    memory: float
    """Of the largest task."""
    disk: float
    core_seconds: float
    obstacles: tuple[str, ...]
    """Why the run cannot fit; empty if it can."""

    @classmethod
    def of(
        cls,
        request: Request,
        costs: Iterable[Cost],
        location: Location | None,
        cluster: Cluster | None,
    ) -> Plan:
        costs = list(costs)
        memory = max((cost.memory for cost in costs), default=0)
        disk = sum(cost.disk + cost.tasks * _FILE_BYTES for cost in costs)
        disk += request.task.result_bytes(request) * len(request.points)
        obstacles = []
        room = _memory_per_core(cluster)
        if room and memory > room:
            obstacles.append(
                f"cluster.memory: a task needs about {_size(memory)}, and each core has "
                f"{_size(room)}; give workers more memory or fewer cores, or raise the tolerance"
            )
        free = location and location.free_bytes()
        if isinstance(free, int) and disk > free:
            obstacles.append(
                f"store: the run needs about {_size(disk)}, and {location} has room for "
                f"{_size(free)}; free some space, choose another disk, or ask for fewer times"
            )
        beams, samples, tasks, seconds = (
            sum(getattr(cost, name) for cost in costs)
            for name in ("beams", "samples", "tasks", "core_seconds")
        )
        return cls(len(costs), beams, samples, tasks, memory, disk, seconds, tuple(obstacles))

    def require_fit(self) -> None:
        if self.obstacles:
            raise InputError("\n".join(self.obstacles))

    def _rows(self) -> list[tuple[str, str]]:
        counts = {"sweep points": self.points * (self.points > 1), "beams": self.beams}
        counts |= {"noise samples": self.samples, "tasks": self.tasks}
        return [
            *((name, f"{count:,}") for name, count in counts.items() if count),
            ("memory per task", _size(self.memory)),
            ("disk", _size(self.disk)),
            ("core-time", format_time(self.core_seconds)),
            *(("cannot fit", obstacle) for obstacle in self.obstacles),
        ]

    def __repr__(self) -> str:
        return "\n".join([_TITLE, *(f"  {name:<17}{value}" for name, value in self._rows())])

    def _repr_html_(self) -> str:
        return html_table(self._rows(), _TITLE)


_TITLE = "Estimate, before any refinement that the tolerance calls for"


def _memory_per_core(cluster: Cluster | None) -> float | None:
    if cluster:
        return cluster.worker_memory()
    if client := active_client():
        workers = client.scheduler_info(n_workers=-1)["workers"].values()
        return max(((w["memory_limit"] or 0) / w["nthreads"] for w in workers), default=None)
    return psutil.virtual_memory().total


def _size(count: float) -> str:
    return format_bytes(int(count))


def plan(
    problem: Problem,
    times: TimesLike,
    method: MethodLike | None = None,
    *,
    output: Output | Fields | None = None,
    sweep: Sweep | None = None,
    store: StoreName | None = None,
    cluster: ClusterLike | None = None,
    storage_options: StorageOptions = None,
) -> Plan:
    """Estimate what `solve` would need, given the same arguments. Nothing is written.

    Parameters
    ----------
    problem, times, method, output, sweep, store, cluster, storage_options
        As for `solve`. The store and the cluster are only asked for their room.

    Returns
    -------
    Plan
        It prints as a table. It has the counts ``points`` (of the sweep), ``beams``, ``samples``
        and ``tasks``; the bytes of ``memory`` for one task and of ``disk``; ``core_seconds``; and
        ``obstacles``, the reasons why the run cannot fit.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> estimate = ifga.plan(well, [0, 1], "exact", sweep={"mass": [1, 2]})
    >>> estimate.points, estimate.obstacles
    (2, ())
    """
    request = with_default_method(Request.of(problem, times, method, output, sweep))
    costs = []
    for index, point in request.points.items():
        with request.naming(index):
            costs.append(point.solver.cost(thorough=True))
    location = Location.of(tempfile.gettempdir() if store is None else store, storage_options)
    return Plan.of(request, costs, location, Cluster.of(cluster))
