"""What is kept of W at an output time, and the moments of `kernels.grid.moments` from that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import fft

from ..arrays import Array, RealArray
from ..grid.axes import Axis, Grid, cell_volume, marginal, shape_of
from ..grid.domain import Domain
from ..grid.moments import Moments, OptionalMoments
from .grid import PhaseGrid
from .rings import for_images, with_images
from .states import moved, to_matrix, transferred_state


@dataclass(frozen=True, eq=False)
class WignerSnapshot:
    """Beyond an absorbing edge, only the density and W itself count anything."""

    grid: PhaseGrid
    density: RealArray
    momentum_density: RealArray
    wavenumber_moments: RealArray
    purity: RealArray
    absorbed: RealArray
    wigner: RealArray
    """Empty unless ρ(x, x′) is wanted."""

    @classmethod
    def of(
        cls,
        grid: PhaseGrid,
        wigner: RealArray,
        optional: OptionalMoments,
        absorbed: RealArray = np.empty(0),  # noqa: B008 (it is never changed)
    ) -> "WignerSnapshot":
        d, domain, epsilon = grid.dimension, optional.domain, grid.epsilon
        source, grid = grid, for_images(grid)
        cell = transferred_state(wigner, source, grid)
        wigner = with_images(grid, cell)
        momenta, positions = tuple(range(d)), tuple(range(d, 2 * d))
        density = wigner.sum(axis=momenta) * cell_volume(grid.p)
        weights = np.full(density.shape, cell_volume(grid.x))
        if domain.edges:
            weights = reduce(np.multiply.outer, [each[1] for each in domain.weights(grid.x)])
        spread = np.tensordot(wigner, weights, d) * cell_volume(grid.p)
        pairs = [(marginal(spread, n), axis.points / epsilon) for n, axis in enumerate(grid.p)]
        moments = np.array([[mass @ k**power for mass, k in pairs] for power in (1, 2)])
        cut = wigner
        if domain.edges:  # ∫|∇ψ|² differs from the mean of k² by a term at the edges
            for n, k in enumerate(grid.wavenumbers):
                bend = fft.irfftn(k**2 * fft.rfftn(density), density.shape)
                moments[1, n] -= np.vdot(weights, bend) / 4
            cut = _within(grid, wigner, domain)
        purity = (2 * np.pi * epsilon) ** d * grid.cell * np.vdot(cut, cell)
        along = cut.sum(axis=positions) * cell_volume(grid.x)
        kept = cell if optional.matrix else np.empty(0)
        return cls(grid, density, along, moments, np.array(purity), absorbed, kept)

    @property
    def trace(self) -> float:
        """With what has been absorbed."""
        return float(self.density.sum() * cell_volume(self.grid.x) + self.absorbed[:-1].sum())

    def density_on(self, axes: Grid) -> RealArray:
        return moved(self.density, self.grid.x, axes)

    def moments(self, grid: Grid, optional: OptionalMoments) -> Moments:
        """For wave functions on a ``grid``."""
        found: Moments = {"density": self.density_on(tuple(axis.for_density() for axis in grid))}
        found |= {"wavenumber_moments": self.wavenumber_moments, "purity": self.purity}
        if optional.momentum_density:
            axes = tuple(axis.for_momentum_density(self.grid.epsilon) for axis in grid)
            found["momentum_density"] = moved(self.momentum_density, self.grid.p, axes)
        if optional.matrix:
            found["matrix"] = to_matrix(self.grid, self.wigner, grid[0])
        return found | ({"absorbed": self.absorbed} if optional.domain.edges else {})

    def packed(self) -> RealArray:
        grid, *arrays = vars(self).values()
        return np.concatenate([grid.packed(), *(each.ravel() for each in arrays)])

    @classmethod
    def unpacked(cls, flat: RealArray, d: int, optional: OptionalMoments) -> "WignerSnapshot":
        """From the beginning of ``flat``."""
        grid, flat = PhaseGrid.unpacked(flat, d)
        grid = grid.within(optional.domain)
        parts = len(optional.domain.edges) + bool(optional.domain.edges)
        shapes = [shape_of(grid.x), shape_of(grid.p), (2, d), (), (parts,)]
        return cls(grid, *split(flat, [*shapes, grid.shape if optional.matrix else (0,)]))


def split(flat: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    """Arrays of these shapes, from the beginning of a flat one."""
    parts = np.split(flat, np.cumsum([math.prod(shape) for shape in shapes]))
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=False)]


def _within(grid: PhaseGrid, wigner: RealArray, domain: Domain) -> RealArray:
    """W of the ρ(x, x′) that has both within the edges."""
    momenta = range(grid.dimension)
    spectrum = fft.rfftn(wigner, axes=momenta)
    for axis, side, place in domain.edges:
        x, y = grid.positions[axis], grid.separations[axis]
        inside = (1 - 2 * side) * (x - place) - np.abs(y) / 2
        spectrum *= np.clip(0.5 + inside / grid.x[axis].step, 0, 1)
    return fft.irfftn(spectrum, shape_of(grid.p), momenta)


def wave_grid(grids: Sequence[PhaseGrid], optional: OptionalMoments) -> Grid:
    """The one for wave functions whose moments hold those of all ``grids``."""
    axes, epsilon = [], grids[0].epsilon
    for n in range(grids[0].dimension):
        x, p = (
            _hull([axes[n] for axes in sides])
            for sides in zip(*((g.x, g.p) for g in grids), strict=True)
        )
        middle, half = 0.0, np.pi / (2 * min(grid.x[n].step for grid in grids))
        if optional.matrix or optional.momentum_density:
            middle, half = p.mean() / epsilon, max(half, (p[1] - p[0]) / (2 * epsilon))
        axes.append(Axis.covering(x, middle + np.array([-half, half]), grids[0].x[n].form))
    return tuple(axes)


def _hull(axes: Sequence[Axis]) -> RealArray:
    ends = np.array([np.subtract(axis.extent, axis.step / 2) for axis in axes])
    return np.array([ends[:, 0].min(), ends[:, 1].max()])
