"""Interpolation of values on a rectangular grid, and their continuation beyond it."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from .rounding import close_pairs
from .shape import fit_spline

_GAIN = 20  # from halving the spacing: 64 for a smooth function, and 2 at a kink


def coarseness(axes: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
    """The likely error of interpolation near each row, from predicting it by every other row."""
    from scipy.interpolate import BSpline

    errors = np.zeros(values.shape)
    for index, axis in enumerate(axes):
        if len(axis) < 5 or close_pairs(axis).any():
            continue
        rows = np.moveaxis(values, index, 0).reshape(len(axis), -1)
        misses = np.zeros(rows.shape)
        for first in (1, 2):
            is_out = np.isin(np.arange(len(axis)), range(first, len(axis) - 1, 2))
            with np.errstate(all="ignore"):
                spline = BSpline(*fit_spline(axis[~is_out], rows[~is_out], 1e-9 * np.ptp(rows)))
            misses[is_out] = np.abs(spline(axis[is_out]) - rows[is_out])
        misses[[0, -1]] = misses[[1, -2]]
        errors += np.moveaxis(misses.reshape(np.moveaxis(values, index, 0).shape), 0, index)
    return errors / _GAIN


class GridSpline:
    """A tensor-product spline with smooth forces, which keeps the shape of its values.

    It may overshoot them by ``slack`` of their range.
    """

    def __init__(self, axes: Sequence[np.ndarray], values: np.ndarray, slack: float) -> None:
        from scipy.interpolate import BSpline, NdBSpline

        self._low, self._high = (np.array([[axis[end]] for axis in axes]) for end in (0, -1))
        parts = [values.real, values.imag] if np.iscomplexobj(values) else [values]
        values, knots, degrees = np.stack(parts, axis=-1), [], []
        slack = slack * np.ptp(values) + 1e-13 * np.abs(values).max()
        for index, axis in enumerate(axes):
            rows = np.moveaxis(values, index, 0)
            with np.errstate(all="ignore"):
                points, fitted, degree = fit_spline(axis, rows.reshape(len(axis), -1), slack)
            values = np.moveaxis(fitted.reshape(-1, *rows.shape[1:]), 0, index)
            knots.append(points)
            degrees.append(degree)
        values = values @ np.array([1, 1j]) if len(parts) == 2 else values[..., 0]
        self._degrees = tuple(degrees)
        if len(axes) == 1:
            self._spline = BSpline(knots[0], values, degrees[0])
        else:
            self._spline = NdBSpline(tuple(knots), values, self._degrees)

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
