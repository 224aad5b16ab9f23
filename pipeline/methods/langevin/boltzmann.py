"""A start that is already close to equilibrium, since waiting may never bring it there.

Each well gets its thermal population. In a well, positions are drawn from Boltzmann's distribution
and stretched to the covariance of a damped quantum oscillator, which also gives the momenta and the
baths' variables that go with them. That is exact in a harmonic well, and in the classical limit.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.special import ndtri

from ....kernels.arrays import RealArray
from ....kernels.langevin.memory import BathMemory, stationary_factor
from ....kernels.langevin.oscillator import matrix_root
from ...functions.function import Function
from .wells import ThermalWell


@dataclass(frozen=True, eq=False)
class Boltzmann:
    """Stands in the place of an initial Wigner function."""

    potential: Function
    wells: tuple[ThermalWell, ...]
    populations: RealArray
    beta: float
    epsilon: float
    error = 0.0
    candidates = 1

    def draw(self, uniform: RealArray, rng: np.random.Generator) -> tuple[RealArray, RealArray]:
        """(2d, n) points at each well's own temperature, and (n,) weights near 1."""
        d, below = uniform.shape[1] // 2, np.r_[0, np.cumsum(self.populations)]
        points, weights = ndtri(uniform.T), np.empty(len(uniform))
        chosen = np.searchsorted(below[1:-1], uniform[:, 0])
        for index in np.unique(chosen):
            well, own = self.wells[index], chosen == index
            numbers = uniform[own, :d]
            numbers[:, 0] = (numbers[:, 0] - below[index]) / self.populations[index]
            positions, heights = well.cells.draw(numbers)
            exponents = heights - (self.potential(positions) - well.floor) / well.temperature
            points[:d, own], weights[own] = positions, np.nan_to_num(np.exp(exponents), posinf=0)
            points[d:, own] *= np.sqrt(well.soft.mass * well.temperature)[:, None]
        return points, weights

    def correlated(
        self, points: RealArray, variables: RealArray, memories: Sequence[BathMemory]
    ) -> tuple[RealArray, RealArray]:
        """What drawn points, and the (ΣK, n) variables of baths on their own, become together."""
        d, state = len(points) // 2, np.r_[points, variables]
        chosen = np.argmin([well.cells.heights_at(points[:d]) for well in self.wells], axis=0)
        for index in np.unique(chosen):
            well, own = self.wells[index], chosen == index
            centre = np.r_[well.mean, np.zeros(len(state) - d)][:, None]
            before, after = self._roots(well, memories)
            normals = solve_triangular(before, state[:, own] - centre, lower=True)
            state[:, own] = centre + after @ normals
        return state[: 2 * d], state[2 * d :]

    def _roots(
        self, well: ThermalWell, memories: Sequence[BathMemory]
    ) -> tuple[RealArray, RealArray]:
        """Of the covariance as drawn, and as wanted. They are alike if the two are."""
        oscillator, d = well.soft, len(well.mean)
        before = block_diag(
            np.linalg.cholesky(well.temperature * np.linalg.inv(oscillator.hessian)),
            np.diag(np.sqrt(well.temperature * oscillator.mass)),
            *(stationary_factor([memory]) for memory in memories),
        )
        left = oscillator.covariance(memories, self.beta, self.epsilon)
        after = np.zeros_like(left)
        # A block Cholesky factor, in the order x, p, baths. Each diagonal block is the root that is
        # nearest to the one as drawn, so that a skewed distribution is stretched, and not turned.
        for part in (slice(d), slice(d, 2 * d), slice(2 * d, None)):
            own = before[part, part]
            half = solve_triangular(own, left[part, part], lower=True)
            root = own @ matrix_root(solve_triangular(own, half.T, lower=True))
            after[part, part] = root
            if part.stop:
                rest = slice(part.stop, None)
                after[rest, part] = np.linalg.solve(root, left[part, rest]).T
                left = left - after[:, part] @ after[:, part].T
        return before, after
