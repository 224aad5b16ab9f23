"""The grid and the time scales of a steady state in phase space, from Boltzmann's distribution.

The distribution is taken at T*, and for the momenta at a temperature that counts the baths' own
fluctuations. A grid holds it down to exp(−L), where L is ln(1/tolerance) plus the barrier's
height over T: whatever a grid loses can cross a barrier, and must be rarer than a true crossing.
"""

import math
from functools import cached_property

import numpy as np

from .....kernels.arrays import Array, RealArray
from .....kernels.grid.axes import fast_size
from .....kernels.phase_space.grid import LAYER, PhaseGrid
from ....errors import UnsuitableMethodError
from ....functions.function import Function
from ....model.features import strongest_unseen
from ....model.landscape import Landscape
from ....model.model import Model
from .particle import PhaseParticle, require_linear

FINER, WIDER = 1.2, 1.25  # one step in the points along each axis, and in the energy held
_SPARE_FOLDS = 4.0, 2.0  # beyond ln(1/tolerance): for a state, whose tails count, and for a rate
_BEYOND_TAIL = 1.5  # deviations of p, which is enough where much of the tail may lie in the layer
_TUNNELLING = 1.5  # thermal wavelengths, by which a state reaches into a steep wall
_COLDEST = 40  # βεω, beyond which the momenta's spread no longer changes
_MATSUBARA = 600  # terms of that spread; the rest fall as 1/n²
_BROADENING = 0.05  # of ω, over which the friction is averaged
LONG_LIFE = 30  # times the estimate of the slowest decay's time, for a bound on it
ROUNDING_FOLDS = 30  # e-folds: with some steps' rounding, a float resolves no more


def unsuited(reason: str) -> UnsuitableMethodError:
    return UnsuitableMethodError(
        "method.representation",
        f"heom finds no steady state in phase space, since {reason}; use the eigenbasis, or auto",
    )


class SteadyOutline:
    """Of the ``model``'s equilibrium. Its rate is sought too, if a barrier's ``top`` is given.

    Making one refuses a state that phase space cannot hold or resolve.
    """

    frame = 0.0
    """As for `PhaseSystem`."""

    def __init__(self, model: Model, tolerance: float, top: float | None = None) -> None:
        require_linear(model)
        if any(bath.spectrum.lines.size for bath in model.baths):
            raise unsuited("a bath has discrete modes")
        if model.domain:
            raise unsuited("the particle reaches a boundary")
        self.model, self.steady, self._top = model, model.steady, top
        self._own_folds = _SPARE_FOLDS[top is not None] - math.log(tolerance)
        self._boxes: dict[int, RealArray] = {}
        steady, ceiling = self.steady, self._own_folds * self.steady.temperature
        land = self._land = Landscape.over(steady.relaxed, self._below(2 * ceiling + self._rise))
        with np.errstate(all="ignore"):
            bends = [
                np.gradient(np.gradient(land.heights, x, axis=n), x, axis=n) / steady.mass[n]
                for n, x in enumerate(land.axes)
            ]
        self._bends = np.nan_to_num(bends, nan=0, posinf=0, neginf=0)
        """(d, *mesh): V″/m along each axis."""
        self.peaks, self._prominences = land.barriers(steady.temperature)
        """Where the barriers are on the mesh, and how high above the higher well."""
        self.climb = max(self._rise, self._prominences.max(initial=0)) * min(steady.beta, 1e100)
        """The highest barrier that counts, over T."""
        self.folds = self._own_folds + self.climb
        """L."""
        self._require_suited()

    @property
    def _rise(self) -> float:
        return 0.0 if self._top is None else max(self._top - self.steady.floor, 0.0)

    def _below(self, depth: float) -> RealArray:
        steady = self.steady
        return steady.scan().box_below(min(depth, steady.ceiling - steady.floor))

    def _require_suited(self) -> None:
        steady = self.steady
        if self.climb and self._is_below_crossover():
            raise unsuited("it is so cold that the particle tunnels through a barrier")
        if self.folds > ROUNDING_FOLDS:
            raise unsuited("crossings of the barrier are so rare that rounding would hide them")
        if steady.ceiling - steady.floor < self._energy(1):
            raise unsuited("the particle would leave its well")
        if self.model.dimension > 1 and len(list(steady.wells(steady.temperature))) > 1:
            raise unsuited("the potential has several wells in two dimensions")
        if np.linalg.matrix_rank(self.directions) < self.model.dimension:
            raise unsuited("some axis has no bath of its own")
        unseen = strongest_unseen(self.model.features(self._land.box), self._steps)
        if unseen and unseen.strength > self.model.tolerance / 2:
            raise unsuited("the potential has a feature that is narrower than the grid's steps")

    def _is_below_crossover(self) -> bool:
        """Whether ν² + νγ̂(ν) < ω_b² at the first Matsubara frequency."""
        land, steady = self._land, self.steady
        top = max([land.floor + self._rise, *land.profile[self.peaks]])
        rate = 2 * np.pi / min(steady.beta, 1e100) / steady.epsilon
        bend = -self._bends[0][land.heights <= top + steady.temperature].min()
        return bool(rate**2 + rate * self.friction(np.array([rate]))[0, 0].real < bend)

    def is_even(self, centre: float) -> bool:
        """Whether the potential is its own mirror image about x = ``centre``."""
        land = self._land
        mirrored = self.steady.relaxed([2 * centre - land.axes[0]])
        return bool(np.abs(mirrored - land.heights).max() < 1e-9 * self.steady.temperature)

    # The scales

    @cached_property
    def directions(self) -> RealArray:
        """(B, d): each bath's ∇F."""
        return PhaseParticle(self.model, 0.0).directions

    def friction(self, z: Array) -> Array:
        """(d, len(z)): the Laplace transform γ̂ of the friction along each axis."""
        kernels = np.array([bath.spectrum.laplace(z + 0j)[0] for bath in self.model.baths])
        return 2 * self.model.epsilon * (self.directions**2 / self.model.mass).T @ kernels

    @cached_property
    def frequencies(self) -> RealArray:
        """(d,): of the oscillator whose state would need as fine a grid."""
        land, axes = self._land, tuple(range(1, self.model.dimension + 1))
        left = np.maximum(1 - (land.heights - land.floor) / self._energy(0), 0)
        return np.sqrt((np.abs(self._bends) * left).max(axis=axes))

    @property
    def soft(self) -> RealArray:
        """(d,): the frequencies that are typical of the motion."""
        return np.minimum(self.frequencies, self.model.frequencies)

    @cached_property
    def spreads(self) -> RealArray:
        return self._spreads_at(self.frequencies)

    def _spreads_at(self, frequencies: RealArray) -> RealArray:
        """(d,): √⟨p²⟩ of an oscillator, as a sum over the Matsubara frequencies ν."""
        steady, squares = self.steady, frequencies[:, None] ** 2
        beta = min(steady.beta, _COLDEST / steady.quantum)
        rates = 2 * np.pi / beta / steady.epsilon * np.arange(1, _MATSUBARA)
        stiffness = squares + rates * self.friction(rates).real
        return np.sqrt(steady.mass / beta * (1 + 2 * (stiffness / (stiffness + rates**2)).sum(1)))

    @cached_property
    def relaxation(self) -> float:
        """The rate at which a well relaxes: γ/2, or if it is overdamped ω²/γ."""
        soft = self.soft
        weak = np.diag(self.friction(self.frequencies * (_BROADENING + 1j))).real / 2
        strong = soft**2 / np.diag(self.friction(_BROADENING * soft)).real
        return float(np.minimum(weak, strong).min())

    @property
    def life(self) -> float:
        """A high estimate of the slowest decay's time. Tunnelling only shortens it."""
        hop = np.exp(self.steady.beta * self._prominences).max(initial=1)
        return float(LONG_LIFE * (1 + len(self.peaks)) ** 2 * hop / self.relaxation)

    # The grid

    def _energy(self, widenings: int) -> float:
        """That it holds, above the floor."""
        return (self.climb + self._own_folds * WIDER ** (2 * widenings)) * self.steady.temperature

    def reach(self, widenings: int) -> float:
        """Of the momenta, in deviations. Any more than is needed makes a cut hierarchy grow."""
        tail = math.sqrt(2 * self.folds)
        return min(tail / (1 - LAYER), tail + _BEYOND_TAIL) * WIDER ** (widenings / 2)

    def speeds(self, widenings: int) -> RealArray:
        """(d,): where the layer in p begins, in the `frame`."""
        return (1 - LAYER) * self.reach(widenings) * self.spreads / self.model.mass

    def box(self, widenings: int) -> RealArray:
        """(d, 2)."""
        margins = _TUNNELLING * self.model.epsilon / self.spreads
        return self._below(self._energy(widenings)) + np.outer(margins, [-1, 1])

    @property
    def _steps(self) -> RealArray:
        """(2d,): of the first grid. The spectra fall to exp(−L) by its last k and its layer."""
        widths = np.sqrt(self.steady.temperature / self.model.mass) / self.frequencies
        return np.pi / math.sqrt(2 * self.folds) * np.r_[0.9 * widths, (1 - LAYER) * self.spreads]

    def grid(self, refinements: int, widenings: int) -> PhaseGrid:
        if widenings not in self._boxes:  # a scan is slow, and forecasts ask often
            self._boxes[widenings] = self.box(widenings)
        momenta = np.outer(self.reach(widenings) * self.spreads, [-1, 1])
        ranges = np.r_[self._boxes[widenings], momenta]
        return self._over(ranges, np.diff(ranges)[:, 0] / self._steps, refinements)

    def _over(self, ranges: RealArray, least_sizes: RealArray, refinements: int) -> PhaseGrid:
        sizes = list(map(fast_size, least_sizes))
        for _ in range(refinements):
            sizes = [fast_size(FINER * size) for size in sizes]
        return PhaseGrid.over(ranges, tuple(sizes), self.model.epsilon)

    def heights(self, grid: PhaseGrid) -> RealArray:
        """(*x): above the floor."""
        return self.steady.relaxed(grid.positions) - self.steady.floor

    def potential(self, widenings: int) -> Function:
        return self.steady.relaxed

    def sink(self, grid: PhaseGrid, widenings: int) -> RealArray | None:
        return None
