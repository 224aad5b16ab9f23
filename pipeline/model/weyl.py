"""How many levels a potential has below an energy, before any is computed. By Weyl's law,

    N(E) = ∫ dᵈx (E − V)₊^{d/2} × √(Π m/2πε²) / Γ(d/2 + 1),

which is the volume of phase space in units of (2πε)ᵈ. The nth level lies near N = n − 1/2, which is
exact for an oscillator in one dimension. The counts size grids and bases; they are never results.
"""

import math

import numpy as np

from ...kernels.arrays import RealArray
from ...kernels.grid.domain import Domain
from .landscape import Landscape

_LOG_RANGE, _BISECTIONS = 40.0, 16  # energies from e⁻⁴⁰ to e⁴⁰ above the floor, to 0.1%


class WeylCount:
    """The levels of the potential that ``land`` shows, which keep off the walls of a ``domain``."""

    def __init__(
        self, land: Landscape, mass: RealArray, epsilon: float, domain: Domain | None = None
    ) -> None:
        self.land, self._power, heights = land, len(mass) / 2, land.heights
        # Langer's term: a wave keeps off a wall, even where the potential falls to −∞ there.
        for axis, side in np.argwhere(domain.where("wall")) if domain else ():
            gaps = land.mesh[axis] - land.limits[axis, side]
            heights = heights + epsilon**2 / (8 * mass[axis] * gaps**2)
        self.floor = float(heights.min())
        unit = math.sqrt(np.prod(mass / (2 * np.pi * epsilon**2))) / math.gamma(self._power + 1)
        with np.errstate(all="ignore"):
            self._excess, self._weights = (
                (heights - self.floor).ravel(),
                unit * land.volumes.ravel(),
            )

    def levels_below(self, energy: float) -> float:
        """N(E)."""
        return self._count(energy - self.floor, self._excess, self._weights)

    def energy_below(self, levels: float) -> float:
        """Just under the highest of so many levels, so that it stays below any continuum."""
        return self.floor + self.excitation(levels)

    def excitation(self, levels: float) -> float:
        """`energy_below`, measured from the floor."""
        low, high, excess, weights = -_LOG_RANGE, _LOG_RANGE, self._excess, self._weights
        for _ in range(_BISECTIONS):
            energy = math.exp(middle := (low + high) / 2)
            if self._count(energy, excess, weights) < levels - 0.5:
                low = middle
            else:  # higher points will never count again
                high, excess, weights = middle, excess[excess < energy], weights[excess < energy]
        return math.exp(low)

    def _count(self, energy: float, excess: RealArray, weights: RealArray) -> float:
        allowed = excess < energy
        return float(weights[allowed] @ (energy - excess[allowed]) ** self._power)


def zero_point_energy(land: Landscape, mass: RealArray, epsilon: float) -> float:
    """The energy above the floor at which N = 1/2, on a mesh that resolves the ground state."""
    return land.resolving(lambda view: WeylCount(view, mass, epsilon).excitation(1))[1]
