"""The lowest eigenstates of a Hamiltonian on a Fourier grid."""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator, eigsh

from ..arrays import RealArray
from .axes import Grid, cell_volume, kinetic_energy


def lowest_states(
    grid: Grid, potential: RealArray, mass: RealArray, epsilon: float, count: int
) -> tuple[RealArray, RealArray]:
    """Energies (count,) and normalised states (count, *grid), each with its last lobe positive."""
    kinetic, size = kinetic_energy(grid, mass, epsilon), potential.size
    # A wall far above anything the grid can hold would only spoil the conditioning.
    potential = np.minimum(potential, potential.min() + 20 * kinetic.max())
    axes = tuple(range(-len(grid), 0))

    def apply(vectors: RealArray) -> RealArray:
        states = vectors.reshape(-1, *potential.shape)
        moving = np.fft.ifftn(kinetic * np.fft.fftn(states, axes=axes), axes=axes).real
        return (moving + potential * states).reshape(vectors.shape)

    if len(grid) == 1 or size <= max(1000, 20 * count):
        energies, vectors = eigh(apply(np.eye(size)), subset_by_index=(0, count - 1))
    else:
        start = np.random.default_rng(0).normal(size=size)
        operator = LinearOperator((size, size), apply, dtype=float)
        energies, vectors = eigsh(operator, count, which="SA", v0=start, ncv=max(40, 3 * count))
    states = vectors.T / np.sqrt(cell_volume(grid))
    for state in states:
        state *= np.sign(state[np.abs(state) > 0.01 * np.abs(state).max()][-1])
    return energies, states.reshape(count, *potential.shape)
