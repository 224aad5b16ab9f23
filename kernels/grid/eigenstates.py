"""The lowest eigenstates of H = p²/2m + V on a Fourier grid.

V's values go in. H is applied by FFT: to the unit matrix, for a dense solver, or else by Lanczos.
"""

import math

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator, eigsh

from ..arrays import RealArray
from ..progress import checkpoint
from .axes import Grid, cell_volume, kinetic_energy


def freedoms(grid: Grid) -> int:
    """How many states it holds."""
    return math.prod(axis.size // 2 - 1 if axis.is_mirrored else axis.size for axis in grid)


def lowest_states(
    grid: Grid, potential: RealArray, mass: RealArray, epsilon: float, count: int
) -> tuple[RealArray, RealArray]:
    """Energies (count,) and normalised states (count, *grid), each with its last lobe positive."""
    kinetic = kinetic_energy(grid, mass, epsilon)
    # A wall far above anything the grid can hold would only spoil the conditioning.
    real = tuple(slice(axis.size // 2 + 1 if axis.is_mirrored else 0, None) for axis in grid)
    potential = np.minimum(potential[real], potential[real].min() + 20 * kinetic.max())
    axes, size = tuple(range(-len(grid), 0)), potential.size

    def apply(vectors: RealArray) -> RealArray:
        checkpoint("finding the levels")
        states = vectors.reshape(-1, *potential.shape)
        spectra = kinetic * np.fft.fftn(_with_images(states, grid), axes=axes)
        moving = np.fft.ifftn(spectra, axes=axes).real[(slice(None), *real)]
        return (moving + potential * states).reshape(vectors.shape)

    if len(grid) == 1 or size <= max(1000, 20 * count):
        energies, vectors = eigh(apply(np.eye(size)), subset_by_index=(0, count - 1))
    else:
        start = np.random.default_rng(0).normal(size=size)
        operator = LinearOperator((size, size), apply, dtype=float)
        energies, vectors = eigsh(operator, count, which="SA", v0=start, ncv=max(40, 3 * count))
    states = vectors.T / np.sqrt(cell_volume(grid) * 2 ** sum(axis.is_mirrored for axis in grid))
    for state in states:
        state *= np.sign(state[np.abs(state) > 0.01 * np.abs(state).max()][-1])
    return energies, _with_images(states.reshape(count, *potential.shape), grid)


def _with_images(states: RealArray, grid: Grid) -> RealArray:
    """(count, *grid), from the values between the walls."""
    for along in (along for along, axis in enumerate(grid, 1) if axis.is_mirrored):
        wall = np.zeros_like(states.take([0], along))
        states = np.concatenate([wall, -np.flip(states, along), wall, states], along)
    return states
