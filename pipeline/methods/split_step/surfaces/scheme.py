"""A round of split-step on several surfaces.

A pilot takes a few samples through the round's settings, and through one step more of the time
step, the band and the box. Batches of samples then make the answer, and their scatter its error.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .....kernels.arrays import Array
from .....kernels.grid.axes import Grid, shape_of
from .....kernels.grid.moments import Moments
from ....execution.jobs import Chunk, Rounds
from ....model.surfaces.waves import moved
from ....storage.array_group import ArrayGroup, Layout, Variable
from ....tasks.dynamics.state import pack_grid, stacked, times_in_a_block
from ....tasks.dynamics.surface_state import SurfaceMeasure, surface_distance
from ...accuracy import ErrorSource
from ...controller import Knob
from ...driver import Scheme, Trial
from ...workspace import Workspace
from ..options import MOST_GRID_POINTS
from ..sampling import REPLICAS
from .ensemble import SplitSettings, SurfaceEnsemble

FIRST_SAMPLES = 64  # in each replica
_PILOT_SAMPLES = 32
_BATCH_VALUES = 2**17  # of the wave functions that are stepped at once
_MOST_STEPS = 2**21
_SECONDS_PER_VALUE, _SECONDS_PER_STEP = 2.5e-8, 3e-5  # of one core, for two surfaces
# By source: the setting, the option that fixes it, and the error over the change of one step.
_KNOBS = {
    "time step": ("halvings", "dt", 4 / 3),
    "grid": ("bands", "points", 1.2),
    "box": ("widenings", "box", 1.2),
}
_GAINS = {"time step": 0.25, "grid": 0.1, "box": 0.1}


def _finer(settings: SplitSettings, name: str) -> SplitSettings:
    return replace(settings, **{name: getattr(settings, name) + 1})


def _pilot(
    ensemble: SurfaceEnsemble, measure: SurfaceMeasure, settings: SplitSettings, name: str
) -> dict[str, Array]:
    """The (times,) change that one step of a setting makes, under the same noise."""
    source = ensemble.source(finer := _finer(settings, name))
    normals, runs = source.normals(0, _PILOT_SAMPLES, (ensemble.method.seed, REPLICAS)), []
    own, common = ensemble.grid(settings), ensemble.grid(finer)
    with np.errstate(all="ignore"):
        for each, grid in ((settings, own), (finer, common)):
            pairs = (
                [moved(w, grid, common) for w in p] for p in ensemble.evolve(each, source, normals)
            )
            runs.append([measure.compared(common, *pair) for pair in pairs])
    return {"change": np.array(list(map(surface_distance, *runs)))}


def _batch(
    ensemble: SurfaceEnsemble, measure: SurfaceMeasure, settings: SplitSettings, row: int
) -> dict[str, Array]:
    """The means over one doubling of one replica's samples, at all times."""
    grid, source, times = ensemble.grid(settings), ensemble.source(settings), ensemble.times
    doubling, replica = divmod(row, REPLICAS)
    first, last = (FIRST_SAMPLES * 2**doubling // 2 * bool(doubling)), FIRST_SAMPLES * 2**doubling
    at_once = 2 ** int(np.clip(math.log2(_BATCH_VALUES / values_of(ensemble, grid)), 1, 12))
    at_once, total = min(at_once, last - first), dict[str, Any]()
    for start in range(first, last, at_once):
        # Two halves of independent noise, whose product has no bias as a purity.
        seeds = ((ensemble.method.seed, replica, half) for half in range(2))
        normals = [source.normals(start // 2, (start + at_once) // 2, seed) for seed in seeds]
        rows = []
        with np.errstate(all="ignore"):
            for time, pair in zip(
                times, ensemble.evolve(settings, source, np.vstack(normals)), strict=True
            ):
                rows.append(measure.linear(grid, *pair, time))
                if grid:
                    halves = zip(*(np.split(each, 2) for each in pair), strict=True)
                    rows[-1]["purity"] = np.array(4 * measure.product(grid, *halves))
        total = {
            n: total.get(n, 0) + v * at_once / (last - first) for n, v in stacked(rows).items()
        }
    return total


def _closed(
    ensemble: SurfaceEnsemble, measure: SurfaceMeasure, settings: SplitSettings, times: slice
) -> dict[str, Array]:
    source, grid = ensemble.source(settings), ensemble.grid(settings)
    states = zip(ensemble.evolve(settings, source, np.empty((1, 0))), ensemble.times, strict=True)
    wanted = itertools.islice(states, times.start, times.stop)
    return stacked([measure.whole(grid, *pair, time) for pair, time in wanted])


def _as_compared(state: Moments) -> Moments:
    masses = state.get("surface_density", state.get("density"))
    found = {name: state[name] for name in state.keys() & {"surface_matrix", "population"}}
    if masses is None:
        return found | {"masses": state["surface_matrix"].diagonal().real}
    trace = state["surface_matrix"].trace().real if "surface_matrix" in state else 1.0
    return found | {"masses": masses * trace / masses.sum()}


def _averaged(batches: ArrayGroup, doublings: int, grid: Array, times: slice) -> dict[str, Array]:
    """The mean of all samples, and its error by the jackknife over the replicas."""
    shares = 2.0 ** np.r_[0, np.arange(doublings)] / 2**doublings
    replicas = {}
    for name in batches.names:
        rows = batches.read(name, (slice(0, REPLICAS * (doublings + 1)), times))
        replicas[name] = np.tensordot(shares, rows.reshape(-1, REPLICAS, *rows.shape[1:]), 1)
    means, errors = {name: each.mean(axis=0) for name, each in replicas.items()}, []
    for time in range(times.stop - times.start):
        whole = _as_compared({name: each[time] for name, each in means.items()})
        others = (
            {
                n: (REPLICAS * means[n][time] - v[out, time]) / (REPLICAS - 1)
                for n, v in replicas.items()
            }
            for out in range(REPLICAS)
        )
        changes = [surface_distance(_as_compared(each), whole) for each in others]
        errors.append(math.sqrt((REPLICAS - 1) * np.mean(np.square(changes))))
    return means | {"checks": np.c_[errors], "grid": np.repeat(grid[None], len(errors), axis=0)}


def values_of(ensemble: SurfaceEnsemble, grid: Grid) -> int:
    """In the wave functions of one sample."""
    return math.prod((*ensemble.model.initial.values.shape[:2], *shape_of(grid))) * (
        1 + ensemble.is_noisy
    )


class SurfaceScheme(Scheme[SplitSettings, ArrayGroup]):
    def __init__(
        self, ensemble: SurfaceEnsemble, measure: SurfaceMeasure, start: ErrorSource
    ) -> None:
        self._ensemble, self._measure, self._start = ensemble, measure, start
        self._method, self.tolerance = ensemble.method, ensemble.model.tolerance
        self.workspace: Workspace

    def first(self) -> SplitSettings:
        wanted = (self._method.samples or 1) / (REPLICAS * FIRST_SAMPLES)
        return SplitSettings(doublings=max(math.ceil(math.log2(wanted)), 0))

    def samples(self, settings: SplitSettings) -> int:
        return REPLICAS * FIRST_SAMPLES * 2**settings.doublings if self._ensemble.is_noisy else 0

    def _sources(self, settings: SplitSettings) -> list[str]:
        grid = self._ensemble.grid
        changed = (
            n for n in ("grid", "box") if grid(_finer(settings, _KNOBS[n][0])) != grid(settings)
        )
        return ["time step", *changed]

    def _pilots(self, settings: SplitSettings, tag: str) -> dict[str, Chunk]:
        ensemble, chunks = self._ensemble, {}
        sizes = {"task": 1, "time": len(ensemble.times)}
        layout = Layout("calibration", {"change": Variable(tuple(sizes))}, sizes, {"task": 1})
        for source in self._sources(settings):
            group = self.workspace.scratch(f"pilot-{tag}-{(name := _KNOBS[source][0])}", layout)
            chunks[source] = Chunk(group, (0,), _pilot, (ensemble, self._measure, settings, name))
        return chunks

    def _state_chunks(self, settings: SplitSettings, tag: str) -> Sequence[Chunk]:
        """The last ones write the state."""
        ensemble, measure, grid = self._ensemble, self._measure, self._ensemble.grid(settings)
        block = times_in_a_block(
            len(ensemble.times), measure.bytes_each(grid) * (1 + self.samples(settings) ** 0.3)
        )
        layout = measure.layout(grid, len(ensemble.times), block, f"{tag} {settings.doublings}")
        state = self.workspace.scratch(f"state-{tag}-{settings.doublings}", layout)
        if not ensemble.is_noisy:
            return [
                Chunk(state, i, _closed, (ensemble, measure, settings, *state.region(i)))
                for i in state.indices
            ]
        kept = {n: v for n, v in layout.variables.items() if n not in ("grid", "checks")}
        variables = {name: replace(each, dims=("batch", *each.dims)) for name, each in kept.items()}
        sizes = {**layout.sizes, "batch": REPLICAS * (settings.doublings + 1)}
        group = self.workspace.scratch(
            f"batches-{tag}", Layout("noise-batches", variables, sizes, {"batch": 1})
        )
        batches = [
            Chunk(group, (row,), _batch, (ensemble, measure, settings, row))
            for row in range(sizes["batch"])
        ]
        arguments = group, settings.doublings, pack_grid(grid, ensemble.model.domain)
        return [
            *batches,
            *(
                Chunk(state, i, _averaged, (*arguments, *state.region(i)), batches)
                for i in state.indices
            ),
        ]

    def run(self, settings: SplitSettings) -> Rounds[Trial[SplitSettings, ArrayGroup]]:
        tag, grid = (
            f"{settings.halvings}-{settings.bands}-{settings.widenings}",
            self._ensemble.grid(settings),
        )
        pilots, chunks = self._pilots(settings, tag), self._state_chunks(settings, tag)
        yield [*pilots.values(), *chunks]
        state, errors = chunks[-1].group, {"initial state": self._start}
        for source, chunk in pilots.items():
            _, option, factor = _KNOBS[source]
            advice = f"method.{option} is too coarse: refine it, or leave it out"
            values = factor * chunk.group.read("change")[0]
            errors[source] = ErrorSource(values, advice * bool(getattr(self._method, option)))
        chosen: dict[str, Any] = {"dt": self._ensemble.dt(settings)}
        if grid:
            chosen |= {"box": [list(axis.extent) for axis in grid], "points": list(shape_of(grid))}
        if samples := self.samples(settings):
            advice = "method.samples is too few: raise it" * bool(self._method.samples)
            errors["sampling"], chosen["samples"] = (
                ErrorSource(state.read("checks")[:, 0], advice),
                samples,
            )
        return Trial(settings, state, errors, chosen)

    def knobs(self, trial: Trial[SplitSettings, ArrayGroup]) -> list[Knob[SplitSettings]]:
        found = [
            Knob(
                source,
                partial(_finer, name=name),
                _GAINS[source],
                most_steps=3 if name == "halvings" else 1,
            )
            for source, (name, option, _) in _KNOBS.items()
            if source in trial.errors and not getattr(self._method, option)
        ]
        if "sampling" in trial.errors and not self._method.samples:
            found.append(
                Knob("sampling", partial(_finer, name="doublings"), 2**-0.5, 4, 1, keeps_work=True)
            )
        return found

    def _steps(self, settings: SplitSettings) -> float:
        return float(
            self._ensemble.times[-1] / self._ensemble.dt(settings) + len(self._ensemble.times)
        )

    def seconds(self, settings: SplitSettings) -> float:
        ensemble, model = self._ensemble, self._ensemble.model
        each = (
            values_of(ensemble, ensemble.grid(settings))
            * _SECONDS_PER_VALUE
            * (1 + model.surfaces / 8)
        )
        calls = _SECONDS_PER_STEP * (1 + 3 * model.potential.time_dependent + 2 * len(model.baths))
        pilots = (
            2.5
            * len(self._sources(settings))
            * (each * (_PILOT_SAMPLES if ensemble.is_noisy else 1) + calls)
        )
        return self._steps(settings) * (
            pilots
            + max(self.samples(settings), 1) * each
            + calls * (1 + REPLICAS * ensemble.is_noisy)
        )

    def obstacle(self, settings: SplitSettings) -> str:
        method, points = self._method, math.prod(shape_of(self._ensemble.grid(settings)))
        budgets = {
            "max_samples": (
                self.samples(settings),
                max(method.max_samples, REPLICAS * FIRST_SAMPLES, 2 * (method.samples or 0)),
            ),
            "max_points": (points, method.max_points or MOST_GRID_POINTS // 8),
            "max_steps": (self._steps(settings), method.max_steps or _MOST_STEPS),
        }
        over = (name for name, (wanted, most) in budgets.items() if wanted > most)
        return next((f"method.{name} allows no more: raise it" for name in over), "")
