"""Operators on wave functions with S components, (n, S, *grid):

    f(x) + Σ [g(x) p + p g(x)]/2 + c p²

f, g and c are Hermitian (S, S) matrices. Bare levels have the grid ().
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, RealArray
from .axes import Grid, mesh, shape_of


def multiplied(values: Array, waves: Array) -> Array:
    """(S, S, *grid) values times (n, S, *grid) waves."""
    if len(values) <= 3:
        return np.einsum("ab...,nb...->na...", values, waves)
    stack = np.moveaxis(values, (0, 1), (-2, -1)) @ np.moveaxis(waves, (1, 0), (-2, -1))
    return np.moveaxis(stack, (-2, -1), (1, 0))


def local_eigenstates(values: Array) -> tuple[RealArray, Array]:
    """At each point of (S, S, *points): the (S, *points) eigenvalues, and the vectors as rows."""
    heights, vectors = np.linalg.eigh(np.moveaxis(values, (0, 1), (-2, -1)))
    return np.moveaxis(heights, -1, 0), np.moveaxis(vectors.conj(), (-1, -2), (0, 1))


@dataclass(frozen=True, eq=False)
class GridOperator:
    """``values`` and each of the ``momenta``, by axis and power, are (S, S, *grid)."""

    grid: Grid
    epsilon: float
    values: Array
    momenta: Mapping[tuple[int, int], Array]

    def _momentum(self, waves: Array, axis: int, power: int) -> Array:
        factors = (self.epsilon * self.grid[axis].wavenumbers) ** power
        factors = factors.reshape(-1, *[1] * (len(self.grid) - 1 - axis))
        found = np.fft.ifft(factors * np.fft.fft(waves, axis=2 + axis), axis=2 + axis)
        return found.real if power == 2 and not np.iscomplexobj(waves) else found

    def __call__(self, waves: Array) -> Array:
        found = multiplied(self.values, waves)
        for (axis, power), factor in self.momenta.items():
            if power == 1 and self.grid[axis].is_mirrored:  # an image moves the other way
                offsets = mesh(self.grid)[axis] - self.grid[axis].extent[0]
                factor = factor * np.sign(np.round(offsets / self.grid[axis].step))
            term = multiplied(factor, self._momentum(waves, axis, power))
            if power == 1:
                term = (term + self._momentum(multiplied(factor, waves), axis, 1)) / 2
            found = found + term
        return found

    def between(self, states: Array) -> Array:
        """(n, n), in states that are orthonormal as plain vectors."""
        return overlaps(states, self(states))


def overlaps(bras: Array, kets: Array) -> Array:
    return bras.reshape(len(bras), -1).conj() @ kets.reshape(len(kets), -1).T


def unit_waves(grid: Grid, surfaces: int) -> RealArray:
    """(n, S, *grid): an orthonormal basis of those that vanish at the walls."""
    units: RealArray = np.eye(surfaces)
    for axis in grid:
        own = np.eye(axis.size)
        if axis.is_mirrored:
            own = (own - np.roll(own[::-1], 1, axis=0))[axis.size // 2 + 1 :] / np.sqrt(2)
        units = np.kron(units, own)
    return units.reshape(-1, surfaces, *shape_of(grid))


def edge_weight(grid: Grid, waves: Array, with_ends: bool = True) -> float:
    """The share of (n, S, *grid) waves that lies at the highest wavenumbers, or at open ends."""
    total, found = np.sum(np.abs(waves) ** 2), 0.0
    for along, axis in enumerate(grid, 2):
        highest = np.argsort(axis.wavenumbers)[[0, 1, -2, -1]]
        spectra = np.fft.fft(waves, axis=along, norm="ortho")
        found += np.sum(np.abs(spectra.take(highest, along)) ** 2)
        if with_ends and axis.form == axis.OPEN:
            found += np.sum(np.abs(waves.take([0, 1, -2, -1], along)) ** 2)
    return float(found / total)
