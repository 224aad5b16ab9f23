"""The saddle point and the wells of a reaction, and how far the potential is from harmonic there.

A model and its barrier go in. The wells are the deepest on each side, and a metastable one has
no product. Each has a weight: its partition function under the baths, which is the harmonic one
unless the well lies against a wall or has a flat bottom.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.special import logsumexp

from ....kernels.arrays import RealArray
from ....kernels.instanton.action import Field, FrictionKernel, PathAction
from ...errors import UnsuitableMethodError
from ...functions.function import Derivatives, Function
from ...model.landscape import Landscape
from ...model.model import Model
from ...model.potentials import DIFFERENCE_STEP, RelaxedPotential
from ...model.wells import StationaryPoint
from ...tasks.rate.barrier import Barrier

_HARMONIC = 1.5  # the factor by which V may differ from its parabola, one ground state's width away
_LEVEL_POINTS = 1500  # across a well that is not harmonic
_SHORTEST_WAVE = 3  # of those points in a thermal wavelength, under which that well is classical
_COLDEST_MESH = 30  # barrier over temperature, up to which a mesh resolves Boltzmann's weight
_LEAST_CURVATURE = 1e-3  # of a parabola that spans the barrier: with less, its top is flat


@dataclass(frozen=True, eq=False)
class ReactionWell:
    """One side of the barrier."""

    bottom: StationaryPoint
    end: float
    """The x up to which it is followed, away from the barrier."""
    is_harmonic: bool


class Reaction:
    """``wells`` has the reactant first."""

    def __init__(self, model: Model, barrier: Barrier) -> None:
        self._model, self._barrier = model, barrier
        self.potential = RelaxedPotential(model.potential, model.baths, model.domain.box)
        self._land = land = Landscape.over(model.steady.relaxed, barrier.box)
        x, profile = land.axes[0], land.profile
        if escape := barrier.escape:
            places, top = [int(profile.argmin())], -(escape.outward > 0) % len(x)
            ends = [x[-1 - top]]
        else:
            sides = x < barrier.dividing, x >= barrier.dividing
            places, ends = (
                [int(np.where(s, profile, np.inf).argmin()) for s in sides],
                [x[0], x[-1]],
            )
            top = places[0] + int(profile[places[0] : places[1] + 1].argmax())
        self._scale = np.minimum(model.length, np.diff(barrier.box)[:, 0] / 20)
        self.wells = [self._well(land.lowest_at(n), e) for n, e in zip(places, ends, strict=True)]
        self.saddle = self._saddle(land.lowest_at(top))
        self.frequency = math.sqrt(-self.saddle.squared_frequencies(model.mass)[0])
        """The bare one of the barrier."""
        self.action = PathAction(
            self._field(self.potential),
            [self._field(bath.coupling) for bath in model.baths],
            [FrictionKernel(bath.spectrum, self.frequency) for bath in model.baths],
            model.mass,
            model.epsilon,
        )

    def _field(self, function: Function) -> Field:
        return lambda points: function.derivatives(points, 0.0, DIFFERENCE_STEP * self._scale)

    def _well(self, seed: RealArray, end: float) -> ReactionWell:
        model, potential = self._model, self.potential
        bottom = StationaryPoint.minimum_near(model.steady.relaxed, seed, self._scale)
        squares, modes = np.linalg.eigh(bottom.hessian / np.sqrt(np.outer(model.mass, model.mass)))
        if squares[0] <= 0:
            return ReactionWell(bottom, end, False)
        widths = np.sqrt(model.epsilon / (2 * np.sqrt(squares)))
        moves = modes * widths / np.sqrt(model.mass)[:, None]
        rise = sum(potential(bottom.position[:, None] + sign * moves) for sign in (1, -1))
        ratios = (rise - 2 * bottom.energy) / (squares * widths**2)
        return ReactionWell(
            bottom, end, bool(np.all((ratios < _HARMONIC) & (ratios > 1 / _HARMONIC)))
        )

    def _saddle(self, seed: RealArray) -> StationaryPoint:
        saddle = StationaryPoint.saddle_near(self.potential, seed, self._scale)
        if saddle and saddle.energy > (well := self.higher_well.bottom).energy:
            way = self._model.mass @ (saddle.position - well.position) ** 2
            curvature = -saddle.squared_frequencies(self._model.mass)[0]
            is_near = abs(saddle.position[0] - seed[0]) < abs(well.position[0] - seed[0])
            if is_near and curvature * way > _LEAST_CURVATURE * (saddle.energy - well.energy):
                return saddle
        raise UnsuitableMethodError(
            "problem.potential",
            f"has no rounded saddle point near x = {seed[0]:.4g}, but a cusp, a flat top or no "
            "barrier, and the instanton needs one; smooth it, or use heom",
        )

    @property
    def higher_well(self) -> ReactionWell:
        """Where the orbit rests in the cold."""
        return max(self.wells, key=lambda well: well.bottom.energy)

    @property
    def height(self) -> float:
        """Of the barrier, from the higher well."""
        return self.saddle.energy - self.higher_well.bottom.energy

    def well_frequency(self, well: ReactionWell) -> float:
        """Of slow motion along x; or that of its first two levels, if it is not harmonic."""
        if well.is_harmonic:
            return float(np.linalg.inv(well.bottom.hessian)[0, 0] * self._model.mass[0]) ** -0.5
        energies = self._levels[self.wells.index(well)][0]
        return float(energies[1] - energies[0]) / self._model.epsilon

    def log_weight(self, well: ReactionWell, period: float, has_baths: bool = True) -> float:
        """As `PathAction.log_weight`. If the well is not harmonic, its own levels along x take the
        place of an oscillator's, and the baths act as on the oscillator with their first spacing.
        """
        action = self.action if has_baths else replace(self.action, couplings=[], kernels=[])
        point, model = well.bottom.position, self._model
        if well.is_harmonic:
            return action.log_weight(point, period)
        energies, heights, step = self._levels[self.wells.index(well)]
        beta, omega = period / model.epsilon, self.well_frequency(well)
        own = logsumexp(-beta * energies)
        if (
            wavelength := math.sqrt(period * model.epsilon / model.mass[0])
        ) < _SHORTEST_WAVE * step:
            own = logsumexp(-beta * heights) + math.log(step / wavelength / math.sqrt(2 * np.pi))
        hessian = well.bottom.hessian.copy()
        hessian[0], hessian[:, 0], hessian[0, 0] = 0, 0, model.mass[0] * omega**2

        def oscillator(path: RealArray) -> Derivatives:
            return np.zeros(1), 0 * path, hessian[..., None]

        damped = replace(action, potential=oscillator).log_weight(point, period)
        return float(own + damped + period * omega / 2 + math.log(-math.expm1(-period * omega)))

    @cached_property
    def _levels(self) -> dict[int, tuple[RealArray, RealArray, float]]:
        """For each well that is not harmonic: its levels along x, V on a grid, and its step."""
        found = {}
        for index, well in enumerate(self.wells):
            if not well.is_harmonic:
                x, step = np.linspace(
                    self.saddle.position[0], well.end, _LEVEL_POINTS, retstep=True
                )
                heights = self.potential([x[1:-1], *well.bottom.position[1:]])
                hop = self._model.epsilon**2 / (2 * self._model.mass[0] * step**2)
                energies = eigvalsh_tridiagonal(heights + 2 * hop, np.full(len(heights) - 1, -hop))
                found[index] = energies, heights, abs(float(step))
        return found

    def anharmonicity(self, exponent: float) -> float:
        """ln of the factor by which harmonic theory misses Smoluchowski's rate at this βV.

        That also shows a second well, a second barrier and a second valley, which it leaves out.
        """
        saddle, box, d = self.saddle, self._barrier.box.copy(), self._model.dimension
        heat = self.height / min(exponent, _COLDEST_MESH)
        top, bottoms = saddle.position[0], [well.bottom.position[0] for well in self.wells]

        def log_density(land: Landscape) -> RealArray:
            """Of Boltzmann's weight in each slice of x, over that of a harmonic well with det 1."""
            exponents = (-land.heights / heat).reshape(len(land.heights), -1)
            volume = math.log(land.volumes.flat[0]) - d / 2 * math.log(2 * np.pi * heat)
            return np.asarray(logsumexp(exponents, axis=1) + volume)

        def log_harmonic(point: StationaryPoint) -> float:
            return float(-point.energy / heat - np.linalg.slogdet(point.hessian)[1] / 2)

        x, slices = self._land.axes[0], log_density(self._land)
        of_wells = [
            abs(logsumexp(slices[(x - top) * (well.end - top) > 0]) - log_harmonic(well.bottom))
            for well in self.wells
            if well.is_harmonic
        ]
        box[0] = sorted(bottoms if len(bottoms) == 2 else [bottoms[0], 2 * top - bottoms[0]])
        if d > 1 and len(bottoms) == 1:  # a slanting valley goes on beyond the well's box
            box[1:] = np.sort(np.c_[box[1:], 2 * saddle.position[1:, None] - box[1:]])[:, [0, -1]]
        land = Landscape.over(self.potential, box.clip(*self.potential.box.T[:, :, None]))
        x, slices = land.axes[0], log_density(land)
        resistance = logsumexp(-slices) + math.log((x[1] - x[0]) ** 2 / (2 * np.pi * heat))
        bend = 1 / np.linalg.inv(saddle.hessian)[0, 0]
        return max(of_wells, default=0) + abs(resistance + log_harmonic(saddle) + math.log(-bend))
