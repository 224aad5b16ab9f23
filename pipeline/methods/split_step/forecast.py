"""What a run will need, from a few classical paths: its grid, its steps and its samples."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.grid.phase_space import Husimi, kronecker_points
from ...model.drive import Drive
from ...model.model import Model
from .ensemble import NoiseSource, Schedule

_PATHS, _STEPS, _NOISE_STEPS = 64, 300, 100
_RATE = 0.6  # of convergence, between that of random and of even points
_TURN = 0.25  # radians in a step


@dataclass(frozen=True)
class Forecast:
    """From undamped paths, followed for as much of the run as a few hundred steps cover."""

    model: Model
    times: RealArray
    positions: RealArray
    """(times, d, paths). A path stays where it met what its steps could not follow."""
    momenta: RealArray
    rate: float
    """How fast the forces change where the particle starts."""

    @classmethod
    def of(cls, model: Model) -> "Forecast":
        d, mass, x = model.dimension, model.mass[:, None], model.typical_points[:, :_PATHS]
        husimi, uniform = (
            Husimi.of(model.initial, 4 * model.length),
            kronecker_points(2 * d, _PATHS),
        )
        p = model.epsilon * husimi.sample(uniform, husimi.ranges(1e-4), power=1)[0].T[d:]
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
                alive &= np.abs(value - before[0] - work) < 0.05 * energy
                for edge in model.domain.edges:
                    alive &= edge.distance(moved) < 0
                x, p = np.where(alive, moved, x), np.where(alive, turned - dt / 2 * slope, p)
                positions.append(x)
                momenta.append(p)
        return cls(model, times, np.array(positions), np.array(momenta), rate)

    @property
    def ranges(self) -> RealArray:
        """(2d, 2): the positions and wavenumbers that most paths visit."""
        visited = np.concatenate([self.positions, self.momenta / self.model.epsilon], axis=1)
        ends = np.quantile(visited.min(axis=0), 0.1, 1), np.quantile(visited.max(axis=0), 0.9, 1)
        return np.stack(ends, axis=1)

    @property
    def points(self) -> float:
        """Fewer than any grid that holds the run."""
        return float(np.prod(np.diff(self.ranges))) / (2 * np.pi) ** self.model.dimension

    @property
    def is_hopeless(self) -> bool:
        """Whether the variance is sure to explode. Nearer to that, only samples can tell."""
        weight = self._variances[0]
        return weight > 6 or (weight > 0.5 and self.model.damping > 1.5)

    def error(self, samples: float) -> float:
        """Of the mean of so many samples. The constants are fitted to runs in wells."""
        weight, phase = self._variances
        # Past γt ≈ 0.6, a sample's weight also shifts its packet, which adds to its weight.
        growth = math.exp(min(1.3 * weight + (self.model.damping / 0.6) ** 4, 50))
        return 3e-3 * math.sqrt(4 * weight + phase / 8) * growth * (2048 / samples) ** _RATE

    def samples(self, error: float) -> float:
        """The inverse of `error`."""
        return (self.error(1) / error) ** (1 / _RATE)

    @cached_property
    def _variances(self) -> tuple[float, float]:
        """Of the logarithm of a sample's weight, and of the phase between two of its paths."""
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
