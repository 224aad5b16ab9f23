"""Periodic boxes: enlarging them, and seeing whether a state reaches their edges."""

from dataclasses import replace

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.grid.axes import Axis, Grid, cell_volume, fast_size
from ....kernels.split_step.splitting import Envelope

_WIDER, _DENSER = 1.25, 1.3


def edge_mass(envelope: Envelope, grid: Grid) -> RealArray:
    """(2d,): the most probability seen at the ends of each position axis, then wavenumber axis."""
    rims = ((mass, 1 + len(mass) // 50) for _, mass in sorted_marginals(envelope, grid))
    return np.array([mass[:rim].sum() + mass[-rim:].sum() for mass, rim in rims])


def sorted_marginals(envelope: Envelope, grid: Grid) -> list[tuple[RealArray, RealArray]]:
    points = [axis.points for axis in grid] + [axis.wavenumbers for axis in grid]
    pairs = zip(points, envelope.marginals, strict=True)
    return [(np.sort(values), mass[np.argsort(values)]) for values, mass in pairs]


def unit_sum(grid: Grid) -> float:
    """The sum of a normalised density's values."""
    return 1 / cell_volume(tuple(axis.for_density() for axis in grid))


def error_has_grown(before: float, after: float) -> bool:
    """In too wide a box, the noise's imaginary part lifts rounding errors above the state."""
    return not after < 3 * before


def wider(axis: Axis) -> Axis:
    extra = fast_size(_WIDER * axis.size) - axis.size
    return replace(axis, start=axis.start - extra // 2 * axis.step, size=axis.size + extra)


def denser(axis: Axis) -> Axis:
    size = fast_size(_DENSER * axis.size)
    return replace(axis, step=axis.length / size, size=size)
