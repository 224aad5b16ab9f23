"""What the stages of a split-step run share: budgets, first guesses, pilots and the cost of steps.

A model and the user's options go in. Whatever the user has fixed is honoured here, so that the
stages can ask for any grid or step, and get a `Discretisation` that is allowed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ....kernels.arrays import IndexArray, RealArray
from ....kernels.grid.axes import Grid, box_of, kinetic_energy, mesh, shape_of, with_steps
from ....kernels.split_step.boxes import denser
from ....kernels.split_step.splitting import Envelope
from ...errors import FieldError, UnsuitableMethodError
from ...model.absorbers import first_margins
from ...model.features import longest_steps
from ...model.model import Model
from ...model.sampling import finite, in_time
from ...spec.fields import for_each_axis
from .ensemble import NoiseSource, Schedule, WaveEnsemble, can_drift_exactly
from .options import MOST_GRID_POINTS, SplitStep

PILOT_SAMPLES = (16, 4)  # by dimension; they share their noise, so a few show the discretisation
FEWEST_STEPS = 16  # in a run, lest halving them miss the same motion twice
_PROBES = 12  # output times at which pilots are compared
_MOST_POINTS = (2**14, 2**19)  # the default budgets, at which one sample takes minutes
_MOST_STEPS, _MOST_ABSORBING_STEPS = 20_000, 10**6
_HARDEST_STEPS = 10**7  # even of the user's own dt
_MOST_OUTSIDE = 0.05  # of the initial state, beyond which the user's box is taken for a slip
_TURN = 0.1  # radians of the particle's motion in the first step
_RESONANCE = 5.0  # radians of the highest kinetic energy in a step: safely below 2π
_SECONDS_PER_VALUE = 2e-8  # of one point of one wave function, for one step
_SECONDS_PER_STEP = 3e-5  # of Python, however small the grid
_STEPS_PER_OUTPUT = 10  # measuring the moments costs as much as these


@dataclass(frozen=True)
class Discretisation:
    """A grid, a time step, and the most steps over which the noise is drawn."""

    grid: Grid
    dt: float
    noise_steps: int = 200
    """Factorising the noise costs their cube, so it may be held over several time steps."""

    @property
    def options(self) -> dict[str, Any]:
        box, points = box_of(self.grid).tolist(), list(shape_of(self.grid))
        return {"dt": self.dt, "box": box, "points": points}


@dataclass(frozen=True)
class SplitSetup:
    """One request, as every stage and every task of it sees it."""

    model: Model
    method: SplitStep
    times: RealArray
    tolerance: float

    def check_input(self) -> None:
        if self.times[-1] / (self.method.dt or math.inf) > _HARDEST_STEPS:
            raise FieldError("dt", f"means over {_HARDEST_STEPS:,} steps; lengthen it")
        if self.method.box:
            box = for_each_axis(self.method.box, self.model.dimension, "box")
            cure = "widen it, or leave it out"
            if (outside := self.model.probability_beyond(box)) > _MOST_OUTSIDE:
                reason = f"{min(outside, 1):.0%} of the initial state lies outside"
                raise FieldError("box", f"{reason}; {cure}")
            for edge in self.model.domain.edges:
                if not edge.distance(box[:, edge.side]) > 0:
                    reason = f"must reach beyond the edge {edge.name}, to hold the absorber"
                    raise FieldError("box", f"{reason}; {cure}")
        points = math.prod(map(float, shape_of(self.first_grid)))
        if points > (MOST_GRID_POINTS if self.method.points else self.most_points):
            field = "points" if self.method.points else "max_points"
            reason = f"the grid would have {points:,.0f} points, over the limit"
            raise (FieldError if self.method.points else UnsuitableMethodError)(field, reason)

    @property
    def is_noisy(self) -> bool:
        return bool(self.model.baths and self.times[-1])

    @property
    def most_points(self) -> int:
        return self.method.max_points or _MOST_POINTS[self.model.dimension - 1]

    @property
    def most_steps(self) -> int:
        usual = _MOST_ABSORBING_STEPS if self.model.domain.edges else _MOST_STEPS
        return self.method.max_steps or usual

    @property
    def shortest_dt(self) -> float:
        return float(self.times[-1] / self.most_steps)

    def fits(self, grid: Grid) -> bool:
        return bool(self.method.points) or math.prod(shape_of(grid)) <= self.most_points

    @property
    def tail(self) -> float:
        """The probability that a grid may cut off. It interferes, so its amplitude counts."""
        return max(self.tolerance / 5, 3e-12, self.model.initial.error) ** 2

    @cached_property
    def first_grid(self) -> Grid:
        """Just enough for the initial state."""
        return self.grid_for(self.model.initial.ranges(self.tail))

    @property
    def first_dt(self) -> float:
        # Where the drift is exact, the steps need follow only the noise.
        turn = _TURN * (1 + can_drift_exactly(self.model, self.first_grid))
        natural = min(
            turn / self.model.frequencies.max(),
            (self.times[-1] or 1.0) / FEWEST_STEPS,
            self.model.drive.timescale / 2,
        )
        return self.method.dt or max(float(natural), self.shortest_dt)

    def grid_for(self, ranges: RealArray, steps: RealArray | float = math.inf) -> Grid:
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

    def has_jumps(self, grid: Grid) -> bool:
        """Whether sampling the potential on this grid has to average over any."""
        potential, moments = self.model.on(self.model.potential, grid), self.model.drive.moments
        heights = in_time(potential, grid, moments)
        return any(
            (finite(potential, grid, heights(time)) != potential(mesh(grid), time)).any()
            for time in moments
        )

    def below_resonance(self, grid: Grid, dt: float) -> float:
        """Steps act as a drive, which lifts probability by the energy 2πε/dt if the grid has it."""
        model = self.model
        energies = np.ptp(kinetic_energy(grid, model.mass, model.epsilon))
        longest = float(_RESONANCE * model.epsilon / energies)
        return self.method.dt or max(min(dt, longest), self.shortest_dt)

    def safe_dt(self, grid: Grid, dt: float) -> float:
        """At most ``dt``. Only a sharp potential couples to the steps' resonance; but a long step
        would also carry a fast wave over an absorber."""
        model = self.model
        steps = longest_steps(model.features(box_of(grid)), len(grid), self.tolerance)
        is_sharp = (steps < model.length / 3).any() or self.has_jumps(grid)
        if (is_sharp and not can_drift_exactly(model, grid)) or model.domain.edges:
            # The denser grid, by which this one's error is measured, must be safe too.
            return self.below_resonance(tuple(map(denser, grid)), dt)
        return dt

    def schedule(self, choice: Discretisation) -> Schedule:
        return Schedule.of(self.times, choice.dt, choice.noise_steps, self.model.drive)

    def ensemble(
        self, choice: Discretisation, finer: Schedule | None = None, rounding: float = 0.0
    ) -> WaveEnsemble:
        """Its noise may be drawn on a ``finer`` schedule, and its rounding errors be that large."""
        schedule, is_exact = self.schedule(choice), can_drift_exactly(self.model, choice.grid)
        source = NoiseSource.of(self.model, finer or schedule)
        return WaveEnsemble(self.model, choice.grid, schedule, source, is_exact, rounding)

    @property
    def probes(self) -> IndexArray:
        """The output times at which errors are measured."""
        return np.unique(np.linspace(0, len(self.times) - 1, _PROBES).round().astype(int))

    def pilot(
        self, ensemble: WaveEnsemble, envelope: Envelope | None = None, pairs: int = 0
    ) -> Iterator[tuple[Any, ...]]:
        """`WaveEnsemble.evolve` to the probes, for a few samples or for antithetic ``pairs`` of
        them. They are the same each time, and are none of those that give the result."""
        schedule = replace(ensemble.schedule, stops=ensemble.schedule.stops[self.probes])
        count = pairs or PILOT_SAMPLES[self.model.dimension - 1]
        normals = ensemble.source.normals(0, count, (self.method.seed, 1000))
        normals = np.r_[normals, -normals] if pairs else normals
        return replace(ensemble, schedule=schedule).evolve(normals, envelope)

    def seconds(self, choice: Discretisation, samples: float) -> float:
        """The core-time of so many samples. With noise, each is a ket and a bra."""
        waves = samples * (1 + self.is_noisy) * self.model.initial.components
        steps = self.times[-1] / choice.dt + _STEPS_PER_OUTPUT * len(self.times)
        values = waves * math.prod(shape_of(choice.grid))
        return float(steps * (_SECONDS_PER_VALUE * values + _SECONDS_PER_STEP))
