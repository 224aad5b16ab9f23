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
from ....model.potentials import Repeated
from .particle import PhaseCouplings, require_no_walls

FINER, WIDER = 1.2, 1.25  # one step in the points along each axis, and in the energy held
_SPARE_FOLDS = 4.0, 2.0  # beyond ln(1/tolerance): for a state, whose tails count, and for a rate
_BEYOND_TAIL = 1.5  # deviations of p, which is enough where much of the tail may lie in the layer
_TUNNELLING = 1.5  # thermal wavelengths, by which a state reaches into a steep wall
_COLDEST = 40  # βεω, beyond which the momenta's spread no longer changes
_MATSUBARA = 600  # terms of that spread; the rest fall as 1/n²
_BROADENING = 0.05  # of ω, over which the friction is averaged
_LEAST_SLOPE = 0.2  # of a coupling's typical one: the slowest decay then keeps within its bound
_ROUND = 1.5  # radians of a ring that a thermal particle passes, for each of ω
_ROUND_POINTS = 64  # of a ring, for means over it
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
        require_no_walls(model)
        if any(bath.spectrum.lines.size for bath in model.baths):
            raise unsuited("a bath has discrete modes")
        if model.domain.edges:
            raise unsuited("the particle reaches an absorbing edge")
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
        if not self._is_damped():
            raise unsuited("some axis has no bath of its own, or none acts in a well or on a top")
        for n, ring in enumerate(self.model.domain.rings):
            coherence = (1 - LAYER) * np.pi * steady.epsilon / self._steps[self.model.dimension + n]
            if ring and coherence > ring[1] - ring[0]:
                raise unsuited("it is so cold that the particle is coherent all round the ring")
        unseen = strongest_unseen(self.model.features(self._land.box), self._steps)
        if unseen and unseen.strength > self.model.tolerance / 2:
            raise unsuited("the potential has a feature that is narrower than the grid's steps")

    def require_dephased(self) -> None:
        """Of the paths that part, and meet again after going round a ring in opposite ways.

        The grid leaves their interference out. Unlike the steady state, a response or a crossing
        may keep it for as long as the noise allows, which dephases at the rate Σ S(0) ⟨ΔF²⟩.
        """
        model, steady, rings = self.model, self.steady, self.model.domain.rings
        for n in (n for n, ring in enumerate(rings) if ring):
            points = np.repeat(steady.minimum[:, None], _ROUND_POINTS, axis=1)
            low, high = model.domain.box[n]
            points[n] = np.linspace(low, high, _ROUND_POINTS, endpoint=False)
            heights = steady.relaxed(points) - steady.floor
            if heights.max() > self._energy(0):
                continue
            speeds = np.sqrt(
                2 * (heights.max() - heights + _SPARE_FOLDS[1] * steady.temperature) / model.mass[n]
            )
            time, rate = (high - low) * np.mean(1 / speeds) / 2, 0.0
            for bath in model.baths:
                drag = bath.spectrum.laplace(np.array([1 / time + 0j]))[0][0].real
                rate += (
                    4 * drag / (bath.spectrum.beta * model.epsilon) * bath.coupling(points).var()
                )
            if rate * time < self._own_folds - _SPARE_FOLDS[self._top is not None]:
                raise unsuited("the particle stays coherent on its way round the ring")

    def _is_damped(self) -> bool:
        """Along every axis, wherever the particle may rest. If V and each F were even about such a
        point, the parity would be conserved, and the steady state would depend on the guess."""
        land, couplings = self._land, self.couplings
        points = self.steady.minimum[:, None]
        if couplings.curved:
            rises = np.sign(np.diff(land.profile))
            changes = np.flatnonzero(rises[1:] * rises[:-1] <= 0) + 1
            ends = [0] * bool(self.model.domain.rings[0])
            points = np.column_stack([points, *map(land.lowest_at, [*changes, *ends])])
        sizes = np.linalg.norm(couplings.typical, axis=1)[:, None, None] + 1e-300
        least = _LEAST_SLOPE if couplings.curved else 1e-12
        ranks = np.linalg.matrix_rank((couplings.slopes(points) / sizes).transpose(2, 0, 1), least)
        return bool(np.all(ranks == self.model.dimension))

    def _is_below_crossover(self) -> bool:
        """Whether ν² + νγ̂(ν) < ω_b² at the first Matsubara frequency."""
        land, steady = self._land, self.steady
        top = max([land.floor + self._rise, *land.profile[self.peaks]])
        rate = 2 * np.pi / min(steady.beta, 1e100) / steady.epsilon
        bend = -self._bends[0][land.heights <= top + steady.temperature].min()
        return bool(rate**2 + rate * self.friction(np.array([rate]))[0, 0].real < bend)

    def is_even(self, centre: float) -> bool:
        """Whether the problem is surely its own mirror image about x = ``centre``."""
        land = self._land
        if self.couplings.curved:
            return False
        mirrored = self.steady.relaxed([2 * centre - land.axes[0]])
        return bool(np.abs(mirrored - land.heights).max() < 1e-9 * self.steady.temperature)

    # The scales

    @cached_property
    def couplings(self) -> PhaseCouplings:
        return PhaseCouplings(self.model)

    @property
    def _turning(self) -> RealArray:
        """(d,): the angular velocity of a thermal particle, along any ring."""
        lengths = [ring[1] - ring[0] if ring else np.inf for ring in self.model.domain.rings]
        return 2 * np.pi * np.sqrt(self.steady.temperature / self.model.mass) / lengths

    def friction(self, z: Array) -> Array:
        """(d, len(z)): the Laplace transform γ̂ of the friction along each axis."""
        kernels = np.array([bath.spectrum.laplace(z + 0j)[0] for bath in self.model.baths])
        return 2 * self.model.epsilon * (self.couplings.typical**2 / self.model.mass).T @ kernels

    @cached_property
    def frequencies(self) -> RealArray:
        """(d,): of the oscillator whose state would need as fine a grid."""
        land, axes = self._land, tuple(range(1, self.model.dimension + 1))
        left = np.maximum(1 - (land.heights - land.floor) / self._energy(0), 0)
        bends = (np.abs(self._bends) * left).max(axis=axes)
        return np.maximum(np.sqrt(bends), _ROUND * self._turning)

    @property
    def soft(self) -> RealArray:
        """(d,): the frequencies that are typical of the motion."""
        return np.maximum(np.minimum(self.frequencies, self.model.frequencies), self._turning)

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
        box = self._below(self._energy(widenings)) + np.outer(margins, [-1, 1])
        return np.where(self.model.domain.where("periodic"), self.model.domain.box, box)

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
        return PhaseGrid.over(ranges, tuple(sizes), self.model.epsilon).within(self.model.domain)

    def heights(self, grid: PhaseGrid) -> RealArray:
        """(*x): above the floor."""
        return self.steady.relaxed(grid.positions) - self.steady.floor

    def potential(self, widenings: int) -> Function:
        return Repeated(self.steady.relaxed, self.model.domain)

    def sink(self, grid: PhaseGrid, widenings: int) -> RealArray | None:
        return None
