"""Periodic boxes: wider and denser ones, and the probability that a run has at their edges."""

from dataclasses import replace

import numpy as np

from ..arrays import RealArray
from ..grid.axes import Axis, Grid, box_of, cell_volume, fast_size
from ..grid.domain import Domain
from .splitting import Envelope

# Enough to lower a tail many times over, so that the change is the smaller grid's whole error.
_WIDER, _DENSER = 1.25, 1.3
_RIM = 50  # the edge of an axis is one part in so many


def sorted_marginals(envelope: Envelope, grid: Grid) -> list[tuple[RealArray, RealArray]]:
    """Points and probabilities, in order, along each position axis, then wavenumber axis."""
    points = [axis.folded(axis.points) for axis in grid] + [axis.wavenumbers for axis in grid]
    pairs = zip(points, envelope.marginals, strict=True)
    return [(np.sort(values), mass[np.argsort(values)]) for values, mass in pairs]


def edge_mass(envelope: Envelope, grid: Grid, domain: Domain) -> RealArray:
    """(2d,): the most probability seen at the ends of each axis, unless a boundary sets them."""
    marginals = ((mass, 1 + len(mass) // _RIM) for _, mass in sorted_marginals(envelope, grid))
    rims = np.array([[mass[:rim].sum(), mass[-rim:].sum()] for mass, rim in marginals])
    is_set = np.abs(box_of(grid) - domain.box) < 1e-9 * np.diff(box_of(grid))
    rims[: len(grid)][is_set | domain.where("absorbing")] = 0
    return rims.sum(axis=1)


def unit_sum(grid: Grid) -> float:
    """The sum of a normalised density's values."""
    return 1 / cell_volume(tuple(axis.for_density() for axis in grid))


def wider(grid: Grid, domain: Domain) -> Grid:
    """Towards the open ends, and the walls that it has not reached."""
    if not domain:
        return tuple(map(_wider, grid))
    box = box_of(grid)
    box = box + (_WIDER - 1) * (box - box.mean(axis=1, keepdims=True))
    return domain.stretched(grid, domain.with_margins(box, domain.margins(grid)))


def _wider(axis: Axis) -> Axis:
    extra = fast_size(_WIDER * axis.size) - axis.size
    return replace(axis, start=axis.start - extra // 2 * axis.step, size=axis.size + extra)


def denser(axis: Axis, factor: float = _DENSER) -> Axis:
    size = fast_size(factor * axis.size)
    return replace(axis, step=axis.length / size, size=size)
