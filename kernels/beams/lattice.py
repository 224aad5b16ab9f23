"""Nested lattices of beams over the cells of phase space that the state occupies.

Level ℓ has 2^ℓ points a cell along each axis and contains every coarser level, so refining reuses
all beams. Only the list of cells is held: any range of beams is generated from its indices.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, IndexArray, RealArray
from ..grid.wavefunction import Wavefunction

MOST_PROBES = 2 * 10**7  # 160 MB of weights
STRETCHING_FACTORS = 2 ** (np.arange(1, 65) / 4)
"""The bins of `stretching_histogram`: quarter octaves, up to more than any lattice resolves."""


@dataclass(frozen=True)
class Lattice:
    """The occupied cells of phase space, each divided again at every level."""

    origin: RealArray
    """(2d,): a point of every level, as (q, k)."""
    cell_size: RealArray
    """(2d,)."""
    limits: RealArray
    """(2d, 2): no beam lies beyond these."""
    cells: IndexArray
    """(cells, 2d): each cell's lower corner, counted from the origin."""

    def _spans(self, level: int, cells: slice = slice(None)) -> tuple[IndexArray, IndexArray]:
        """(cells, 2d) twice: the first and one past the last index within the limits."""
        low, high = (self.limits.T - self.origin) / self.cell_size * 2**level
        corner = self.cells[cells] * 2**level
        first = np.maximum(corner, np.ceil(low - 1e-9))
        last = np.maximum(np.minimum(corner + 2**level, np.floor(high + 1e-9) + 1), first)
        return first.astype(int), last.astype(int)

    def counts(self, level: int, new_only: bool) -> IndexArray:
        """(cells,): the beams of a level, or only those that the level before lacks."""
        first, last = self._spans(level)
        counts = np.prod(last - first, axis=1)
        return counts - self.counts(level - 1, False) if new_only else counts

    def points(self, level: int, new_only: bool, start: int, stop: int) -> RealArray:
        """(stop − start, 2d): a range of the beams that `counts` counts, cell by cell."""
        ends = np.cumsum(self.counts(level, new_only))
        low, high = np.searchsorted(ends, [start, stop - 1], side="right")
        first, last = self._spans(level, slice(low, high + 1))
        offsets = np.indices((last - first).max(axis=0)).reshape(len(self.origin), -1).T
        indices = first[:, None] + offsets
        wanted = (indices < last[:, None]).all(axis=2)
        if new_only:
            wanted &= (indices % 2).any(axis=2)
        skipped = ends[low - 1] if low else 0
        chosen = indices[wanted][start - skipped : stop - skipped]
        return self.origin + chosen * self.cell_size / 2**level

    def volume(self, level: int) -> float:
        """The phase-space volume of one beam."""
        return float(np.prod(self.cell_size / 2**level))


def occupy(
    state: Wavefunction,
    sigma: RealArray,
    origin: RealArray,
    cell_size: RealArray,
    limits: RealArray,
    threshold: float,
) -> tuple[Lattice, float]:
    """Keep the cells where some amplitude reaches ``threshold`` times the largest.

    Also returns the share of the beams' weight in the other cells. Raises OverflowError if there
    are too many cells to look at.
    """
    d = len(sigma)
    low, high = np.floor((limits.T - origin) / cell_size + 1e-9)
    sizes = high - low + 1
    # Two probes an axis at least, so that a node of the state cannot hide a cell.
    probes = np.maximum(np.ceil(cell_size / np.concatenate([sigma, 1 / sigma]) - 1e-9), 2)
    if math.prod(sizes * probes) > MOST_PROBES:
        raise OverflowError
    axes = [
        origin[i] + cell_size[i] * (low[i] + (np.arange(sizes[i] * probes[i]) + 0.5) / probes[i])
        for i in range(2 * d)
    ]
    weight = state.weight_table(axes[:d], axes[d:], sigma)
    weight = weight.reshape(np.stack([sizes, probes], axis=1).astype(int).ravel())
    within = tuple(range(1, 4 * d, 2))
    kept = weight.max(axis=within) >= threshold**2 * weight.max()
    lattice = Lattice(origin, cell_size, limits, np.argwhere(kept) + low.astype(int))
    return lattice, float(weight.sum(axis=within)[~kept].sum() / weight.sum())


def stretching_histogram(factor: ComplexArray, probability: RealArray) -> RealArray:
    """(bins,): the probability of beams by how far the flow has stretched their surroundings,
    which is twice the square of the Herman-Kluk ``factor``."""
    bins = np.searchsorted(STRETCHING_FACTORS[:-1] * 2**0.125, 2 * np.abs(factor) ** 2)
    return np.bincount(bins, probability, len(STRETCHING_FACTORS)).astype(float)


def aliasing(beams_per_width: float, stretching: RealArray) -> float:
    """The norm of a lattice's ghost images of the state, if the flow were locally linear.

    By Poisson's summation, image n has the probability exp(−(2πn × beams_per_width / stretch)²).
    This reveals a faint tail near a separatrix, which converges slowly behind the rest.
    """
    rates = np.maximum(2 * np.pi * beams_per_width / STRETCHING_FACTORS, 1e-3)
    images = np.exp(-np.square(np.outer(rates, np.arange(1, 4)))).sum(axis=1)
    # Where many images count, their sum is an integral.
    images = np.maximum(images, (np.sqrt(np.pi) / rates - 1) / 2)
    return math.sqrt(stretching @ images + 1e-300)
