"""Points drawn from a density that is known on an even mesh."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, RealArray


@dataclass(frozen=True, eq=False)
class Cells:
    """A density that is constant in the cell around each point of a mesh."""

    first: RealArray
    """(d,): the first point."""
    spacing: RealArray
    heights: Array
    """(*mesh): the density is exp(−heights)."""

    @classmethod
    def of(cls, axes: Sequence[RealArray], heights: RealArray) -> "Cells":
        """Cut to where the heights are finite, since every chunk is sent a copy."""
        held = np.argwhere(np.isfinite(heights))
        low, high = held.min(axis=0), held.max(axis=0) + 1
        first = np.array([axis[index] for axis, index in zip(axes, low, strict=True)])
        spacing = np.array([axis[1] - axis[0] for axis in axes])
        return cls(first, spacing, heights[tuple(map(slice, low, high))].astype(np.float32))

    def draw(self, uniform: RealArray) -> tuple[RealArray, RealArray]:
        """(d, n) points and their cells' (n,) heights, from (n, d) uniform numbers.

        Each axis in turn is drawn by its inverse distribution, which keeps Sobol points even.
        """
        flat = self.heights.ravel().astype(float)
        below = np.r_[0, np.cumsum(np.exp(-flat))]
        start, stride, places = np.zeros(len(uniform), int), len(flat), []
        for numbers, size in zip(uniform.T, self.heights.shape, strict=True):
            target = below[start] + numbers * (below[start + stride] - below[start])
            stride //= size
            cell = np.clip((np.searchsorted(below, target) - 1 - start) // stride, 0, size - 1)
            start = start + cell * stride
            share = (target - below[start]) / (below[start + stride] - below[start] + 1e-300)
            places.append(cell + np.clip(share, 1e-6, 1 - 1e-6) - 0.5)
        return self.first[:, None] + self.spacing[:, None] * np.array(places), flat[start]

    def heights_at(self, points: RealArray) -> RealArray:
        """(n,), at (d, n) points; infinite beyond the mesh."""
        cells = np.rint((points.T - self.first) / self.spacing)
        is_inside = ((cells >= 0) & (cells < self.heights.shape)).all(axis=1)
        indices = np.where(is_inside, cells.T, 0).astype(int)
        return np.where(is_inside, self.heights[tuple(indices)], np.inf)
