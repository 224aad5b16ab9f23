"""A potential's heights on a mesh, which can close in on what a scan of all scales only brushes."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...kernels.arrays import RealArray
from ..functions.function import Function
from .scan import widened

_POINTS = (8193, 385, 81)
_RESOLVED = 8  # points across a region
_ZOOMS = 8


def heights_in(potential: Function, box: RealArray) -> tuple[list[RealArray], RealArray]:
    """Even axes across a (d, 2) box, and the values on their mesh; infinite where undefined."""
    count = _POINTS[len(box) - 1]
    axes = [np.linspace(low, high, count if high > low else 1) for low, high in box]
    values = potential(np.meshgrid(*axes, indexing="ij", sparse=True))
    return axes, np.nan_to_num(values, nan=np.inf, posinf=np.inf)


@dataclass(frozen=True, eq=False)
class Landscape:
    potential: Function
    axes: Sequence[RealArray]
    heights: RealArray

    def _around(self, energy: float) -> tuple[RealArray, int]:
        """The box around all within ``energy`` of the floor, and its fewest points on an axis."""
        indices = np.argwhere(self.heights <= self.heights.min() + energy)
        ends = zip(self.axes, indices.min(axis=0), indices.max(axis=0), strict=True)
        box = [axis.take([low - 1, high + 1], mode="clip") for axis, low, high in ends]
        return np.array(box), int(np.ptp(indices, axis=0).min()) + 1

    def _within(self, box: RealArray) -> "Landscape":
        return Landscape(self.potential, *heights_in(self.potential, box))

    def box_below(self, energy: float) -> RealArray:
        """(d, 2): it holds all that is within ``energy`` of the floor."""
        view = self
        for _ in range(_ZOOMS):
            box, points = view._around(energy)
            if points >= _RESOLVED:
                break
            view = view._within(box)
        return box

    def zero_point(self, mass: RealArray, epsilon: float) -> float:
        """The energy above the floor under which Weyl's law counts half a level."""
        view = self
        for _ in range(_ZOOMS):
            box, points = view._around(energy := view._half_level(mass, epsilon))
            is_cut = view is not self and np.any(box == [axis[[0, -1]] for axis in view.axes])
            if points >= _RESOLVED and not is_cut:
                break
            view = view._within(widened(box, 2))
        return energy

    def _half_level(self, mass: RealArray, epsilon: float) -> float:
        d, excess = len(mass), (self.heights - self.heights.min()).ravel()
        volumes = reduce(np.multiply.outer, map(np.gradient, self.axes)).ravel()
        unit = math.sqrt(np.prod(mass / (2 * np.pi * epsilon**2))) / math.gamma(d / 2 + 1)
        low, high = -40.0, 40.0
        for _ in range(16):
            energy = math.exp(middle := (low + high) / 2)
            below = excess < energy
            if unit * volumes[below] @ (energy - excess[below]) ** (d / 2) < 0.5:
                low = middle
            else:
                high, excess, volumes = middle, excess[below], volumes[below]
        return math.exp(low)

    def lowest_on_faces(self) -> float:
        """The least height on the mesh's faces, even in a valley that passes between its points."""
        lowest = math.inf
        for axis, end in itertools.product(range(len(self.axes)), ([0], [-1])):
            axes = [each[end] if n == axis else each for n, each in enumerate(self.axes)]
            face = Landscape(self.potential, axes, self.heights.take(end, axis))
            for _ in range(_ZOOMS):
                index = np.unravel_index(face.heights.argmin(), face.heights.shape)
                lowest, ends = min(lowest, face.heights[index]), zip(face.axes, index, strict=True)
                face = self._within(
                    np.array([a.take([i - 3, i + 3], mode="clip") for a, i in ends])
                )
        return float(lowest)
