"""The wells of a potential, with their minima, their saddles and the curvatures at both.

A `Landscape` goes in, and is flooded from its lowest point (`kernels/grid/basins.py`). Each basin
is a `PotentialWell`, and the lowest point of its border is its way out. A point of the mesh is then
refined to a `StationaryPoint`, whose normal modes have the frequencies

    ω² = eigenvalues of ∂ᵢ∂ⱼV / √(mᵢ mⱼ),

of which a saddle has one negative, −ω_b². A ``scale`` is a (d,) length over which the potential
changes little, such as the width of a packet.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage
from scipy.optimize import minimize

from ...kernels.arrays import Array, RealArray
from ...kernels.grid.basins import Basins, escape_energies
from ...kernels.progress import checkpoint
from ..functions.function import Function
from .landscape import HUGE, Landscape
from .potentials import DIFFERENCE_STEP, RelaxedPotential
from .scan import clipped

_PRECISION = 1e-5  # of a scale, in a position: an energy is then good to ten digits
_NEWTON_STEPS = 30  # of at most one scale each
_WELL_POINTS = (4097, 257, 65)  # along each axis: several to a thermal width, up to 25 kT
_MOST_MISSES = 12  # successive seeds that lead to no new well, after which the rest are ripples
_MOST_ZOOMS = 40  # each can double a box
_SHALLOW = 0.01  # of the deepest well's depth: less is rounding, or a ripple


@dataclass(frozen=True, eq=False)
class StationaryPoint:
    """A minimum or a saddle, with the (d,) position and the (d, d) Hessian."""

    position: RealArray
    energy: float
    hessian: RealArray

    @classmethod
    @np.errstate(all="ignore")
    def minimum_near(
        cls, potential: Function, point: RealArray, scale: RealArray, furthest: float = np.inf
    ) -> Self:
        """Downhill by at most ``furthest`` scales. A simplex minds neither a wall nor a cusp."""

        def height(move: RealArray) -> float:
            return float(np.nan_to_num(potential(point + scale * move), nan=HUGE, posinf=HUGE))

        d = len(point)
        options = {"initial_simplex": np.eye(d + 1, d, -1) / 4, "xatol": _PRECISION, "fatol": HUGE}
        bounds = [(-furthest, furthest)] * d
        found = minimize(height, np.zeros(d), method="Nelder-Mead", bounds=bounds, options=options)
        place = point + scale * found.x
        hessian = potential.derivatives(place[:, None], 0.0, DIFFERENCE_STEP * scale)[2][..., 0]
        return cls(place, float(found.fun), np.nan_to_num(hessian))

    @classmethod
    @np.errstate(all="ignore")
    def saddle_near(cls, potential: Function, point: RealArray, scale: RealArray) -> Self | None:
        """By Newton's method. None if that finds no saddle with one unstable mode, as at a cusp."""
        for _ in range(_NEWTON_STEPS):
            parts = potential.derivatives(point[:, None], 0.0, DIFFERENCE_STEP * scale)
            energy, gradient, hessian = (each[..., 0] for each in parts)
            curvatures, modes = np.linalg.eigh(np.nan_to_num(hessian * np.outer(scale, scale)))
            move = -modes @ (scale * gradient @ modes / curvatures)
            if not np.isfinite(length := np.abs(move).max()):
                break
            if length < _PRECISION:
                return cls(point, float(energy), hessian) if np.sum(curvatures < 0) == 1 else None
            point = point + scale * move / max(length, 1)
        return None

    def squared_frequencies(self, mass: RealArray) -> RealArray:
        """(d,): the ω² of its normal modes, in rising order."""
        return np.linalg.eigvalsh(self.hessian / np.sqrt(np.outer(mass, mass)))


@dataclass(frozen=True, eq=False)
class PotentialWell:
    """One basin of a landscape. Points are flat indices of its mesh."""

    land: Landscape
    labels: Array
    """(*mesh): the bottom of the well that each point belongs to, or −1."""
    bottom: int

    @property
    def inside(self) -> Array:
        """(*mesh): which points belong to it."""
        return self.labels == self.bottom

    def holds(self, point: RealArray) -> bool:
        is_on_mesh = np.array_equal(clipped(point[:, None], self.land.box)[:, 0], point)
        return is_on_mesh and bool(self.labels[self.land.nearest(point)] == self.bottom)

    def way_out(self, open_ends: Array, least: float = 0.0) -> int | None:
        """The lowest point from which it is left for another well, or by one of the mesh's (d, 2)
        ``open_ends``, as onto a plateau. Exits under ``least`` above the bottom do not count."""
        inside, heights = self.inside, self.land.heights.ravel()
        borders = [ndimage.binary_dilation((self.labels >= 0) & ~inside)]
        rows = np.indices(inside.shape, sparse=True)
        borders += [rows[a] == side * (inside.shape[a] - 1) for a, side in np.argwhere(open_ends)]
        exits = [np.flatnonzero(border & inside) for border in borders]
        tops = [int(each[heights[each].argmin()]) for each in exits if each.size]
        tops = [top for top in tops if heights[top] > heights[self.bottom] + least]
        return min(tops, key=lambda top: heights[top], default=None)


def wells_in(land: Landscape, depth: float, top: float = HUGE) -> list[PotentialWell]:
    """Those under ``top``, deepest first. A dip under ``depth`` joins the well it spills into."""
    basins = Basins.of(land.heights, top, depth)
    return [PotentialWell(land, basins.labels, int(bottom)) for bottom in basins.bottoms]


def wells_from(
    potential: RelaxedPotential, seeds: RealArray, scale: RealArray, depth: float, top: float
) -> Iterator[PotentialWell]:
    """The wells under ``top`` that lie downhill of (d, n) seeds, and those that they are joined to
    under it. Each connected group has an even mesh of its own, however far apart they are."""
    found: list[PotentialWell] = []
    misses = 0
    for seed in seeds.T:
        checkpoint("finding the wells")
        if any(well.holds(seed) for well in found):
            continue
        lowest = StationaryPoint.minimum_near(potential, seed, scale)
        if lowest.energy < top - depth and not any(well.holds(lowest.position) for well in found):
            wells = wells_in(_mesh_around(potential, lowest.position, scale, top), depth, top)
            found, misses = found + wells, 0
            yield from wells
        elif (misses := misses + 1) == _MOST_MISSES:
            return


def _joined(land: Landscape, seed: RealArray, top: float) -> Array:
    """Where the particle gets to from the seed, without rising above the top."""
    is_low, index = land.heights <= top, land.nearest(seed)
    is_low[index] = True
    labels = ndimage.label(is_low, np.ones((3,) * len(seed)))[0]
    return labels == labels[index]


def _mesh_around(
    potential: RelaxedPotential, seed: RealArray, scale: RealArray, top: float
) -> Landscape:
    """One that is mostly filled by what is `_joined` to the seed. The rest counts as infinite."""
    count, box = _WELL_POINTS[len(seed) - 1], seed[:, None] + np.outer(scale, [-4, 4])
    for _ in range(_MOST_ZOOMS):
        box, last = clipped(box, potential.box), count // 2
        held = np.argwhere(_joined(Landscape.over(potential, box, last + 1), seed, top))
        ends = np.c_[held.min(axis=0) - 1, held.max(axis=0) + 1] / last  # as shares of the box
        is_cut = ((ends < 0) | (ends > 1)) & (box != potential.box)
        box = box[:, :1] + np.diff(box) * (ends + is_cut * [-0.7, 0.7])
        if not is_cut.any() and np.diff(ends).min() > 0.5:
            break
    land = Landscape.over(potential, clipped(box, potential.box), count)
    return replace(land, values=np.where(_joined(land, seed, top), land.heights, np.inf))


@dataclass(frozen=True, eq=False)
class MetastableWell:
    """What lies behind a barrier beyond which the potential falls, as a Morse well in a field."""

    land: Landscape
    inside: Array
    """(*mesh): the points from which the particle must climb to get away."""
    rim: float
    """The energy of the barrier's top."""

    @classmethod
    def of(cls, land: Landscape) -> Self | None:
        """None, unless a barrier parts some well from lower ground at the edge of the mesh."""
        heights, energies = land.heights, escape_energies(land.heights)
        is_held = np.isfinite(energies) & (energies > heights)
        depths = np.subtract(energies, heights, out=np.zeros_like(heights), where=is_held)
        # A coarse mesh breaks a slanting valley into pits. A true well has deep neighbours too.
        is_resolved = ndimage.minimum_filter(depths, 3) > depths / 2
        if not is_resolved.any():
            return None
        deepest = np.where(is_resolved, depths, 0).argmax()
        if (rim := float(energies.flat[deepest])) <= energies.min():
            return None
        bottoms = is_resolved & (depths > _SHALLOW * depths.flat[deepest])
        return cls(land, ndimage.binary_propagation(bottoms, mask=is_held), rim)

    def is_downhill(self, points: Sequence[RealArray], values: RealArray, level: float) -> Array:
        """Which points of a mesh lie outside the well, with ``values`` under ``level``."""
        return (values < level) & ~self._with_margin[self.land.nearest(points)]

    @cached_property
    def _with_margin(self) -> Array:
        """The well ends between its last points and their neighbours."""
        return ndimage.maximum_filter(self.inside, 3)
