"""Users' functions on grids."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...kernels.arrays import RealArray
from ...kernels.grid.axes import Grid, mesh
from ...kernels.grid.jumps import sample_across_jumps
from ..errors import FieldError
from ..functions.function import Function


def values_on(function: Function, grid: Grid, time: float = 0.0) -> RealArray:
    """(*grid) values. A callable may hide jumps, but is searched only if it is static."""
    if function.smooth and (function.symbolic or function.domain or function.time_dependent):
        return function(mesh(grid), time)
    parts = 32 if function.time_dependent else 1024
    with np.errstate(all="ignore"):
        return sample_across_jumps(lambda x: function(x, time), grid, parts)


def in_time(function: Function, grid: Grid, moments: RealArray) -> Callable[[float], RealArray]:
    """(*grid) values at any time. Jumps that are the same at all ``moments`` are sought once."""
    points = mesh(grid)

    def correction(values: Callable[[list[RealArray]], RealArray], parts: int) -> RealArray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(sample_across_jumps(values, grid, parts) - values(points))

    def change(time: float, x: list[RealArray]) -> RealArray:
        return function(x, time) - function(x, 0.0)

    if not function.time_dependent or (function.smooth and function.symbolic):
        return lambda time: values_on(function, grid, time)
    fixed, usual = correction(function, 1024), np.median(np.abs(function(points)))
    for moment in np.r_[moments, 0.618 * moments[-1]]:
        if np.abs(correction(partial(change, moment), 32)).max() > 1e-9 * usual + 1e-300:
            return lambda time: (
                function(points, time) + correction(partial(function, time=time), 32)
            )
    return lambda time: function(points, time) + fixed


def sampled(function: Function, grid: Grid, time: float = 0.0) -> RealArray:
    """(*grid) values, refused unless all are finite."""
    return finite(function, grid, values_on(function, grid, time))


def finite(function: Function, grid: Grid, values: RealArray) -> RealArray:
    if not np.isfinite(values).all():
        points = np.reshape(np.broadcast_arrays(*mesh(grid)), (len(grid), -1))
        require_finite(function, values.ravel(), points)
    return values


def require_finite(function: Function, values: RealArray, points: RealArray) -> None:
    """Refuse (n,) values at (d, n) points unless all are finite."""
    if not np.isfinite(values).all():
        point = ", ".join(f"{x:.4g}" for x in points[:, np.argmin(np.isfinite(values))])
        raise FieldError(
            function.field,
            f"is not finite at (x = {point}), where the particle can be; define it there, and "
            "soften any singularity",
        )
