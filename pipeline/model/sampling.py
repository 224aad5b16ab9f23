"""Users' functions on grids."""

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


def sampled(function: Function, grid: Grid, time: float = 0.0) -> RealArray:
    """The same, refused unless all are finite."""
    values = values_on(function, grid, time)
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
            f"is not finite at ({point}), where the particle can be; define it there, and soften "
            "any singularity",
        )
