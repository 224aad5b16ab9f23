"""What a run will need, from a few classical paths: its grid, its steps and its samples.

The paths are undamped, and start spread like the initial state. A grid needs a point for each 2π of
the area in (x, k) that they visit. The noise along them has two variances: W of the logarithm of a
sample's weight, 2 Im ∫ v F dt, and Φ of the phase between two paths, Re ∫ u ΔF dt. The error of N
samples is then

    scale × √(W + phase × Φ) × exp(growth × W + (γt / damping)⁴) × (2048 / N)^rate

A pilot cannot replace that: the weights are log-normal, so a few samples miss the rare ones that
carry the variance. ``python -m benchmarks fit_split_step`` fits the constants again.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import Grid, shape_of
from ....kernels.grid.phase_space import Husimi, kronecker_points
from ...errors import FieldError, UnsuitableMethodError
from ...model.drive import Drive
from ...model.features import INSET, require_no_pit
from ...model.model import Model
from .ensemble import NoiseSource, Schedule
from .grid_search import resolving_steps
from .preparation import SplitSetup

_PATHS, _STEPS, _NOISE_STEPS = 64, 300, 100  # which take some tens of milliseconds
_TURN = 0.25  # radians in a step
_STRAYS = 0.1  # of the paths, which may go further on each side and not count
_ENERGY_ERROR = 0.05  # in one step, relative to the kinetic energy, at which a path is lost
_RAY = np.geomspace(0.01, 1000, 200)  # in packet widths, along which a lost path is followed


class NoiseFit(NamedTuple):
    """The constants of the sampling error, as fitted to runs in wells."""

    scale: float = 6e-3
    phase: float = 1 / 32
    growth: float = 1.3
    damping: float = 0.6
    """The γt past which a sample's weight also shifts its packet, which adds to its weight."""
    rate: float = 0.6
    """Between the 1/2 of random points and the 1 of even ones."""


FITTED = NoiseFit()


@dataclass(frozen=True)
class PathForecast:
    """From paths in Verlet steps, for as much of the run as a few hundred steps cover."""

    model: Model
    times: RealArray
    positions: RealArray
    """(times, d, paths). A path stays where it met what its steps could not follow."""
    momenta: RealArray
    lost_at: RealArray
    """(paths,): when that was, or infinity."""
    rate: float
    """How fast the forces change where the particle starts."""

    @classmethod
    def of(cls, model: Model) -> "PathForecast":
        d, mass, x = model.dimension, model.mass[:, None], model.typical_points[:, :_PATHS]
        husimi = Husimi.of(model.initial, 4 * model.length)  # wide, and so sharp in momentum
        points = husimi.sample(kronecker_points(2 * d, _PATHS), husimi.ranges(1e-4), power=1)[0]
        p, lost_at = model.epsilon * points.T[d:], np.full(_PATHS, np.inf)
        with np.errstate(all="ignore"):
            value, slope, bend = model.forces(x, 0.0)
            curvature = np.median(np.nan_to_num(np.abs(np.diagonal(bend))), axis=0) / model.mass
            rate = max(math.sqrt(curvature.max()), 1 / model.drive.timescale)
            dt = min(_TURN / (rate or 1e-300), model.duration / 50)
            times = dt * np.arange(min(round(model.duration / (dt or 1)), _STEPS) + 1)
            positions, momenta, alive = [x], [p], np.ones(_PATHS, bool)
            for time in times[1:]:
                middle = p - dt / 2 * slope
                moved, turned = model.domain.bounced(x + dt * middle / mass, middle)
                before = model.forces(x, time) if model.potential.time_dependent else (value, slope)
                value, slope, _ = model.forces(moved, time)
                work = np.sum((moved - x) * (before[1] + slope), axis=0) / 2
                energy = np.sum((p**2 + middle**2) / mass, axis=0)
                is_followed = np.abs(value - before[0] - work) < _ENERGY_ERROR * energy
                lost_at[alive & ~is_followed] = time
                alive &= is_followed
                for edge in model.domain.edges:
                    alive &= edge.distance(moved) < 0
                x, p = np.where(alive, moved, x), np.where(alive, turned - dt / 2 * slope, p)
                positions.append(x)
                momenta.append(p)
        return cls(model, times, np.array(positions), np.array(momenta), lost_at, rate)

    @cached_property
    def ranges(self) -> RealArray:
        """(2d, 2): the positions and wavenumbers that most paths visit."""
        visited = np.concatenate([self.positions, self.momenta / self.model.epsilon], axis=1)
        low, high = visited.min(axis=0), visited.max(axis=0)
        return np.c_[np.quantile(low, _STRAYS, axis=1), np.quantile(high, 1 - _STRAYS, axis=1)]

    def grid(self, setup: SplitSetup) -> Grid:
        """About the one that will be found: the paths' ranges, with the initial state's tails."""
        initial = self.model.initial.ranges(setup.tail)
        ends = np.c_[initial, self.ranges + np.diff(initial) / 3 * [-1, 1]]
        ranges = np.c_[ends.min(axis=1), ends.max(axis=1)]
        return setup.grid_for(ranges, resolving_steps(setup, setup.grid_for(ranges)))

    def require_budget(self, setup: SplitSetup) -> None:
        """Refuse a run that the budget of steps or of points is far too small for."""
        method, model, duration = setup.method, self.model, setup.times[-1]
        visited = self.ranges[: model.dimension] + np.outer(model.length, [-1, 1])
        visited = model.domain.within(visited, INSET)
        require_no_pit(model.potential, visited, model.drive.moments, model.breakpoints)
        rate = max(self.rate, model.frequencies.max() / 30)  # a free packet spreads, but slowly
        if setup.shortest_dt * rate > 1 and not (method.dt or method.max_steps):
            raise UnsuitableMethodError(
                "method.max_steps",
                f"t = {duration:g} takes over {10 * duration * rate:.0e} steps, and split-step may "
                f"take {setup.most_steps:,}. Raise that, end sooner, or use the method auto",
            )
        if method.box:
            return
        points = np.prod(np.diff(self.ranges)) / (2 * np.pi) ** model.dimension
        # The user's own points get a warning, unless they are absurdly few.
        room = (
            30 * math.prod(shape_of(setup.first_grid)) if method.points else 2 * setup.most_points
        )
        if points > room:
            raise UnsuitableMethodError(
                "method.points" if method.points else "method.max_points",
                f"at epsilon = {model.epsilon:g}, a grid needs over {points:.0e} "
                f"points to follow the particle to t = {duration:g}. Allow more, end sooner, or "
                "use the method inchworm, langevin or auto, which need no such grid",
            )
        if np.isfinite(self.lost_at).mean() > _STRAYS and self._runaways(room).mean() > _STRAYS:
            raise FieldError(
                model.potential.field,
                f"falls so steeply that the particle runs away before t = {duration:g}, and no "
                "grid can follow it. Make it bounded below, shorten the run, or let what leaves "
                "be taken by an absorbing boundary",
            )

    def _runaways(self, points: float) -> Array:
        """(paths,): which go downhill from where they were lost, and outrun a grid in time.

        Steps cannot follow such a fall, but along a straight line the energy gives the speed.
        """
        model, mass = self.model, self.model.mass[:, None, None]
        x, p = self.positions[-1][..., None], self.momenta[-1][..., None]
        runs_away = np.full(_PATHS, not model.potential.domain)  # a table ends
        # A drive may hold the particle back, so the fall must be there at all times.
        for time in np.unique(np.r_[0, model.drive.moments]) if runs_away.any() else ():
            with np.errstate(all="ignore"):
                heading = p / mass / np.linalg.norm(p / mass, axis=0)
                lengths = np.r_[0, _RAY] * model.length.max()
                ray = x + np.nan_to_num(heading) * lengths
                heights = model.forces(ray.reshape(len(x), -1), time)[0].reshape(_PATHS, -1)
                kinetic = np.sum(p**2 / mass, axis=0) / 2 + heights[:, :1] - heights[:, 1:]
                inertia = np.sum(mass * heading**2, axis=0)
                speeds = np.sqrt(2 * kinetic / inertia)
                arrivals = self.lost_at[:, None] + np.cumsum(np.diff(lengths) / speeds, axis=1)
                low, high = model.domain.box.T[..., None, None]
                goes_on = ((low < ray) & (ray < high)).all(axis=0)[:, 1:]
                goes_on &= (np.diff(heights) < 0) & (arrivals < model.duration)
                areas = lengths[1:] * inertia * speeds / model.epsilon
            runs_away &= (goes_on.cumprod(axis=1) & (areas > 2 * np.pi * points)).any(axis=1)
        return runs_away

    @property
    def is_hopeless(self) -> bool:
        """Whether the variance is sure to explode: `error` is then over 1 at any budget. Nearer to
        that, only samples can tell."""
        weight = self.variances[0]
        return weight > 6 or (weight > 0.5 and self.model.damping > 1.5)

    def error(self, samples: float, fit: NoiseFit = FITTED) -> float:
        """Of the mean of so many samples."""
        weight, phase = self.variances
        growth = math.exp(min(fit.growth * weight + (self.model.damping / fit.damping) ** 4, 50))
        spread = fit.scale * math.sqrt(weight + fit.phase * phase)
        return spread * growth * (2048 / samples) ** fit.rate

    def samples(self, error: float) -> float:
        """The inverse of `error`."""
        return (self.error(1) / error) ** (1 / FITTED.rate)

    @cached_property
    def variances(self) -> tuple[float, float]:
        """W and Φ. Beyond the time that the paths cover, both grow in proportion to it."""
        model, end = self.model, self.times[-1]
        if not (model.baths and end):
            return 0.0, 0.0
        every = math.ceil(len(self.times) / _NOISE_STEPS)
        steps = (len(self.times) - 1) // every
        schedule = Schedule.of(self.times[[steps * every]], every * self.times[1], steps, Drive())
        source, points = NoiseSource.of(model, schedule), self.positions[::every][1 : steps + 1]
        assert source.noise
        paths = np.array([bath.coupling(points.swapaxes(0, 1)) for bath in model.baths])
        paths = np.nan_to_num(paths - source.levels[:, None, None], posinf=0, neginf=0)
        weight = np.tensordot(2 * source.noise.v.imag, paths, 2)
        phase = np.tensordot(source.noise.u.real, paths - paths.mean(axis=2, keepdims=True), 2)
        scale = model.duration / schedule.edges[-1] / _PATHS
        return float(scale * np.sum(weight**2)), float(scale * np.sum(phase**2))
