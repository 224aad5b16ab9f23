"""Small oscillations under the baths: their stationary state, and how fast they reach it.

    ẋ = p/m        ṗ = −Hx + Σ ∇F × (the force of that bath's `BathMemory`)

In imaginary time, friction adds ν γ̂(ν) ∇F ∇Fᵀ to H at each Matsubara frequency ν (Weiss, Quantum
Dissipative Systems, chapter 6).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, eig, matrix_balance, solve_continuous_lyapunov

from ..arrays import RealArray
from ..baths.spectrum import Spectrum
from .memory import BathMemory

_FAINT = 1e-5  # a friction, over the frequency, that counts as none
_LEAST_PART = 0.02  # the least part that the particle has in a mode, if that is to count
_SUMMED = 64  # Matsubara terms that are added one by one
_PER_E_FOLD, _E_FOLDS = 16, 24  # of the integral in log ν beyond them, which leaves out e⁻²⁴


@dataclass(frozen=True, eq=False)
class Matsubara:
    """A rule for sums over ν = 2πn/βε with n ≥ 1, which becomes an integral at large n."""

    beta: float
    frequencies: RealArray
    weights: RealArray
    frictions: RealArray
    """(baths, frequencies): ν γ̂(ν), for ∇F = 1."""

    @classmethod
    def of(cls, spectra: Sequence[Spectrum], beta: float, epsilon: float) -> "Matsubara":
        far = (_SUMMED + 0.5) * np.exp(np.arange(0.5, _PER_E_FOLD * _E_FOLDS) / _PER_E_FOLD)
        nu = 2 * np.pi / (beta * epsilon) * np.r_[np.arange(1, _SUMMED + 1), far]
        frictions = []
        for spectrum in spectra:
            modes = spectrum.resolved_modes(0.3 * nu[0], 0.3, np.inf)
            shares = 2 * spectrum.epsilon * modes.response / modes.frequencies
            frictions.append(1 / (1 + (modes.frequencies / nu[:, None]) ** 2) @ shares)
        return cls(beta, nu, np.r_[np.ones(_SUMMED), far / _PER_E_FOLD], np.array(frictions))


@dataclass(frozen=True, eq=False)
class DampedOscillator:
    """The mass (d,), the Hessian H (d, d), and each bath's ∇F (baths, d)."""

    mass: RealArray
    hessian: RealArray
    slopes: RealArray

    @cached_property
    def _units(self) -> RealArray:
        return np.sqrt(np.outer(self.mass, self.mass))

    @cached_property
    def frequencies(self) -> RealArray:
        """(d,), ascending, without the baths."""
        return np.sqrt(np.abs(np.linalg.eigvalsh(self.hessian / self._units)))

    def _ratios(self, rule: Matsubara) -> tuple[RealArray, RealArray]:
        """For each ν, the eigenvalues and vectors of (H + friction)/mν²."""
        friction = np.einsum("bn,bi,bj->nij", rule.frictions, self.slopes, self.slopes)
        values, vectors = np.linalg.eigh((self.hessian + friction) / self._units)
        return values / rule.frequencies[:, None] ** 2, vectors

    def quantum_action(self, rule: Matsubara) -> float:
        """log(Z_classical / Z_quantum); −∞ at a barrier below the crossover to tunnelling."""
        ratios = self._ratios(rule)[0]
        return (
            float(rule.weights @ np.log1p(ratios).sum(axis=1)) if ratios.min() > -1 else -math.inf
        )

    def variances(self, rule: Matsubara) -> tuple[RealArray, RealArray]:
        """⟨x xᵀ⟩ and ⟨p pᵀ⟩ in thermal equilibrium, each (d, d)."""
        ratios, vectors = self._ratios(rule)
        terms = np.array([rule.frequencies[:, None] ** -2 + 0 * ratios, ratios]) / (1 + ratios)
        x, p = np.einsum("n,nik,snk,njk->sij", 2 * rule.weights, vectors, terms, vectors)
        x, p = np.linalg.inv(self.hessian) + x / self._units, np.diag(self.mass) + p * self._units
        return x / rule.beta, p / rule.beta

    def _equation(self, memories: Sequence[BathMemory]) -> tuple[RealArray, RealArray]:
        """D and B in dz = D z dt + B dW, for z = (x, p, the variables of all baths)."""
        d, mobility = len(self.mass), np.diag(1 / self.mass)
        free = np.block([[0 * mobility, mobility], [-self.hessian, 0 * mobility]])
        drift = block_diag(free, *(-memory.decay for memory in memories))
        noise, first = np.zeros((len(drift), len(memories))), 2 * d
        for bath, (memory, slope) in enumerate(zip(memories, self.slopes, strict=True)):
            own = slice(first, first := first + len(memory))
            drift[d : 2 * d, own] = np.outer(slope, memory.readout)
            drift[own, d : 2 * d] = -np.outer(memory.friction, slope / self.mass)
            noise[d : 2 * d, bath], noise[own, bath] = slope * memory.white, memory.noise
        return drift, noise

    def relaxation(self, memories: Sequence[BathMemory]) -> tuple[float, bool]:
        """The slowest decay rate of the motion that is damped, and whether all of it is."""
        drift = matrix_balance(self._equation(memories)[0], permute=False)[0]
        values, vectors = eig(drift)
        parts = np.abs(vectors * np.linalg.pinv(vectors).T)[: 2 * len(self.mass)].sum(axis=0)
        values = values[parts > _LEAST_PART]
        is_damped = -values.real > _FAINT * np.abs(values.imag)
        rates = -values.real[is_damped] if is_damped.any() else _FAINT * self.frequencies
        return float(rates.min()), bool(is_damped.all())

    def covariance(self, memories: Sequence[BathMemory], beta: float, epsilon: float) -> RealArray:
        """Of z in the stationary state. A faint friction brings to β what no bath reaches."""
        d, (drift, noise) = len(self.mass), self._equation(memories)
        modes, momenta = np.linalg.eigh(self.hessian / self._units)[1], slice(d, 2 * d)
        heats = mode_temperature(epsilon * self.frequencies, beta)
        # A fit's friction can be slightly negative where the true one is negligible.
        faint = max(_FAINT * self.frequencies[0], 8 * np.linalg.eigvals(drift).real.max())
        source = noise @ noise.T
        drift[momenta, momenta] -= faint * np.eye(d)
        source[momenta, momenta] += 2 * faint * (modes * heats) @ modes.T * self._units
        drift, (scales, _) = matrix_balance(drift, permute=False, separate=True)
        units = np.outer(scales, scales)
        return solve_continuous_lyapunov(drift, -source / units) * units


def mode_temperature(quantum: RealArray, beta: float) -> RealArray:
    """At which a classical oscillator has the energy of a quantum one with these levels."""
    return quantum / 2 / np.tanh(beta * quantum / 2)


def matrix_root(matrix: RealArray) -> RealArray:
    """The symmetric one, of a matrix that is positive but for rounding."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
