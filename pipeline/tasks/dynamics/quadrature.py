"""Means ∫ f ρ dx / ∫ ρ dx of a density on a solver's grid, over the range of each axis.

On an open axis the density dies out, and the plain sum over the grid converges spectrally. At a
ring's end or an absorbing edge it need not vanish, so an axis with ends is resampled for a
midpoint rule with corrected end weights.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.grid.axes import Grid, at_points, box_of, marginal, upsample
from ....kernels.grid.domain import Domain
from ...functions.function import Function

_NEGLIGIBLE = 1e-10  # of the largest mass, where an undefined function is ignored
_BOUNDED = (4, 2, 1)  # the least refinement of an axis with an end
_END_WEIGHTS = 1 + np.array([2, -3, 1]) / 24  # of the midpoint rule, which then has order 4


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Points along each axis, and the probability at each point of their mesh."""

    points: list[RealArray]
    masses: RealArray

    @classmethod
    def of(cls, density: RealArray, grid: Grid, domain: Domain, factor: int = 1) -> "Quadrature":
        """``factor`` refines the grid, for functions that may jump."""
        points, weights, box = [], [], domain.within(box_of(grid))
        for along, (axis, (low, high)) in enumerate(zip(grid, box, strict=True)):
            if np.isinf(domain.box[along]).all():
                density = upsample(density, axis, along, factor).real if factor > 1 else density
                points.append(axis.refined(factor).points)
                weights.append(np.full(len(points[-1]), axis.step / factor))
                continue
            parts = max(factor, _BOUNDED[len(grid) - 1]) * math.ceil((high - low) / axis.step + 6)
            step = (high - low) / parts
            points.append(low + step * np.arange(0.5, parts))
            weights.append(step * np.r_[_END_WEIGHTS, np.ones(parts - 6), _END_WEIGHTS[::-1]])
            density = at_points(density, axis, along, points[-1]).real
        return cls(points, density * reduce(np.multiply.outer, weights))

    def moments(self, position: int) -> tuple[float, float]:
        """The mean and the variance along an axis."""
        x, masses = self.points[position], marginal(self.masses, position) / self.masses.sum()
        return masses @ x, masses @ (x - masses @ x) ** 2

    def mean(self, function: Function, time: float) -> float:
        values = function(np.meshgrid(*self.points, indexing="ij", sparse=True), time)
        counted = np.isfinite(values) | (np.abs(self.masses) > _NEGLIGIBLE * self.masses.max())
        return float(values[counted] @ self.masses[counted] / self.masses.sum())
