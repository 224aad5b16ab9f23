"""A state on several surfaces: ρ = Σ_m |ψ_m⟩⟨ψ_m|, each ψ_m with a wave function on each."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import Grid, cell_volume, transferred
from ....kernels.grid.wavefunction import Wavefunction


def moved(waves: Array, grid: Grid, target: Grid) -> Array:
    """(n, S, *grid) values on another grid. Real ones stay real."""
    found = waves
    for along, (axis, other) in enumerate(zip(grid, target, strict=True), 2):
        found = found if axis == other else transferred(found, axis, along, other, True)
    return found if np.iscomplexobj(waves) else found.real


@dataclass(frozen=True, eq=False)
class SurfaceWaves:
    """Bare levels have the grid ()."""

    grid: Grid
    values: Array
    """(components, S, *grid), with the trace 1."""
    error: float

    @classmethod
    def of(cls, grid: Grid, values: Array, error: float) -> "SurfaceWaves":
        """From values of any norm."""
        values = values / np.abs(values).max() + 0j
        return cls(grid, values / (np.linalg.norm(values) * math.sqrt(cell_volume(grid))), error)

    def on(self, grid: Grid) -> Array:
        return moved(self.values, self.grid, grid)

    @cached_property
    def populations(self) -> RealArray:
        """(S,)."""
        masses = np.abs(self.values.swapaxes(0, 1).reshape(self.values.shape[1], -1)) ** 2
        return masses.sum(axis=1) * cell_volume(self.grid)

    @cached_property
    def traced(self) -> Wavefunction:
        """The state of the coordinates alone."""
        rows = self.values.reshape(-1, *self.values.shape[2:])
        return Wavefunction.compress(
            self.grid, rows[rows.reshape(len(rows), -1).any(1)], self.error
        )
