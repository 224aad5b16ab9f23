"""Periodic boxes: enlarging them, and seeing whether a state reaches their edges."""

from dataclasses import replace

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.grid.axes import Axis, Grid, box_of, cell_volume, fast_size, mesh
from ....kernels.grid.domain import Domain
from ....kernels.split_step.splitting import Envelope
from ...model.model import Model
from ...model.scan import widened

_WIDER, _DENSER, _WIDER_ABSORBER = 1.25, 1.3, 1.6


def edge_mass(envelope: Envelope, grid: Grid, domain: Domain) -> RealArray:
    """(2d,): the most probability seen at the ends of each position axis, then wavenumber axis.

    Ends that a boundary sets do not count."""
    marginals = ((mass, 1 + len(mass) // 50) for _, mass in sorted_marginals(envelope, grid))
    rims = np.array([[mass[:rim].sum(), mass[-rim:].sum()] for mass, rim in marginals])
    is_set = np.abs(box_of(grid) - domain.box) < 1e-9 * np.diff(box_of(grid))
    rims[: len(grid)][is_set | domain.where("absorbing")] = 0
    return rims.sum(axis=1)


def sorted_marginals(envelope: Envelope, grid: Grid) -> list[tuple[RealArray, RealArray]]:
    points = [axis.folded(axis.points) for axis in grid] + [axis.wavenumbers for axis in grid]
    pairs = zip(points, envelope.marginals, strict=True)
    return [(np.sort(values), mass[np.argsort(values)]) for values, mass in pairs]


def unit_sum(grid: Grid) -> float:
    """The sum of a normalised density's values."""
    return 1 / cell_volume(tuple(axis.for_density() for axis in grid))


def error_has_grown(before: float, after: float) -> bool:
    """In too wide a box, the noise's imaginary part lifts rounding errors above the state."""
    return not after < 3 * before


def wider(grid: Grid, domain: Domain) -> Grid:
    """Towards the open ends, and the walls that it has not reached."""
    if not domain:
        return tuple(map(_wider, grid))
    box = domain.with_margins(widened(box_of(grid), _WIDER), domain.margins(grid))
    return domain.stretched(grid, box)


def _wider(axis: Axis) -> Axis:
    extra = fast_size(_WIDER * axis.size) - axis.size
    return replace(axis, start=axis.start - extra // 2 * axis.step, size=axis.size + extra)


def with_wider_absorber(grid: Grid, model: Model) -> Grid:
    """A potential that falls then falls further, and the band grows with the speeds."""
    domain = model.domain
    if not domain.edges:
        return grid
    box = domain.with_margins(box_of(grid), _WIDER_ABSORBER * domain.margins(grid))
    other = domain.stretched(grid, box)
    before, after = (np.nanmin(model.on(model.potential, g)(mesh(g))) for g in (grid, other))
    gains = 2 * model.mass * max(before - after, 0) / model.epsilon**2
    factors = np.sqrt(1 + 1.3 * gains * np.square([axis.step / np.pi for axis in other]))
    return tuple(denser(a, f) if f > 1.02 else a for a, f in zip(other, factors, strict=True))


def denser(axis: Axis, factor: float = _DENSER) -> Axis:
    size = fast_size(factor * axis.size)
    return replace(axis, step=axis.length / size, size=size)
