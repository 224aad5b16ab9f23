"""From wave functions to a (*p, *x) Wigner function, from one grid to another, and to ρ(x, x′)."""

import math

import numpy as np
from scipy import fft

from ..arrays import Array, ComplexArray, RealArray
from ..grid.axes import Axis, Grid, shape_of
from ..progress import counted
from .grid import PhaseGrid
from .rings import longest_separation, window


def natural_grid(source: Grid, epsilon: float) -> PhaseGrid:
    """The one that holds the W of all wave functions on a grid, and `from_waves` takes."""
    momenta = (axis.for_momentum_density(epsilon) for axis in source)
    positions = (axis.for_density() for axis in source)
    return PhaseGrid(tuple(positions), tuple(momenta), epsilon)


def from_waves(grid: PhaseGrid, waves: ComplexArray) -> RealArray:
    """W of Σ_j |ψ_j⟩⟨ψ_j|, for (j, *x) waves on a `natural_grid`, where x ± y/2 are points."""
    pairs = list(zip(grid.x, grid.positions, grid.separations, strict=True))
    ahead, behind = (tuple(_index(a, x + half * y) for a, x, y in pairs) for half in (0.5, -0.5))
    padded = np.pad(waves, [(0, 0), *[(0, 1)] * grid.dimension])  # for whatever lies outside
    if grid.dimension == 1:  # a thermal state has hundreds of waves
        total = (padded.T @ padded.conj())[(*ahead, *behind)]
    else:
        each = counted(list(padded), "finding the Wigner function of the start")
        total = sum(wave[ahead] * wave[behind].conj() for wave in each)
    for (x, _, y), p in zip(pairs, grid.p, strict=True):
        factor = window(x, y) if x.form == Axis.RING else 1
        total = total * (factor * np.exp(-1j * p.start * y / grid.epsilon) / p.step)
    return fft.irfftn(total, shape_of(grid.p), range(grid.dimension))


def _index(axis: Axis, points: RealArray) -> Array:
    """Beyond an open axis, that of the padding."""
    places = np.rint((points - axis.start) / axis.step).astype(int)
    return places % axis.size if axis.form == Axis.RING else places.clip(-1, axis.size)


def interpolation(source: Axis, target: Axis) -> RealArray:
    """(target, source): keeps the frequencies that both hold, and is zero beyond an open source."""
    waves = (
        2
        * np.pi
        / source.length
        * np.arange(source.length / max(source.step, target.step) / 2 - 1e-6)
    )
    offsets = target.points - source.start
    is_inside = np.abs(offsets - (source.length - source.step) / 2) <= source.length / 2
    is_inside |= source.form == Axis.RING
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
    (x,), (p,), counts, reach = grid.x, grid.p, np.arange(target.size), longest_separation(grid, 0)
    images = math.ceil(reach / x.length) if x.form == Axis.RING else 0
    fine, total = wigner @ interpolation(x, target.refined()).T, 0
    for turns in range(-images, images + 1):
        y = target.step * np.arange(1 - target.size, target.size) + turns * x.length
        waves = np.exp(1j * np.outer(y, p.points) / grid.epsilon) * (np.abs(y) <= reach)[:, None]
        centres = (np.add.outer(counts, counts) + turns * target.size) % (2 * target.size)
        total += p.step * (waves @ fine)[np.subtract.outer(counts, counts) + counts[-1], centres]
    return np.asarray(total)
