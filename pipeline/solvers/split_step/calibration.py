"""The choice of box, grid and time step, from a few samples run again and again.

Two runs share their noise, so their difference shows the discretisation and not the sampling.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid import (
    Axis,
    Grid,
    fast_size,
    kinetic_energy,
    resample,
    shape_of,
    support,
)
from ....kernels.moments import fine_density
from ....kernels.splitting import Envelope
from ...problem.methods import SplitStep
from ...problem.spec import FieldError, for_each_axis
from ...storage.table import Layout, Variable
from ..model import Model
from ..scan import stretched
from ..state import distance, pack_grid
from .ensemble import Ensemble, NoiseSource, Schedule

ERRORS = ("time step", "box", "grid")
_PILOT_SAMPLES = (16, 4)
_MOST_POINTS = (2**14, 2**19)
_MOST_STEPS = 20_000
_HARDEST_STEPS = 10**7
_WIDER, _DENSER = 1.25, 1.3


def calibration_layout(dimension: int, times: int) -> Layout:
    variables = {
        "grid": Variable(("task", "axis", "grid_field")),
        "shape": Variable(("task", "axis"), np.int64),
        "dt": Variable(("task",)),
        "errors": Variable(("task", "source", "time")),
    }
    sizes = {"task": 1, "axis": dimension, "grid_field": 3, "source": len(ERRORS), "time": times}
    return Layout("calibration", variables, sizes, {"task": 1})


def edge_mass(envelope: Envelope, grid: Grid) -> RealArray:
    """(2d,): the most probability seen at the ends of each position axis, then wavenumber axis."""
    rims = ((mass, 1 + len(mass) // 50) for _, mass in _marginals(envelope, grid))
    return np.array([mass[:rim].sum() + mass[-rim:].sum() for mass, rim in rims])


def _marginals(envelope: Envelope, grid: Grid) -> list[tuple[RealArray, RealArray]]:
    points = [axis.points for axis in grid] + [axis.wavenumbers for axis in grid]
    pairs = zip(points, map(np.nan_to_num, envelope.marginals), strict=True)
    return [(np.sort(values), mass[np.argsort(values)]) for values, mass in pairs]


def _wider(axis: Axis) -> Axis:
    extra = fast_size(_WIDER * axis.size) - axis.size
    return replace(axis, start=axis.start - extra // 2 * axis.step, size=axis.size + extra)


def _denser(axis: Axis) -> Axis:
    size = fast_size(_DENSER * axis.size)
    return replace(axis, step=axis.length / size, size=size)


@dataclass(frozen=True)
class Calibration:
    model: Model
    method: SplitStep
    times: RealArray
    tolerance: float

    def check_input(self) -> None:
        d = self.model.dimension
        if self.times[-1] / (self.method.dt or math.inf) > _HARDEST_STEPS:
            raise FieldError("dt", f"means over {_HARDEST_STEPS:,} steps; lengthen it")
        if self.method.box:
            box = for_each_axis(self.method.box, d, "box")
            for (low, high), (x, mass) in zip(box, self.model.initial.marginals, strict=False):
                if (outside := mass[(x < low) | (x > high)].sum()) > 0.05:
                    cure = "widen it, or leave it out"
                    raise FieldError(
                        "box", f"{outside:.0%} of the initial state lies outside; {cure}"
                    )
        points = math.prod(map(float, shape_of(self.first_grid)))
        if points > (2**22 if self.method.points else self._most_points):
            field = "points" if self.method.points else "max_points"
            raise FieldError(field, f"the grid would have {points:,.0f} points, over the limit")

    @property
    def _most_points(self) -> int:
        return self.method.max_points or _MOST_POINTS[self.model.dimension - 1]

    @property
    def _shortest_dt(self) -> float:
        return float(self.times[-1] / (self.method.max_steps or _MOST_STEPS))

    @property
    def _tail(self) -> float:
        return max(self.tolerance / 30, 3e-12, self.model.initial.error) ** 2

    @property
    def first_grid(self) -> Grid:
        return self._grid(self.model.initial.ranges(self._tail))

    @property
    def first_dt(self) -> float:
        duration = self.times[-1] or 1.0
        steps = 100 if self.model.potential.time_dependent else 16
        natural = min(0.1 / self.model.frequencies.max(), duration / steps)
        return self.method.dt or max(natural, self._shortest_dt)

    def _grid(self, ranges: RealArray) -> Grid:
        """A grid for (2d, 2) ranges, but for what the user has fixed."""
        d, method = self.model.dimension, self.method
        box = for_each_axis(method.box, d, "box") if method.box else ranges[:d]
        grid = tuple(Axis.covering(x, k) for x, k in zip(box, ranges[d:], strict=True))
        if not method.points:
            return grid
        sizes = for_each_axis(method.points, d, "points").tolist()
        return tuple(
            replace(a, step=a.length / n, size=n) for a, n in zip(grid, sizes, strict=True)
        )

    def _fits(self, grid: Grid) -> bool:
        return bool(self.method.points) or math.prod(shape_of(grid)) <= self._most_points

    def _pilot(
        self, grid: Grid, schedule: Schedule, source: NoiseSource, samples: int
    ) -> tuple[RealArray, Envelope]:
        """(times, *fine) densities."""
        ensemble = Ensemble(self.model, grid, schedule, source, self.tolerance)
        normals, envelope = source.normals(0, samples, (self.method.seed, 1000)), Envelope(grid)
        states = ensemble.evolve(normals, envelope)
        return np.array([fine_density(grid, kets, bras) for kets, bras in states]), envelope

    def explore(self) -> Grid:
        """Grow the box and the band until the state stays off their edges, then trim them."""
        model, d = self.model, self.model.dimension
        ranges = stretched(model.initial.ranges(self._tail), 1.5)
        free = np.repeat([not self.method.box, not self.method.points], d)
        if not self._fits(self._grid(ranges)):
            ranges = stretched(ranges, 1 / 1.5)
        while True:
            grid = self._grid(ranges)
            # A longer step would pump probability to high momenta that are not really reached.
            resonant = (
                2 * np.pi * model.epsilon / np.ptp(kinetic_energy(grid, model.mass, model.epsilon))
            )
            dt = self.method.dt or max(min(self.first_dt, 2 * resonant), self._shortest_dt)
            schedule = Schedule.of(self.times, dt)
            source = NoiseSource.of(model, replace(schedule, held=1 + schedule.steps // 100))
            envelope = self._pilot(grid, schedule, source, 4)[1]
            edges = edge_mass(envelope, grid) * free
            touched = edges > max(self._tail, edges.max() / 1e3, 1e-11 if source.noise else 0)
            grown = stretched(ranges, np.where(touched, 1.6, 1))
            if not touched.any() or not self._fits(self._grid(grown)):
                break
            ranges = grown
        found = [support(x, mass + 1e-300, self._tail) for x, mass in _marginals(envelope, grid)]
        trimmed = self._grid(np.array(found))
        return trimmed if self._fits(trimmed) else grid

    def _compare(self, grid: Grid, dt: float) -> RealArray:
        """(sources, times): each error, as the change that refining it makes."""
        schedule, samples = Schedule.of(self.times, dt), _PILOT_SAMPLES[len(grid) - 1]
        source = NoiseSource.of(self.model, schedule.halved())
        base, envelope = self._pilot(grid, schedule, source, samples)
        finer = self._pilot(grid, schedule.halved(), source, samples)[0]
        errors = [[4 / 3 * distance(*pair) for pair in zip(base, finer, strict=True)]]
        for change in (_wider, _denser):
            other = tuple(map(change, grid))
            densities, mine = self._pilot(other, schedule, source, samples)[0], base
            for along, (axis, target) in enumerate(zip(grid, other, strict=True), start=1):
                mine = resample(mine, axis.for_density(), along, target.for_density().points).real
            errors.append([distance(*pair) for pair in zip(mine, densities, strict=True)])
        edges = np.r_[0, edge_mass(envelope, grid).reshape(2, -1).max(axis=1)]
        return np.maximum(errors, np.outer(edges, self.times == self.times[-1]))

    def run(self) -> dict[str, Array]:
        share = self.tolerance * (0.4 if self.model.baths else 0.55)
        grid, dt = self.explore(), self.first_dt
        while True:
            errors = self._compare(grid, dt)
            step, box, band = np.nan_to_num(errors).max(axis=1) / share
            # One error that dwarfs the others spoils their measurement.
            least, chosen = max(1, max(step, box, band) / 10), (grid, dt)
            if step > least and not self.method.dt and dt > 1.1 * self._shortest_dt:
                dt = max(dt * max(0.9 / math.sqrt(step), 0.15), self._shortest_dt)
            larger = tuple(map(_wider, grid)) if box > least and not self.method.box else grid
            if self.method.points:
                pairs = zip(larger, grid, strict=True)
                larger = tuple(
                    replace(old, start=a.start, step=a.length / old.size) for a, old in pairs
                )
                larger = larger if band < box / 2 else grid
            elif band > least:
                larger = tuple(map(_denser, larger))
            grid = larger if self._fits(larger) else grid
            if (grid, dt) == chosen:
                found = {
                    "grid": pack_grid(grid),
                    "shape": shape_of(grid),
                    "dt": dt,
                    "errors": errors,
                }
                return {name: np.array(value) for name, value in found.items()}
