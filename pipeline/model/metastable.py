"""Wells behind a barrier, beyond which the potential falls, as a field makes of a Morse well."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from ...kernels.arrays import Array, RealArray

_SHALLOW = 0.01  # of the deepest well's depth: less is rounding, or a ripple
_RESOLVED = 0.5  # of a well's depth, the most that the mesh may rise next to its lowest point


def _escape_energies(heights: RealArray) -> RealArray:
    """For each point of a mesh, the least energy at which a path leads from it to the edge."""
    energies, inner = heights.copy(), (slice(1, -1),) * heights.ndim
    energies[inner] = np.inf
    while True:
        before = energies.copy()
        for axis in range(heights.ndim):
            for way in (1, -1):
                rows, floors = (
                    np.moveaxis(a[..., None], axis, 0)[::way] for a in (energies, heights)
                )
                for previous, row, floor in zip(rows, rows[1:], floors[1:], strict=False):
                    np.minimum(row, np.maximum(previous, floor), out=row)
        if np.array_equal(before, energies):
            return energies


@dataclass(frozen=True, eq=False)
class Basin:
    """The points of a mesh that are behind a barrier, and the energy of its top, ``rim``."""

    axes: Sequence[RealArray]
    inside: Array
    rim: float

    @classmethod
    def of(cls, axes: Sequence[RealArray], heights: RealArray) -> Self | None:
        """None, unless a barrier parts some well from lower ground at the edge of the mesh."""
        energies = _escape_energies(heights)
        is_held = np.isfinite(energies) & (energies > heights)
        depths = np.subtract(energies, heights, out=np.zeros_like(heights), where=is_held)
        # A coarse mesh breaks a slanting valley into pits, each of one point.
        is_resolved = ndimage.minimum_filter(depths, 3) > (1 - _RESOLVED) * depths
        if not is_resolved.any():
            return None
        deepest = np.where(is_resolved, depths, 0).argmax()
        if (rim := float(energies.flat[deepest])) <= energies.min():
            return None
        bottoms = is_resolved & (depths > _SHALLOW * depths.flat[deepest])
        return cls(axes, ndimage.binary_propagation(bottoms, mask=is_held), rim)

    def is_raised(self, points: Sequence[RealArray], values: RealArray, level: float) -> Array:
        """Where a potential with these ``values`` on a mesh is outside, and below ``level``."""
        pairs = zip(self.axes, points, strict=True)
        nearest = (
            np.interp(x, axis, np.arange(len(axis))).round().astype(int) for axis, x in pairs
        )
        return (values < level) & ~self._with_margin[*nearest]

    @cached_property
    def _with_margin(self) -> Array:
        """The basin ends between its last points and their neighbours."""
        return ndimage.maximum_filter(self.inside, 3)
