"""Frozen Gaussians on grids: exp(−(x − Q)²/2σ² + i k (x − Q)) along each axis.

Each is cut off at ``cutoff`` widths from its centre, wherever it is evaluated, so that sums do not
depend on how beams are grouped.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..arrays import ComplexArray, IndexArray, RealArray
from ..jit import kernel
from .axes import Axis, Grid, shape_of

_BEAMS_AT_ONCE = 512  # enough for BLAS to run at full speed, and their rows stay in the cache


@kernel
def _rows(
    first: float,
    step: float,
    size: int,
    centres: RealArray,
    wavenumbers: RealArray,
    sigma: float,
    cutoff: float,
) -> ComplexArray:
    """(beams, size), by a recurrence that needs two exponentials a beam."""
    rows = np.zeros((len(centres), size), np.complex128)
    rate = 0.5 / sigma**2
    curvature = math.exp(-2 * rate * step**2)
    for beam in range(len(centres)):
        low = math.ceil(min(max((centres[beam] - cutoff * sigma - first) / step, 0.0), size))
        high = math.floor(max(min((centres[beam] + cutoff * sigma - first) / step, size - 1), -1.0))
        offset = first + low * step - centres[beam]
        value = np.exp(complex(-rate * offset**2, wavenumbers[beam] * offset))
        ratio = np.exp(complex(-rate * step * (2 * offset + step), wavenumbers[beam] * step))
        for point in range(low, high + 1):
            rows[beam, point] = value
            value *= ratio
            ratio = complex(ratio.real * curvature, ratio.imag * curvature)
    return rows


def _neighbourhoods(
    grid: Grid, centres: RealArray, wavenumbers: RealArray, sigma: RealArray, cutoff: float
) -> Iterator[tuple[IndexArray, tuple[slice, ...], list[ComplexArray]]]:
    """Groups of nearby beams: their indices, the window they cover, and their rows per axis."""
    cells = np.floor(centres / (0.6 * cutoff * sigma))
    order = np.lexsort(cells.T)
    boundaries = 1 + np.flatnonzero(np.diff(cells[order], axis=0).any(axis=1))
    for cell in np.split(order, boundaries):
        for first in range(0, len(cell), _BEAMS_AT_ONCE):
            beams = cell[first : first + _BEAMS_AT_ONCE]
            window, rows = [], []
            for position, axis in enumerate(grid):
                here, width = centres[beams, position], sigma[position]
                ends = np.array([here.min() - cutoff * width, here.max() + cutoff * width])
                low, high = np.clip(np.ceil((ends - axis.start) / axis.step), 0, axis.size)
                window.append(slice(int(low), int(high)))
                start, size = axis.start + low * axis.step, int(high - low)
                waves = wavenumbers[beams, position]
                rows.append(_rows(start, axis.step, size, here, waves, width, cutoff))
            if all(row.size for row in rows):
                yield beams, tuple(window), rows


def _outer(*factors: ComplexArray) -> ComplexArray:
    """Row by row, the flattened outer product of (beams, n) factors."""
    product = factors[0]
    for factor in factors[1:]:
        product = (product[:, :, None] * factor[:, None, :]).reshape(len(product), -1)
    return product


def accumulate(
    grid: Grid,
    centres: RealArray,
    wavenumbers: RealArray,
    sigma: RealArray,
    cutoff: float,
    coefficients: ComplexArray,
) -> ComplexArray:
    """(columns, *grid): Σ_k coefficients[k, column] g_k(x), for (beams, d) centres."""
    fields = np.zeros((coefficients.shape[1], *shape_of(grid)), complex)
    for beams, window, rows in _neighbourhoods(grid, centres, wavenumbers, sigma, cutoff):
        # Splitting the axes between the two factors leaves nearly all the work to BLAS.
        split = len(grid) // 2
        target = fields[(slice(None), *window)]
        left, right = _outer(coefficients[beams], *rows[:split]), _outer(*rows[split:])
        target += (left.T @ right).reshape(target.shape)
    return fields


def overlaps(
    axis: Axis, functions: ComplexArray, centres: RealArray, wavenumbers: RealArray, sigma: float
) -> ComplexArray:
    """(beams, functions): ∫ g_k* f dx for (functions, size) values, on an axis fine enough."""
    result = np.zeros((len(centres), len(functions)), complex)
    groups = _neighbourhoods(
        (axis,), centres[:, None], wavenumbers[:, None], np.array([sigma]), 8.0
    )
    for beams, (window,), (rows,) in groups:
        result[beams] = axis.step * (rows.conj() @ functions[:, window].T)
    return result
