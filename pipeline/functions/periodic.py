"""Tables on a ring: whether their rows go round it, and how they go on across its ends."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .rounding import Grid

Rings = tuple[tuple[float, float] | None, ...]
"""For each axis, the ends of its ring if it has one. Axes that are left off have none."""

_SAME_PLACE = 1e-3  # of the period, which may be written as 6.28
_SAME_VALUE = 1e-3  # of the values' range, by which a scan may miss its own start
_LONGEST_GAP = 2.01  # across the ends, over the longest within the table: one row may be missing
_ORDER = 6  # of the differences that show a jump or a kink, as for a quintic spline
_ROUGHER = 5  # a peak only one row wide has 4 times the differences of the rows beside it
_SLIGHT_JUMP = 1e-4  # of the values' range, as for an expression
_FEWEST_ROWS = 4  # fewer cannot show that they go round a ring
_PADDING = 24  # rows, over which a quintic spline's end effects fall to 1e-9


def one_turn(axis: np.ndarray, rows: np.ndarray, period: float) -> int:
    """How many of (n, columns) rows make one turn; 0 if they fall short, or do not repeat."""
    from scipy.interpolate import make_interp_spline

    gaps = np.diff(axis)
    slack = min(_SAME_PLACE * period, float(np.median(gaps)) / 4)
    count = int(np.searchsorted(axis, axis[0] + period - slack))
    if count < _FEWEST_ROWS or axis[0] + period - axis[count - 1] > _LONGEST_GAP * gaps.max():
        return 0
    earlier = axis[count:] - period
    nearest = axis[np.searchsorted(axis, earlier - slack)]
    earlier = np.where(np.abs(nearest - earlier) <= slack, nearest, earlier)
    misses = np.abs(make_interp_spline(axis, rows)(earlier) - rows[count:])
    return count * bool((misses <= _SAME_VALUE * _range_of(rows)).all())


def _range_of(rows: np.ndarray) -> float:
    return float(np.hypot(np.ptp(rows.real), np.ptp(rows.imag)) + 1e-9 * np.abs(rows).max())


def joins_smoothly(axis: np.ndarray, rows: np.ndarray, period: float) -> bool:
    """Whether one turn's divided differences are not much larger across its ends than within."""
    order = min(_ORDER, len(axis) // 2)
    x = sliding_window_view(np.r_[axis, axis[:order] + period] / period, order + 1)
    y = sliding_window_view(np.r_[rows, rows[:order]], order + 1, axis=0)
    weights = 1 / (x[:, :, None] - x[:, None] + np.eye(order + 1)).prod(axis=2)
    sizes = np.abs(np.einsum("nk,nck->nc", weights, y)).max(axis=1)
    slight = _SLIGHT_JUMP * _range_of(rows) * np.abs(weights[-order:]).max(axis=1)
    return bool((sizes[-order:] <= _ROUGHER * sizes[:-order].max() + slight).all())


def on_rings(
    axes: Sequence[np.ndarray], values: np.ndarray, rings: Rings, vanishes: bool
) -> tuple[Grid, list[float], list[float]]:
    """The rows to interpolate, and two periods for each axis, or 0 where there is none.

    By the first, coordinates are brought round to the table. The second is set only if the rows
    are one turn that joins up smoothly. A table that ``vanishes`` beyond its range need not go
    round. Any other table stays as it is, for the problem to check that its ends agree.
    """
    axes, wraps, periods = list(axes), [0.0] * len(axes), [0.0] * len(axes)
    for index, ring in enumerate(rings):
        if ring is None:
            continue
        axis, period, rows = axes[index], ring[1] - ring[0], np.moveaxis(values, index, 0)
        flat = rows.reshape(len(axis), -1)
        count = one_turn(axis, flat, period)
        if count and joins_smoothly(axis[:count], flat[:count], period):
            axes[index], values = axis[:count], np.moveaxis(rows[:count], 0, index)
            wraps[index] = periods[index] = period
        elif 0 < count < len(axis) or (vanishes and np.ptp(axis) < period):
            is_within = not count and ring[0] <= axis[0] and axis[-1] <= ring[1]
            wraps[index] = 0.0 if is_within else period
    return (axes, values), wraps, periods


def padded(axes: Sequence[np.ndarray], values: np.ndarray, periods: Sequence[float]) -> Grid:
    """With rows of the turns before and after, along each axis that has a period."""
    found = []
    for index, (axis, period) in enumerate(zip(axes, periods, strict=True)):
        more = _PADDING * bool(period)
        turns, rows = np.divmod(np.arange(-more, len(axis) + more), len(axis))
        found.append(axis[rows] + period * turns)
        values = values.take(rows, index)
    return found, values
