"""Users' functions on grids: continued beyond the boundaries, and averaged across their jumps.

A sum over a grid stands for an integral. That is exact to all orders for a smooth, periodic
function, and first order at a jump or a pole, so the values beside those are corrected.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...kernels.arrays import Array, RealArray
from ...kernels.grid.axes import Grid, mesh
from ...kernels.grid.domain import Domain
from ...kernels.grid.jumps import sample_across_jumps
from ..errors import FieldError
from ..functions.function import Function
from .potentials import Derived

_PARTS, _PARTS_IN_TIME = 1024, 32  # of a cell, to place a jump: once, and at every time step


class Continued(Derived):
    """A function that levels off in ``margins``, and is even about the walls of a ``grid``."""

    def __init__(
        self, function: Function, domain: Domain, margins: RealArray, grid: Grid = ()
    ) -> None:
        super().__init__(function)
        self.time_dependent = function.time_dependent
        self._range, self._margins, self._grid = domain, margins, grid

    def _evaluate(self, arrays: list[Array], shape: tuple[int, ...], time: float) -> Array:
        def at(points: list[Array]) -> Array:
            return self._source(self._range.levelled(points, self._margins), time)

        if not self._grid:
            return at(arrays)
        arrays = [axis.folded(x) for axis, x in zip(self._grid, arrays, strict=True)]
        values, is_plain = at(arrays), self.smooth and not self.time_dependent
        for along, side in np.argwhere(self._range.where("wall")) if is_plain else ():
            # A sum over the grid lacks a twelfth of the 1/x that a potential has at a wall.
            wall, step = self._range.box[along, side], (1 - 2 * side) * self._grid[along].step
            if (is_next := np.abs(arrays[along] - wall - step) < 1e-9 * abs(step)).any():
                rows = [[*arrays[:along], wall + n * step, *arrays[along + 1 :]] for n in (1, 2, 3)]
                first, second, third = map(at, rows)
                values = np.where(is_next, values + (first - 2 * second + third) / 4, values)
        return values

    def _differentiate(self, points: Array, time: float, step: Any) -> list[Any]:
        """The Hessian is left at zero, since only a coupling's slope is needed on a grid."""
        d, moves = len(points), np.diag(np.broadcast_to(step, len(points)) / 100)[..., None]
        slopes = [(self(points + e, time) - self(points - e, time)) / (2 * e.sum()) for e in moves]
        return [self(points, time), *slopes, *[0.0] * (d * (d + 1) // 2)]


def continued(function: Function, domain: Domain, grid: Grid) -> Function:
    """The function as it is to be sampled on a grid."""
    return Continued(function, domain, domain.margins(grid), grid) if domain else function


def values_on(function: Function, grid: Grid, time: float = 0.0) -> RealArray:
    """(*grid) values. A callable may hide jumps, but is searched only if it is static."""
    if function.smooth and (function.symbolic or function.domain or function.time_dependent):
        return function(mesh(grid), time)
    parts = _PARTS_IN_TIME if function.time_dependent else _PARTS
    with np.errstate(all="ignore"):
        return sample_across_jumps(lambda x: function(x, time), grid, parts)


def in_time(function: Function, grid: Grid, moments: RealArray) -> Callable[[float], RealArray]:
    """(*grid) values at any time. Jumps that are the same at all ``moments`` are sought once."""
    points = mesh(grid)

    def correction(
        values: Callable[[list[RealArray]], RealArray], parts: int = _PARTS_IN_TIME
    ) -> RealArray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(sample_across_jumps(values, grid, parts) - values(points))

    def change(time: float, x: list[RealArray]) -> RealArray:
        return function(x, time) - function(x, 0.0)

    if not function.time_dependent or (function.smooth and function.symbolic):
        return lambda time: values_on(function, grid, time)
    fixed, usual = correction(function, _PARTS), np.median(np.abs(function(points)))
    for moment in np.r_[moments, 0.618 * moments[-1]]:
        if np.abs(correction(partial(change, moment))).max() > 1e-9 * usual + 1e-300:
            return lambda time: function(points, time) + correction(partial(function, time=time))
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
