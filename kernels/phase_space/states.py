"""From wave functions or ρ(x, x′) to a (*p, *x) Wigner function, and back."""

import numpy as np
from scipy import fft

from ..arrays import ComplexArray, RealArray
from ..grid.axes import Axis, Grid, at_points, resample, shape_of
from .grid import PhaseGrid


def from_separations(grid: PhaseGrid, values: ComplexArray) -> RealArray:
    """W, from ρ(x + y/2, x − y/2) at the grid's `separations` and `positions`."""
    for y, axis in zip(grid.separations, grid.p, strict=True):
        values = values * np.exp(-1j * axis.start * y / grid.epsilon) / axis.step
    return fft.irfftn(values, shape_of(grid.p), range(grid.dimension))


def _shifted(grid: PhaseGrid, wave: ComplexArray, source: Grid, sign: int) -> ComplexArray:
    """ψ(x ± y/2)."""
    d = grid.dimension
    for n in reversed(range(d)):
        points = np.add.outer(sign * grid.separations[n].ravel() / 2, grid.x[n].points)
        wave = at_points(wave, source[n], n, points.ravel(), is_wave=True)
        wave = wave.reshape(*wave.shape[:n], *points.shape, *wave.shape[n + 1 :])
    return wave.transpose(*range(0, 2 * d, 2), *range(1, 2 * d, 2))


def from_waves(grid: PhaseGrid, waves: ComplexArray, source: Grid) -> RealArray:
    """W of Σ_j |ψ_j⟩⟨ψ_j|, for (j, *source) waves."""
    terms = (_shifted(grid, w, source, 1) * _shifted(grid, w, source, -1).conj() for w in waves)
    return from_separations(grid, np.asarray(sum(terms)))


def from_matrix(grid: PhaseGrid, matrix: ComplexArray, source: Axis) -> RealArray:
    """W of a positive ρ(x, x′), in one dimension."""
    weights, waves = np.linalg.eigh(matrix)
    kept = weights > 1e-12 * weights[-1]
    return from_waves(grid, (waves[:, kept] * np.sqrt(weights[kept])).T, (source,))


def to_matrix(grid: PhaseGrid, wigner: RealArray, target: Axis) -> ComplexArray:
    """ρ(x, x′) on another axis, in one dimension."""
    (x,), (p,), counts = grid.x, grid.p, np.arange(target.size)
    y = target.step * np.arange(1 - target.size, target.size)
    is_held = np.abs(y) * p.step <= np.pi * grid.epsilon
    waves = np.exp(1j * np.outer(y, p.points) / grid.epsilon) * is_held[:, None] * p.step
    skewed = waves @ resample(wigner, x, 1, target.refined().points[:-1]).real
    return skewed[np.subtract.outer(counts, counts) + counts[-1], np.add.outer(counts, counts)]
