"""From wave functions to a (*p, *x) Wigner function, from one grid to another, and to ρ(x, x′)."""

from dataclasses import replace

import numpy as np
from scipy import fft

from ..arrays import Array, ComplexArray, RealArray
from ..grid.axes import Axis, Grid, shape_of
from ..progress import counted
from .grid import PhaseGrid


def natural_grid(source: Grid, epsilon: float) -> PhaseGrid:
    """The one that holds the W of all wave functions on a grid, and `from_waves` takes."""
    momenta = (axis.for_momentum_density(epsilon) for axis in source)
    positions = (replace(axis.for_density(), form=Axis.OPEN) for axis in source)
    return PhaseGrid(tuple(positions), tuple(momenta), epsilon)


def from_waves(grid: PhaseGrid, waves: ComplexArray) -> RealArray:
    """W of Σ_j |ψ_j⟩⟨ψ_j|, for (j, *x) waves on a `natural_grid`, where x ± y/2 are points."""
    pairs = list(zip(grid.x, grid.positions, grid.separations, strict=True))
    ahead, behind = (
        tuple(
            np.rint((x + half * y - a.start) / a.step).astype(int).clip(-1, a.size)
            for a, x, y in pairs
        )
        for half in (0.5, -0.5)
    )
    padded = np.pad(waves, [(0, 0), *[(0, 1)] * grid.dimension])  # for whatever lies outside
    if grid.dimension == 1:  # a thermal state has hundreds of waves
        total = (padded.T @ padded.conj())[(*ahead, *behind)]
    else:
        each = counted(list(padded), "finding the Wigner function of the start")
        total = sum(wave[ahead] * wave[behind].conj() for wave in each)
    for y, axis in zip(grid.separations, grid.p, strict=True):
        total = total * np.exp(-1j * axis.start * y / grid.epsilon) / axis.step
    return fft.irfftn(total, shape_of(grid.p), range(grid.dimension))


def interpolation(source: Axis, target: Axis) -> RealArray:
    """(target, source): keeps the frequencies that both hold, and is zero beyond the source."""
    waves = (
        2
        * np.pi
        / source.length
        * np.arange(source.length / max(source.step, target.step) / 2 - 1e-6)
    )
    offsets = target.points - source.start
    is_inside = np.abs(offsets - (source.length - source.step) / 2) <= source.length / 2
    return fft.irfft(np.exp(-1j * np.outer(offsets, waves)) * is_inside[:, None], source.size)


def moved(values: Array, sources: Grid, targets: Grid, places: Array | None = None) -> Array:
    """On other axes, which are those of the array, or those at the given ``places``."""
    along = range(len(sources)) if places is None else places.tolist()
    changes = [each for each in zip(sources, targets, along, strict=True) if each[0] != each[1]]
    for source, target, n in sorted(changes, key=lambda each: each[1].size / each[0].size):
        matrix, shape = interpolation(source, target).astype(values.dtype), values.shape
        if n == values.ndim - 1:
            values = values.reshape(-1, source.size) @ matrix.T
        else:
            values = matrix @ values.reshape(*shape[: n + 1], -1)
        values = values.reshape(*shape[:n], -1, *shape[n + 1 :])
    return values


def transferred_state(state: Array, source: PhaseGrid, target: PhaseGrid) -> Array:
    """A (*p, *x) function or a (*p, labels, *x) state, on another grid."""
    places = np.r_[: source.dimension, state.ndim - source.dimension : state.ndim]
    return moved(state, source.p + source.x, target.p + target.x, places)


def to_matrix(grid: PhaseGrid, wigner: RealArray, target: Axis) -> ComplexArray:
    """ρ(x, x′) on another axis, in one dimension."""
    (p,), counts = grid.p, np.arange(target.size)
    y = target.step * np.arange(1 - target.size, target.size)
    is_held = np.abs(y) * p.step <= np.pi * grid.epsilon
    waves = np.exp(1j * np.outer(y, p.points) / grid.epsilon) * is_held[:, None] * p.step
    skewed = waves @ (wigner @ interpolation(grid.x[0], target.refined()).T)
    return skewed[np.subtract.outer(counts, counts) + counts[-1], np.add.outer(counts, counts)]
