"""The populations ⟨n|ρ|n⟩ of energy levels, and the entropy −tr ρ ln ρ, of a state on any grid."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import entr

from ..arrays import Array, ComplexArray, RealArray
from .axes import Axis, Grid, cell_volume, transferred


@dataclass(frozen=True, eq=False)
class EnergyLevels:
    """Eigenstates on a grid of their own."""

    grid: Grid
    states: RealArray
    """(states, *grid): those of the levels, and any more that are degenerate with the last."""
    shares: RealArray
    """(levels, states): each row is 1 for one state, or averages over degenerate ones."""
    energies: RealArray
    """(levels,)."""
    error: float
    """That the states' own error gives a population."""

    def of_pairs(self, grid: Grid, kets: Array, bras: Array) -> RealArray:
        """(levels,): for ρ = Σ_j |ket_j⟩⟨bra_j|, with (j, *grid) kets and bras."""
        rows = _dual_states(self, grid)
        left, right = (rows @ side.reshape(len(side), -1).T for side in (kets, bras))
        return self.shares @ np.sum(left * right.conj(), axis=1).real

    def of_matrix(self, grid: Grid, matrix: Array, basis: RealArray | None = None) -> RealArray:
        """(levels,): for ρ(x, x′) in one dimension, or for ρ in a (j, *grid) basis."""
        rows = _dual_states(self, grid)
        rows = rows if basis is None else rows @ basis.reshape(len(basis), -1).T
        return self.shares @ np.sum(rows @ matrix * rows.conj(), axis=1).real


@lru_cache(maxsize=2)  # a sampler asks for one grid over and over
def _dual_states(levels: EnergyLevels, grid: Grid) -> ComplexArray:
    """(states, points): the rows that take a wave function on the grid to its ⟨n|ψ⟩."""
    states: Array = levels.states
    for along, (own, axis) in enumerate(zip(levels.grid, grid, strict=True), start=1):
        states = _within_band(states, own, along, axis)
    return np.asarray(states.reshape(len(states), -1).conj() * cell_volume(grid), complex)


def _within_band(states: Array, own: Axis, along: int, axis: Axis) -> ComplexArray:
    """Their projection on the waves of an axis. Mere sampling would alias the other waves."""
    reach = sum(abs(each.carrier) + np.pi / each.step for each in (own, axis))
    fine = axis.refined(math.ceil(reach * axis.step / (2 * np.pi)))
    spectra = np.fft.fft(transferred(states, own, along, fine, True), axis=along, norm="forward")
    return np.fft.ifft(spectra.take(axis.harmonics % fine.size, along), axis=along, norm="forward")


def gaussian_entropy(covariance: RealArray, epsilon: float) -> RealArray:
    """As `entropy_of`, for a (2d, 2d) covariance of (x, p): Σ (n + 1) ln(n + 1) − n ln n, where
    the ε(n + ½) are its symplectic eigenvalues."""
    d = len(covariance) // 2
    turned = np.r_[covariance[d:], -covariance[:d]] / epsilon
    quanta = np.maximum(np.abs(np.linalg.eigvals(turned)) - 0.5, 0)  # each comes twice
    return np.array([np.sum(entr(quanta) - entr(quanta + 1)) / 2, 0.0])


def entropy_of(eigenvalues: RealArray) -> RealArray:
    """(2,): −Σ λ ln |λ| of the normalised eigenvalues, and the size of the negative ones' terms.

    Noise scatters eigenvalues to both sides of 0. The terms of the two sides cancel in this sum,
    where leaving out the negative ones would bias it, and those show how large the noise is.
    """
    with np.errstate(all="ignore"):
        shares = eigenvalues / eigenvalues.sum()
        terms = -shares * np.log(np.maximum(np.abs(shares), 1e-300))
    return np.array([np.maximum(terms.sum(), 0.0), np.abs(terms[shares < 0]).sum()])
