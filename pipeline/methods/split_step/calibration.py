"""The choice of box, grid and time step, from a few samples run again and again.

Two runs share their noise, so their difference shows the discretisation and not the sampling.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array, IndexArray, RealArray
from ....kernels.grid.axes import (
    Grid,
    box_of,
    kinetic_energy,
    mesh,
    shape_of,
    support,
    transferred,
    with_steps,
)
from ....kernels.grid.domain import Domain
from ....kernels.grid.moments import fine_density
from ....kernels.split_step.splitting import Envelope
from ...errors import FieldError, UnsuitableMethodError
from ...model.absorbers import first_margins
from ...model.features import INSET, Feature, longest_steps, require_no_pit, strongest_unseen
from ...model.model import Model
from ...model.sampling import finite, in_time
from ...model.scan import widened
from ...spec.fields import for_each_axis
from ...storage.array_group import ArrayGroup, Layout, Variable
from ...tasks.dynamics.state import distance, grid_fields, pack_grid, unpack_grid
from .boxes import (
    denser,
    edge_mass,
    error_has_grown,
    sorted_marginals,
    unit_sum,
    wider,
    with_wider_absorber,
)
from .ensemble import Ensemble, NoiseSource, Schedule, can_drift_exactly
from .forecast import Forecast
from .options import SplitStep

ERRORS = ("time step", "noise step", "box", "grid", "absorber")
_NOISE_STEPS = (200, 800)  # at first and at most; factorising the noise costs their cube
_PROBES = 12
_PILOT_SAMPLES = (16, 4)
# A shorter step also refines each sample's noise. That change vanishes in the mean, but in a few
# samples it can hide the step's error. Antithetic pairs cancel most of it.
_STEP_PAIRS = (32, 4)
_FEW_SAMPLES = 64  # a run of no more is cheaper than those pairs, and its own noise dwarfs theirs
_MOST_POINTS = (2**14, 2**19)
_MOST_STEPS, _MOST_ABSORBING_STEPS = 20_000, 10**6
_HARDEST_STEPS = 10**7
_GLARING = 0.3  # the strength of an unseen feature that leaves the result meaningless
_WILD = 20  # a pilot's ∫|density|, past which no resolution can help


def calibration_layout(domain: Domain, times: int) -> Layout:
    variables = {
        "grid": Variable(("task", "axis", "grid_field")),
        "shape": Variable(("task", "axis"), np.int64),
        "dt": Variable(("task",)),
        "noise_steps": Variable(("task",), np.int64),
        "errors": Variable(("task", "source", "time")),
    }
    sizes = {"task": 1, "axis": len(domain.ends), "grid_field": grid_fields(domain)}
    sizes |= {"source": len(ERRORS), "time": times}
    return Layout("calibration", variables, sizes, {"task": 1})


@dataclass(frozen=True)
class Discretisation:
    """A grid, a time step, and the most steps over which the noise is drawn."""

    grid: Grid
    dt: float
    noise_steps: int = _NOISE_STEPS[0]

    @classmethod
    def stored_in(cls, group: ArrayGroup) -> "Discretisation":
        grid = unpack_grid(group.read("grid")[0], group.read("shape")[0].tolist())
        return cls(grid, float(group.read("dt")[0]), int(group.read("noise_steps")[0]))


class _Pilot(NamedTuple):
    """At each probe, a density on a grid, and what has been absorbed."""

    grid: Grid
    densities: RealArray
    absorbed: list[RealArray | None]

    def distances(self, other: "_Pilot", domain: Domain) -> list[float]:
        mine = self.densities
        for along, (axis, target) in enumerate(zip(self.grid, other.grid, strict=True), start=1):
            mine = mine if axis == target else transferred(mine, axis, along, target, False).real
        both = zip(mine, self.absorbed, other.densities, other.absorbed, strict=True)
        return [
            distance(domain.shares(other.grid, a, b), domain.shares(other.grid, c, d))
            for a, b, c, d in both
        ]


@dataclass(frozen=True)
class Calibration:
    """Finds a `Discretisation` that meets the tolerance, and measures its errors."""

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
            for edge in self.model.domain.edges:
                if not edge.distance(box[:, edge.side]) > 0:
                    reason = f"must reach beyond the edge {edge.name}, to hold the absorber"
                    raise FieldError("box", f"{reason}; widen it, or leave it out")
        points = math.prod(map(float, shape_of(self.first_grid)))
        if points > (2**22 if self.method.points else self._most_points):
            field = "points" if self.method.points else "max_points"
            reason = f"the grid would have {points:,.0f} points, over the limit"
            raise (FieldError if self.method.points else UnsuitableMethodError)(field, reason)

    def require_reach(self, forecast: Forecast) -> None:
        """Refuse a run that the budget of steps or of points is far too small for."""
        method, model, duration = self.method, self.model, self.times[-1]
        visited = forecast.ranges[: model.dimension] + np.outer(model.length, [-1, 1])
        visited = model.domain.within(visited, INSET)
        require_no_pit(model.potential, visited, model.drive.moments, model.breakpoints)
        rate = max(forecast.rate, self.model.frequencies.max() / 30)
        if self._shortest_dt * rate > 1 and not (method.dt or method.max_steps):
            raise UnsuitableMethodError(
                "method.max_steps",
                f"t = {duration:g} takes over {10 * duration * rate:.0e} steps, and split-step may "
                f"take {self._most_steps:,}. Raise that, end sooner, or use the method auto",
            )
        room = 30 * math.prod(shape_of(self.first_grid)) if method.points else 2 * self._most_points
        if forecast.points > room and not method.box:
            raise UnsuitableMethodError(
                "method.points" if method.points else "method.max_points",
                f"at epsilon = {self.model.epsilon:g}, a grid needs over {forecast.points:.0e} "
                f"points to follow the particle to t = {duration:g}. Allow more, end sooner, or "
                "use the method inchworm, langevin or auto, which need no such grid",
            )

    def unseen(self, grid: Grid) -> Feature | None:
        """The strongest feature that may lie between the points of a grid."""
        return strongest_unseen(self.model.features(box_of(grid)), [axis.step for axis in grid])

    def require_sight(self, grid: Grid) -> None:
        """Refuse a grid that misses a strong feature, unless it is the user's own choice."""
        if (feature := self.unseen(grid)) and feature.strength > _GLARING:
            model, box = self.model, self.model.domain.within(box_of(grid), INSET)
            require_no_pit(model.potential, box, model.drive.moments, model.breakpoints)
            if not self.method.points:
                raise UnsuitableMethodError(
                    "method.max_points",
                    f"{feature}, which {self._most_points:,} points cannot resolve. Raise that, or "
                    "widen the feature: a thin barrier acts through its area alone",
                )

    @property
    def _most_points(self) -> int:
        return self.method.max_points or _MOST_POINTS[self.model.dimension - 1]

    @property
    def _most_steps(self) -> int:
        usual = _MOST_ABSORBING_STEPS if self.model.domain.edges else _MOST_STEPS
        return self.method.max_steps or usual

    @property
    def _shortest_dt(self) -> float:
        return float(self.times[-1] / self._most_steps)

    @property
    def _tail(self) -> float:
        return max(self.tolerance / 5, 3e-12, self.model.initial.error) ** 2

    @property
    def first_grid(self) -> Grid:
        return self._grid(self.model.initial.ranges(self._tail))

    @property
    def first_dt(self) -> float:
        duration = self.times[-1] or 1.0
        turn = 0.2 if can_drift_exactly(self.model, self.first_grid) else 0.1
        natural = min(
            turn / self.model.frequencies.max(), duration / 16, self.model.drive.timescale / 2
        )
        return self.method.dt or max(natural, self._shortest_dt)

    def schedule(self, choice: Discretisation) -> Schedule:
        return Schedule.of(self.times, choice.dt, choice.noise_steps, self.model.drive)

    def _grid(self, ranges: RealArray, steps: RealArray | float = math.inf) -> Grid:
        """A grid for (2d, 2) ranges with at most ``steps``, but for what the user has fixed."""
        d, method = self.model.dimension, self.method
        domain, box = self.model.domain, ranges[:d]
        if method.box:
            box = for_each_axis(method.box, d, "box")
        elif domain.edges:
            box = domain.with_margins(box, self._margins)
        box = np.where(domain.where("periodic"), domain.box, box)
        grid = domain.covering(np.concatenate([box, with_steps(ranges, steps)[d:]]))
        if not method.points:
            return grid
        sizes = for_each_axis(method.points, d, "points").tolist()
        return tuple(
            replace(a, step=a.length / n, size=n) for a, n in zip(grid, sizes, strict=True)
        )

    @cached_property
    def _margins(self) -> RealArray:
        return first_margins(self.model)

    @property
    def _probes(self) -> IndexArray:
        """The output times at which errors are measured."""
        return np.unique(np.linspace(0, len(self.times) - 1, _PROBES).round().astype(int))

    def _fits(self, grid: Grid) -> bool:
        return bool(self.method.points) or math.prod(shape_of(grid)) <= self._most_points

    def _pilot(
        self, ensemble: Ensemble, envelope: Envelope | None = None, is_paired: bool = False
    ) -> _Pilot:
        """From a few samples, or antithetic pairs of them, that are the same each time."""
        schedule, grid = ensemble.schedule, ensemble.grid
        ensemble = replace(ensemble, schedule=replace(schedule, stops=schedule.stops[self._probes]))
        count = (_STEP_PAIRS if is_paired else _PILOT_SAMPLES)[len(grid) - 1]
        normals = ensemble.source.normals(0, count, (self.method.seed, 1000))
        normals = np.r_[normals, -normals] if is_paired else normals
        densities, absorbed = [], []
        for kets, bras, taken in ensemble.evolve(normals, envelope):
            densities.append(fine_density(grid, kets, bras))
            absorbed.append(None if taken is None else taken.sum(axis=0))
        return _Pilot(tuple(axis.for_density() for axis in grid), np.array(densities), absorbed)

    def explore(self) -> Grid:
        """A grid that holds the run, and that sees the features in its box if the budget allows."""
        d, steps = self.model.dimension, np.full(self.model.dimension, math.inf)
        while True:
            grid = self._holding(steps)
            features, ranges = self.model.features(box_of(grid)), np.tile(box_of(grid), (2, 1))
            ranges[d:] = [[0, 1e-9]]
            for least in np.geomspace(self.tolerance / 2, _GLARING, 6):
                needed = np.minimum(steps, longest_steps(features, d, least))
                if self._fits(self._grid(ranges, needed)):
                    break
            else:
                return grid
            is_seen = (needed >= np.minimum(steps, [axis.step for axis in grid])).all()
            if is_seen or self.method.points:
                return grid
            steps = needed

    def _holding(self, steps: RealArray) -> Grid:
        """Grow the box and the band until the state stays off their edges, then trim them."""
        free = np.repeat([not self.method.box, not self.method.points], self.model.dimension)
        ranges = with_steps(widened(self.model.initial.ranges(self._tail), 1.5), steps)
        grid = self._grid(ranges) if self._fits(self._grid(ranges)) else self.first_grid
        if not free.any():
            return grid
        envelope, domain = self._envelope(grid), self.model.domain

        def tail(grid: Grid) -> float:
            # A jump gives the momenta a long tail, which hardly leaves the jump.
            return self._tail * (30 if self._has_jumps(grid) else 1)

        while (edges := edge_mass(envelope, grid, domain) * free).max() > 10 * tail(grid):
            growth = 1.7 if edges.max() > 1e-3 else 1.25
            # Wrapping round one axis smears the others, so only the worst are believed.
            ranges = widened(ranges, np.where(edges > edges.max() / 3, growth, 1))
            if not self._fits(larger := self._grid(ranges)):
                break
            seen = self._envelope(larger)
            if error_has_grown(edges.max(), (edge_mass(seen, larger, domain) * free).max()):
                break
            grid, envelope = larger, seen
        if not np.isfinite(edges).all():
            return grid
        found = [support(x, mass, tail(grid)) for x, mass in sorted_marginals(envelope, grid)]
        # Other samples of the noise reach further than the few that were followed.
        trimmed = self._grid(widened(np.array(found), 1.04 if self.model.baths else 1), steps)
        return trimmed if self._fits(trimmed) else grid

    def _below_resonance(self, grid: Grid, dt: float) -> float:
        """Steps act as a drive, which lifts probability by 2πε/dt if the grid has room."""
        model = self.model
        longest = 5 * model.epsilon / np.ptp(kinetic_energy(grid, model.mass, model.epsilon))
        return self.method.dt or max(min(dt, float(longest)), self._shortest_dt)

    def _has_jumps(self, grid: Grid) -> bool:
        potential, moments = self.model.on(self.model.potential, grid), self.model.drive.moments
        heights = in_time(potential, grid, moments)
        return any(
            (finite(potential, grid, heights(time)) != potential(mesh(grid), time)).any()
            for time in moments
        )

    def _choice(self, grid: Grid, dt: float, noise_steps: int = _NOISE_STEPS[0]) -> Discretisation:
        """Only what is sharp couples to those energies, and the denser grid must be safe too."""
        steps = longest_steps(self.model.features(box_of(grid)), len(grid), self.tolerance)
        is_sharp = (steps < self.model.length / 3).any() or self._has_jumps(grid)
        # A long step would also carry a fast wave over an absorber.
        if (is_sharp and not can_drift_exactly(self.model, grid)) or self.model.domain.edges:
            dt = self._below_resonance(tuple(map(denser, grid)), dt)
        return Discretisation(grid, dt, noise_steps)

    def _envelope(self, grid: Grid) -> Envelope:
        is_exact, dt = can_drift_exactly(self.model, grid), self.first_dt
        loses = bool(self.model.domain.edges)
        is_long = is_exact and not loses
        dt = (self.method.dt or 1.5 * dt) if is_long else self._below_resonance(grid, dt)
        schedule, envelope = self.schedule(Discretisation(grid, dt)), Envelope(grid, loses)
        source = NoiseSource.of(self.model, schedule)
        self._pilot(Ensemble(self.model, grid, schedule, source, is_exact), envelope)
        return envelope

    def _compare(self, choice: Discretisation) -> RealArray:
        """(sources, probes): each error, as the change that refining it makes; NaN if hopeless."""
        grid, domain, schedule = choice.grid, self.model.domain, self.schedule(choice)
        envelope = Envelope(grid, bool(domain.edges))
        shorter, noisier = schedule.halved(), schedule
        if schedule.held > 1 and self.model.baths:
            shorter = replace(shorter, held=2 * schedule.held)
            noisier = replace(schedule, held=schedule.held // 2)
        source = NoiseSource.of(self.model, shorter if noisier is schedule else noisier)
        ensemble = Ensemble(self.model, grid, schedule, source, can_drift_exactly(self.model, grid))
        base = self._pilot(ensemble, envelope)
        if not max(np.abs(each).sum() for each in base.densities) < _WILD * unit_sum(grid):
            return np.full((len(ERRORS), len(self._probes)), np.nan)
        is_paired = bool(source.noise) and (self.method.samples or math.inf) > _FEW_SAMPLES
        coarse, errors = self._pilot(ensemble, is_paired=True) if is_paired else base, []
        for each in (shorter, noisier):
            changed = replace(ensemble, schedule=each)
            finer = coarse if each is schedule else self._pilot(changed, is_paired=is_paired)
            errors.append(4 / 3 * np.array(coarse.distances(finer, domain)))
        others = [
            wider(grid, domain),
            tuple(map(denser, grid)),
            with_wider_absorber(grid, self.model),
        ]
        for other, factor in zip(others, (1, 1 + domain.has("wall") / 2, 1.5), strict=True):
            changed = replace(ensemble, grid=other, trusted=grid)
            finer = base if other == grid else self._pilot(changed)
            errors.append(factor * np.array(base.distances(finer, domain)))
        edges = np.r_[0, 0, edge_mass(envelope, grid, domain).reshape(2, -1).max(axis=1), 0]
        return np.maximum(errors, np.outer(edges, self._probes == self._probes[-1]))

    def _refined(self, choice: Discretisation, errors: RealArray) -> Discretisation:
        share = self.tolerance * (0.4 if self.model.baths else 0.55)
        step, noise, box, band, absorber = errors.max(axis=1) / share
        # One error that dwarfs the others spoils their measurement.
        least = max(1, errors.max() / share / 5)
        grid, dt, noise_steps = choice.grid, choice.dt, choice.noise_steps
        if step > least and not self.method.dt and dt > 1.1 * self._shortest_dt:
            dt = max(dt * max(0.9 / math.sqrt(step), 0.15), self._shortest_dt)
        if noise > least:
            noise_steps = min(2 * noise_steps, _NOISE_STEPS[1])
        larger = wider(grid, self.model.domain) if box > least and not self.method.box else grid
        if absorber > least and not self.method.box:
            larger, box = with_wider_absorber(larger, self.model), max(box, absorber)
        if self.method.points:
            pairs = zip(larger, grid, strict=True)
            thinned = tuple(
                replace(old, start=a.start, step=a.length / old.size) for a, old in pairs
            )
            larger = thinned if band < box / 2 else grid
        elif band > least:
            larger = tuple(map(denser, larger))
        return self._choice(larger if self._fits(larger) else grid, dt, noise_steps)

    def run(self) -> dict[str, Array]:
        choice = self._choice(self.explore(), self.first_dt)
        errors = np.full((len(ERRORS), len(self._probes)), np.nan)
        feature = None if self.method.points else self.unseen(choice.grid)
        if not (feature and feature.strength > _GLARING):  # or the solver will refuse the grid
            errors = self._compare(choice)
        while np.isfinite(errors).all() and (refined := self._refined(choice, errors)) != choice:
            found = self._compare(refined)
            if error_has_grown(errors.max(), found.max()):
                break
            choice, errors = refined, found
        every = np.arange(len(self.times))
        before = np.searchsorted(self._probes, every, side="right") - 1
        errors = np.maximum(errors[:, before], errors[:, np.searchsorted(self._probes, every)])
        values = {"grid": pack_grid(choice.grid, self.model.domain), "shape": shape_of(choice.grid)}
        values |= {"errors": errors, "dt": choice.dt, "noise_steps": choice.noise_steps}
        return {name: np.array(value) for name, value in values.items()}
