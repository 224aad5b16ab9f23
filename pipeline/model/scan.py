"""Looking for where a function lives, on all length scales at once."""

import numpy as np

from ...kernels.arrays import Array, RealArray
from ..functions.function import Function

_POINTS = (40_000, 800, 120)


class Scan:
    """A function's values on a mesh that is dense near the origin and reaches far out."""

    def __init__(self, function: Function, dimension: int, epsilon: float) -> None:
        count, inner = _POINTS[dimension - 1], 0.5 * min(np.sqrt(epsilon), 1)
        reach = np.arcsinh((1e5, 1e4, 1e3)[dimension - 1] * max(np.sqrt(epsilon), 1) / inner)
        self.axes = [inner * np.sinh(np.linspace(-reach, reach, count))] * dimension
        if function.domain:
            self.axes = [np.linspace(low, high, count) for low, high in function.domain]
        self.values = function(np.meshgrid(*self.axes, indexing="ij", sparse=True))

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
        return np.array([axis.take([first, last], mode="clip") for axis, first, last in pairs])

    def touches_edge(self, inside: Array) -> bool:
        return bool(inside.sum() > inside[(slice(1, -1),) * inside.ndim].sum())


def widened(ranges: RealArray, factor: float | RealArray) -> RealArray:
    """(n, 2) ranges, each widened about its middle."""
    middle = ranges.mean(axis=1, keepdims=True)
    return middle + (ranges - middle) * np.reshape(factor, (-1, 1))
