"""What a run will need, and whether it fits, before anything is written."""

from __future__ import annotations

import logging
import math
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import psutil
from dask.utils import format_bytes, format_time

from .display import html_table
from .errors import InputError, StoreError
from .execution.clock import Clock
from .execution.cluster import Cluster, ClusterLike
from .execution.connect import active_client
from .execution.graph import thread_pools
from .methods.auto.default import with_default_method
from .methods.method import MethodLike
from .methods.solver import Cost
from .physics.converter import parameter_value
from .physics.problem import Problem
from .physics.readings import Readings, UnitNotes, as_html, as_text, readings, unit_notes
from .pilot import forecast_costs
from .quantities.dimensions import ACTION
from .request.output import Output
from .request.request import Request
from .request.sweeps import nearest, spread_out
from .results.longer import extension_of
from .results.reading import StorageOptions, StoreName
from .spec.arguments import Fields, Sweep, TimesLike
from .spec.base import Spec
from .storage.location import Location
from .storage.run_store import RunStore

logger = logging.getLogger(__name__)

_SAMPLED = 12  # points of a large sweep, which stand for those nearest to them
_LEAST_SECONDS = 0.4  # to set a point up, store it and publish it
_FILE_BYTES = 2**15  # a task writes several files, each of at least one block
_FROM_THE_START = "by solving from t = 0, and keeps its values"
_FROM_ITS_END = "from its last time, if its settings still meet the tolerance"


@dataclass(frozen=True, repr=False)
class Plan:
    """Totals over a sweep, to which refinement may add. Sizes are in bytes."""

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
    examined: int = 0
    """How many of the points the estimate rests on."""
    chosen: tuple[str, ...] = ()
    """The kinds of method that `Auto` would try first."""
    files: Readings = field(default_factory=dict, compare=False)
    ratios: dict[str, tuple[float, float]] = field(default_factory=dict, compare=False)
    """The least and the greatest of each pure number, over the points examined."""
    parameters: dict[str, str] = field(default_factory=dict, compare=False)
    """What each that has a unit has become."""
    extension: str = ""
    """How it would extend the finished run in the store, if it would."""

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
        disk += request.task.result_bytes(request.problem, request.output) * math.prod(
            request.shape
        )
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
        beams, samples, tasks = (
            sum(getattr(cost, name) for cost in costs) for name in ("beams", "samples", "tasks")
        )
        seconds = float(sum(max(cost.core_seconds, _LEAST_SECONDS) for cost in costs))
        chosen = tuple(dict.fromkeys(cost.chosen for cost in costs if cost.chosen))
        totals = len(costs), beams, samples, tasks, memory, disk, seconds
        return cls(*totals, tuple(obstacles), chosen=chosen)

    def require_fit(self) -> None:
        if self.obstacles:
            raise InputError("\n".join(self.obstacles))

    def _rows(self) -> list[tuple[str, str]]:
        counts = {"sweep points": self.points * (self.points > 1)}
        counts["estimated from"] = self.examined * (self.examined < self.points)
        counts |= {"beams": self.beams, "noise samples": self.samples, "tasks": self.tasks}
        return [
            *([("auto would take", ", ".join(self.chosen))] if self.chosen else []),
            *([("extends its run", self.extension)] if self.extension else []),
            *((name, f"{count:,}") for name, count in counts.items() if count),
            ("memory per task", _size(self.memory)),
            ("disk", _size(self.disk)),
            ("core-time", format_time(self.core_seconds)),
            *(("cannot fit", obstacle) for obstacle in self.obstacles),
        ]

    def __repr__(self) -> str:
        lines = [_TITLE, *(f"  {name:<16} {value}" for name, value in self._rows())]
        for title, rows in self._physics().items():
            lines += [title, *(f"  {name:<16} {value}" for name, value in rows)]
        return "\n".join(lines) + as_text(self.files)

    def _repr_html_(self) -> str:
        tables = {_TITLE: self._rows()} | self._physics()
        return "".join(html_table(rows, title) for title, rows in tables.items()) + as_html(
            self.files
        )

    def _physics(self) -> dict[str, list[tuple[str, str]]]:
        ratios = [
            (name, " to ".join(dict.fromkeys(f"{end:.3g}" for end in ends)))
            for name, ends in self.ratios.items()
        ]
        tables = {
            "Pure numbers, with the harmonic frequency ω of the well": ratios,
            "Parameters, as functions see them": list(self.parameters.items()),
        }
        return {title: rows for title, rows in tables.items() if rows}


_TITLE = "Estimate, to which refinement may add"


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
    times: TimesLike | None = None,
    method: MethodLike | None = None,
    *,
    task: Fields | str | None = None,
    output: Output | Fields | None = None,
    sweep: Sweep | None = None,
    store: StoreName | None = None,
    cluster: ClusterLike | None = None,
    storage_options: StorageOptions = None,
) -> Plan:
    """Estimate what `solve` would need, given the same arguments, within about 5 s.

    The time rests on a pilot, which is the start of the real solve, in a temporary folder.
    A sweep of over 24 points is estimated from 12 that are spread over it.

    Parameters
    ----------
    problem, times, method, task, output, sweep, store, cluster, storage_options
        As for `solve`. The store and the cluster are asked for their room, and the store for
        a finished run that this one would extend.

    Returns
    -------
    Plan
        It prints as a table, with how each file was read.
        It has the counts ``points`` (of the sweep), ``beams``, ``samples``
        and ``tasks``; the bytes of ``memory`` for one task and of ``disk``; ``core_seconds``; and
        ``obstacles``, the reasons why the run cannot fit. ``ratios`` has the ranges of βħω, γ/ω and
        the barrier over kT.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> estimate = ifga.plan(well, [0, 1], "exact", sweep={"mass": [1, 2]})
    >>> estimate.points, estimate.obstacles
    (2, ())
    """
    clock = Clock()
    asked = request = Request.of(problem, times, method, output, sweep, task)
    size = math.prod(request.shape)
    chosen = sorted(spread_out(request.shape, size if size <= 2 * _SAMPLED else _SAMPLED))
    with thread_pools().limit(limits=1), np.errstate(all="ignore"):  # as in a run
        request = with_default_method(request, judged=chosen)
        costs = forecast_costs(request, chosen, clock)
    location = Location.of(tempfile.gettempdir() if store is None else store, storage_options)
    extension = ""
    with suppress(StoreError):  # the place of a store that is yet to be made
        if store is not None and (shorter := extension_of(asked, RunStore(location))[1]):
            shares = [shorter.share_left(request.point(index), index) for index in chosen]
            pairs = zip(costs, shares, strict=True)
            costs = [replace(cost, core_seconds=share * cost.core_seconds) for cost, share in pairs]
            extension = _FROM_THE_START if min(shares) == 1 else _FROM_ITS_END
    each = (costs[position] for position in nearest(request.shape, chosen))
    estimate = Plan.of(request, each, location, Cluster.of(cluster))
    return replace(
        estimate,
        examined=len(chosen),
        extension=extension,
        files=_files(request),
        ratios=_ratios(request, chosen),
        parameters=_parameters(request.problem),
    )


def _described(request: Request) -> list[tuple[str, Spec]]:
    """The parts that may hold tables, after the prefix of their keys."""
    return [("", request.problem), ("", request.output), ("task.", request.task)]


def _unit_notes(request: Request) -> Iterator[tuple[str, UnitNotes]]:
    taken = request.converter.tables if request.converter else None
    for prefix, part in _described(request):
        yield from ((prefix + name, notes) for name, notes in unit_notes(part, taken))


def _files(request: Request) -> Readings:
    setting = request.problem.axes, request.problem.constants
    files = {
        prefix + name: lines
        for prefix, part in _described(request)
        for name, lines in readings(part, *setting).items()
    }
    for name, (taken, warnings) in _unit_notes(request):
        lines = [("units", line) for line in taken if request.converter]
        if lines := lines + [("warning", warning) for warning in warnings]:
            files[name] = [*files.get(name, ()), *lines]
    return files


def log_units(request: Request) -> None:
    """Say which units were taken for each table, and warn of any that were named but not used."""
    for name, (taken, warnings) in _unit_notes(request):
        if taken:
            logger.info("%s: %s.", name, "; ".join(taken))
        for warning in warnings:
            logger.warning("%s: %s", name, warning)


def _ratios(request: Request, chosen: Iterable[tuple[int, ...]]) -> dict[str, tuple[float, float]]:
    from .model.ratios import ratios  # the kernels load only once something is to be solved

    found: dict[str, list[float]] = {}
    for point in (each for each in map(request.point, chosen) if not each.needs_matrices):
        for name, value in ratios(point.problem, point.model).items():
            found.setdefault(name, []).append(value)
    return {name: (min(values), max(values)) for name, values in found.items()}


def _parameters(problem: Problem) -> dict[str, str]:
    if not problem.units:
        return {}
    system, lines = problem.units.system, {}
    for name, given in problem.parameters.items():
        number, dimension = parameter_value(given, system)
        if dimension:
            lines[name] = f"{given} is {dimension}, {number:.6g} {system.text(dimension)}"
    return lines | {"hbar": f"{system.hbar:.6g} {system.text(ACTION)}"}
