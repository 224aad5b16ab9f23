"""Looking for where a function lives, on all length scales at once."""

import numpy as np

from ...kernels.arrays import Array, RealArray
from ..functions.function import Function

_POINTS = (40_000, 800, 120)


class Scan:
    """A function's values on a mesh that is dense near the origin and reaches far out.

    Within a (d, 2) ``box``, it has one point beyond each finite end, where the value is NaN.
    """

    def __init__(
        self, function: Function, dimension: int, epsilon: float, box: RealArray | None = None
    ) -> None:
        count, inner = _POINTS[dimension - 1], 0.5 * min(np.sqrt(epsilon), 1)
        reach = np.arcsinh((1e5, 1e4, 1e3)[dimension - 1] * max(np.sqrt(epsilon), 1) / inner)
        self.axes = [inner * np.sinh(np.linspace(-reach, reach, count))] * dimension
        if function.domain:
            self.axes = [np.linspace(low, high, count) for low, high in function.domain]
        self.box = np.tile([-np.inf, np.inf], (dimension, 1)) if box is None else box
        is_table = bool(function.domain)
        self.axes = [
            _within(x, ends, is_table) for x, ends in zip(self.axes, self.box, strict=True)
        ]
        inside = [x.clip(*x[[1, -2]]) if np.isfinite(e).any() else x for x, e in self._with_ends]
        self.values = function(np.meshgrid(*inside, indexing="ij", sparse=True))
        for along, (points, (low, high)) in enumerate(self._with_ends):
            np.moveaxis(self.values, along, 0)[(points < low) | (points > high)] = np.nan

    @property
    def _with_ends(self) -> list[tuple[RealArray, RealArray]]:
        return list(zip(self.axes, self.box, strict=True))

    @property
    def volumes(self) -> RealArray:
        """(*mesh): the space that each point stands for."""
        volumes = np.ones(())
        for axis in self.axes:
            volumes = np.multiply.outer(volumes, np.gradient(axis))
        return volumes

    def hull(self, inside: Array) -> RealArray:
        """(d, 2): the smallest box with all points of a mask, and their neighbours."""
        indices = np.argwhere(inside)
        low, high = indices.min(axis=0) - 1, indices.max(axis=0) + 1
        pairs = zip(self.axes, low, high, strict=True)
        found = np.array([axis.take([first, last], mode="clip") for axis, first, last in pairs])
        return found.clip(*self.box.T[..., None])

    def touches_edge(self, inside: Array) -> bool:
        return bool(inside.sum() > inside[(slice(1, -1),) * inside.ndim].sum())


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
    gap = max(1e-6 * np.diff(others).min(), 16 * np.spacing(np.abs(ends[is_finite]).max()))
    joined = np.unique(joined[(joined > low + 9 * gap) & (joined < high - 9 * gap)])
    # Where the two sets nearly coincide, one point goes. The finer of them says what is near.
    steps = np.fmin(*(np.interp(joined, x, np.gradient(x)) for x in (points, others)))
    joined = joined[np.diff(joined, prepend=-np.inf) > 1e-3 * steps]
    return np.sort(np.r_[joined, ends[is_finite] - gap, ends[is_finite] + gap])


def widened(ranges: RealArray, factor: float | RealArray) -> RealArray:
    """(n, 2) ranges, each widened about its middle."""
    middle = ranges.mean(axis=1, keepdims=True)
    return middle + (ranges - middle) * np.reshape(factor, (-1, 1))
