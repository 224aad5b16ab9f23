"""Interpolation of values on a rectangular grid, and their continuation beyond it."""

from collections.abc import Sequence
from itertools import product

import numpy as np


class GridSpline:
    """A tensor-product spline: quintic along axes of six points or more, so forces are smooth."""

    def __init__(self, axes: Sequence[np.ndarray], values: np.ndarray) -> None:
        from scipy.interpolate import NdBSpline, make_interp_spline

        self._low, self._high = (np.array([[axis[end]] for axis in axes]) for end in (0, -1))
        self._degrees = tuple(5 if len(axis) > 5 else min(3, len(axis) - 1) for axis in axes)
        knots = []
        for index, (axis, degree) in enumerate(zip(axes, self._degrees, strict=True)):
            spline = make_interp_spline(axis, values, k=degree, axis=index)
            knots.append(spline.t)
            values = np.moveaxis(spline.c, 0, index)
        self._spline = spline if len(axes) == 1 else NdBSpline(tuple(knots), values, self._degrees)

    def __call__(self, points: np.ndarray, orders: Sequence[int], extend: bool) -> np.ndarray:
        """The derivative (K,) of the given order along each axis, at points (d, K).

        Beyond the grid it is zero, or with ``extend`` linear along each axis that has been left.
        """
        nearest = np.clip(points, self._low, self._high)
        beyond = points - nearest
        if not extend:
            return np.where((np.abs(beyond) > 0).any(axis=0), 0.0, self._within(nearest, orders))
        values = self._within(nearest, orders)
        left = np.flatnonzero(beyond.any(axis=0))
        if left.size:
            nearest, beyond = nearest[:, left], beyond[:, left]
            sloping = [(0, 1) if n == 0 and beyond[i].any() else (0,) for i, n in enumerate(orders)]
            for slopes in list(product(*sloping))[1:]:
                distance = beyond[np.flatnonzero(slopes)].prod(axis=0)
                values[left] += distance * self._within(nearest, np.add(orders, slopes).tolist())
            values[left[beyond[np.greater(orders, 1)].any(axis=0)]] = 0
        return values

    def _within(self, points: np.ndarray, orders: Sequence[int]) -> np.ndarray:
        if any(order > degree for order, degree in zip(orders, self._degrees, strict=True)):
            return np.zeros(points.shape[1])
        if len(orders) == 1:
            return self._spline(points[0], nu=orders[0])
        return self._spline(points.T, nu=orders)
