"""A function's values on a mesh: an even one over a box, or one that looks on all scales at once.

Users give no hint of where a well or a packet lies, or of its size. So the first look is along

    x = a sinh(u),  with u evenly spaced and a about half the width √ε of a typical packet,

whose step is a small part of a near the origin, and a small part of |x| far from it. What that
mesh only brushes is then looked at again on an even mesh. Boxes are (d, 2) throughout.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np

from ...kernels.arrays import Array, RealArray
from ..functions.function import Function

# By dimension. Each mesh has at most two million points, which take some tens of milliseconds.
_SCAN_POINTS = (40_000, 800, 120)
_EVEN_POINTS = (8193, 385, 81)
_EXTENT = (1e5, 1e4, 1e3)  # of a scan, which makes its steps 0.07%, 3% and 14% of |x|


@dataclass(frozen=True, eq=False)
class Scan:
    """``values`` of a ``function`` at t = 0, on the mesh of some ``axes``."""

    function: Function
    axes: Sequence[RealArray]
    values: Array
    limits: RealArray
    """The box to which the particle is restricted; infinite at an open end."""

    @classmethod
    def everywhere(cls, function: Function, epsilon: float, limits: RealArray) -> Self:
        """On all scales, or over a table's rows. One point lies just beyond each finite limit,
        where the function is not called and the value is NaN."""
        d, width = len(limits), np.sqrt(epsilon)
        count, inner = _SCAN_POINTS[d - 1], 0.5 * min(width, 1)
        last = np.arcsinh(_EXTENT[d - 1] * max(width, 1) / inner)
        axes = [inner * np.sinh(np.linspace(-last, last, count))] * d
        if is_table := bool(function.domain):
            axes = [np.linspace(low, high, count) for low, high in function.domain or ()]
        axes = [_within(x, ends, is_table) for x, ends in zip(axes, limits, strict=True)]
        pairs = list(zip(axes, limits, strict=True))
        inside = [x.clip(*x[[1, -2]]) if np.isfinite(ends).any() else x for x, ends in pairs]
        values = function(np.meshgrid(*inside, indexing="ij", sparse=True))
        for along, (x, (low, high)) in enumerate(pairs):
            np.moveaxis(values, along, 0)[(x < low) | (x > high)] = np.nan
        return cls(function, axes, values, limits)

    @classmethod
    def over(cls, function: Function, box: RealArray, count: int = 0) -> Self:
        """With ``count`` even points along each axis of a box; by default, a fine mesh."""
        count = count or _EVEN_POINTS[len(box) - 1]
        axes = [np.linspace(low, high, count if high > low else 1) for low, high in box]
        values = function(np.meshgrid(*axes, indexing="ij", sparse=True))
        return cls(function, axes, values, unlimited(len(box)))

    @property
    def mesh(self) -> list[RealArray]:
        """The axes, shaped to broadcast against each other."""
        return list(np.meshgrid(*self.axes, indexing="ij", sparse=True))

    @property
    def box(self) -> RealArray:
        return np.array([axis[[0, -1]] for axis in self.axes])

    @property
    def volumes(self) -> RealArray:
        """(*mesh): the space that each point stands for."""
        return reduce(np.multiply.outer, map(np.gradient, self.axes))

    def points(self, flat: Array | int) -> RealArray:
        """(d, …) positions, from flat indices."""
        indices = np.unravel_index(flat, self.values.shape)
        return np.array([axis[index] for axis, index in zip(self.axes, indices, strict=True)])

    def nearest(self, points: Sequence[RealArray] | RealArray) -> tuple[Array, ...]:
        """The index along each axis of the mesh's points that are nearest to (d, …) positions."""
        pairs = zip(self.axes, points, strict=True)
        return tuple(np.interp(x, a, np.arange(len(a))).round().astype(int) for a, x in pairs)

    def hull(self, inside: Array, margin: int = 1) -> RealArray:
        """The smallest box with all points of a mask, and ``margin`` more at each end."""
        indices = np.argwhere(inside)
        ends = np.c_[indices.min(axis=0) - margin, indices.max(axis=0) + margin]
        box = [axis.take(each, mode="clip") for axis, each in zip(self.axes, ends, strict=True)]
        return clipped(np.array(box), self.limits)


def _within(points: Array, ends: RealArray, is_table: bool) -> Array:
    """Half of the points stay, and half spread over the range, or out from its one end."""
    low, high = ends
    if not (is_finite := np.isfinite(ends)).any():
        return points
    if is_finite.all() or is_table:
        first, last = np.where(is_finite, ends, points[[0, -1]])
        others = np.linspace(first, last, len(points) // 2)
    else:
        others = ends[is_finite] + points
    joined = np.r_[points[::2], others]
    # A point on either side of each end, as near to it as rounding allows, marks the wall.
    gap = max(1e-6 * np.diff(others).min(), 16 * np.spacing(np.abs(ends[is_finite]).max()))
    joined = np.unique(joined[(joined > low + 9 * gap) & (joined < high - 9 * gap)])
    # Where the two sets nearly coincide, one point goes. The finer of them says what is near.
    steps = np.fmin(*(np.interp(joined, x, np.gradient(x)) for x in (points, others)))
    joined = joined[np.diff(joined, prepend=-np.inf) > 1e-3 * steps]
    return np.sort(np.r_[joined, ends[is_finite] - gap, ends[is_finite] + gap])


def unlimited(dimension: int) -> RealArray:
    """The box that is the whole of space."""
    return np.tile([-np.inf, np.inf], (dimension, 1))


def clipped(box: RealArray, limits: RealArray) -> RealArray:
    """The part of a box that lies within another."""
    return box.clip(limits[:, :1], limits[:, 1:])


def enclosing(*boxes: RealArray) -> RealArray:
    """The smallest box that holds all of these."""
    return np.c_[np.min(boxes, axis=0)[:, 0], np.max(boxes, axis=0)[:, 1]]


def widened(ranges: RealArray, factor: float | RealArray) -> RealArray:
    """(n, 2) ranges, each widened about its middle."""
    middle = ranges.mean(axis=1, keepdims=True)
    return middle + (ranges - middle) * np.reshape(factor, (-1, 1))
