"""Functions with jumps on a grid.

Plain sampling moves a jump by up to half a step, an error of first order. Near a jump we take
instead a local average that keeps its place, and leave all smooth parts as they are.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import RealArray
from .axes import Grid, mesh

_MOST_VALUES = 2**21  # of the function, along each axis: 16 MB


def sample_across_jumps(
    function: Callable[[list[RealArray]], RealArray], grid: Grid, parts: int
) -> RealArray:
    """(*grid) values, looking for jumps among at most ``parts`` points of each step."""
    values = function(mesh(grid))
    parts = int(np.clip(_MOST_VALUES // values.size, 8, parts))
    fractions, correction = (np.arange(parts) + 0.5) / parts, np.zeros(values.shape)
    for position, axis in enumerate(grid):
        points = [coordinate[..., None] for coordinate in mesh(grid)]
        points[position] = points[position] + axis.step * fractions
        inside = np.moveaxis(function(points), position, 0)
        here = np.moveaxis(values, position, 0)
        path = np.concatenate([here[:-1, ..., None], inside[:-1], here[1:, ..., None]], axis=-1)
        changes = np.sort(np.abs(np.diff(path)), axis=-1)
        # The third largest, since a point right on a jump splits it in two.
        jumps = changes[..., -1] > 4 * changes[..., -3] + 1e-9 * np.abs(here[:-1])
        near = np.zeros(here.shape, bool)
        for shift in range(4):
            near[2:-2] |= jumps[shift : shift + len(here) - 4]
        tent = (inside @ (1 - fractions) + np.roll(inside @ fractions, 1, axis=0)) / parts
        sharpened = tent - (np.roll(tent, 1, axis=0) - 2 * tent + np.roll(tent, -1, axis=0)) / 12
        found = np.moveaxis(
            np.where(near & np.isfinite(sharpened), sharpened - here, 0), 0, position
        )
        correction = np.where(np.abs(found) > np.abs(correction), found, correction)
    return values + correction
