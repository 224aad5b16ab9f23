"""The action of a closed path in imaginary time, once the baths are integrated out.

Over the period P = βε, with the Matsubara frequencies νₙ = 2πn/P,

    S = ∫ [m ẋ²/2 + V(x)] dτ + (P/2) Σ_baths Σₙ K(νₙ) |Fₙ|²,    K(ν) = Σⱼ 2κⱼ ν²/(ν² + ωⱼ²),

where Fₙ are the Fourier coefficients of F(x(τ)), and K is m ν γ̂(ν) for F = x. Paths are even in τ,
so one is held as (d, N) beads at the midpoints of half a period. Its fluctuations are even or odd.
Caldeira and Leggett, Ann. Phys. 149, 374 (1983).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, idct, irfft
from scipy.interpolate import CubicSpline
from scipy.linalg import hankel, toeplitz

from ..arrays import RealArray
from ..baths.spectrum import Spectrum

Field = Callable[[RealArray], tuple[RealArray, RealArray, RealArray]]
"""From (d, N) points to a function's values (N,), gradients (d, N) and Hessians (d, d, N)."""

_SUMMED = 64  # Matsubara terms of a path at rest that are added one by one
_E_FOLDS, _PER_E_FOLD = 30, 8  # of the table of K on each side of a frequency: it is good to 1e-7
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# A rule for ∫ dn from 1 to e⁴⁰, on panels of two e-folds.
_TAIL = np.exp(np.add.outer(np.arange(1, 40, 2), _NODES)).ravel()
_TAIL_WEIGHTS = _TAIL * np.tile(_WEIGHTS, 20)


class FrictionKernel:
    """K(ν) of one bath, tabulated about a typical ``frequency``."""

    def __init__(self, spectrum: Spectrum, frequency: float) -> None:
        modes = spectrum.resolved_modes(0.0, 0.3, np.inf)
        shares = 2 * spectrum.epsilon * modes.response / modes.frequencies
        logs = math.log(frequency) + np.arange(-_E_FOLDS, _E_FOLDS, 1 / _PER_E_FOLD)
        values = 1 / (1 + (modes.frequencies / np.exp(logs)[:, None]) ** 2) @ shares
        self._spline, self._ends = CubicSpline(logs, np.log(values)), np.exp(logs[[0, -1]])

    def __call__(self, nu: RealArray) -> RealArray:
        return np.asarray(np.exp(self._spline(np.log(nu.clip(*self._ends)))) * (nu > 0))


@dataclass(frozen=True, eq=False)
class Fluctuations:
    """The Gaussian integral about an orbit. Eigenvalues are squared frequencies."""

    log_determinant: float
    """Without the zero mode, and over the product of a free particle's νₙ²."""
    lowest: float
    negatives: int


@dataclass(frozen=True, eq=False)
class PathAction:
    """S and its derivatives. ``potential`` is V once the baths have relaxed."""

    potential: Field
    couplings: Sequence[Field]
    kernels: Sequence[FrictionKernel]
    mass: RealArray
    epsilon: float

    def _terms(self, path: RealArray, period: float) -> list[tuple[RealArray, ...]]:
        """For each bath, F, ∇F, ∇∇F, and the pull K F of its modes."""
        nu = 2 * np.pi / period * np.arange(path.shape[1])
        parts = (coupling(path) for coupling in self.couplings)
        return [(*f, idct(k(nu) * dct(f[0]))) for f, k in zip(parts, self.kernels, strict=True)]

    def _inertia(self, path: RealArray, period: float) -> RealArray:
        """−m ẍ."""
        nu = 2 * np.pi / period * np.arange(path.shape[1])
        return np.asarray(self.mass[:, None] * idct(nu**2 * dct(path)))

    def kinetic(self, path: RealArray, period: float) -> float:
        """∫ m ẋ² dτ."""
        moves = path - path.mean(axis=1, keepdims=True)
        return period * float(np.sum(moves * self._inertia(moves, period), axis=0).mean())

    def value(self, path: RealArray, period: float) -> float:
        memory = sum((f - f.mean()) * pull for f, _, _, pull in self._terms(path, period))
        local = np.mean(self.potential(path)[0] + memory / 2)
        return self.kinetic(path, period) / 2 + period * float(local)

    def gradient(self, path: RealArray, period: float) -> RealArray:
        """(d, N): δS/δx(τ)."""
        memory = sum(slope * pull for _, slope, _, pull in self._terms(path, period))
        return np.asarray(self._inertia(path, period) + self.potential(path)[1] + memory)

    def _local(self, path: RealArray, period: float) -> tuple[RealArray, list[RealArray]]:
        """In mass-weighted coordinates: the (d, d, N) curvature, and each bath's (d, N) ∇F."""
        terms, root = self._terms(path, period), np.sqrt(self.mass)[:, None]
        curvature = self.potential(path)[2] + sum(bend * pull for _, _, bend, pull in terms)
        return curvature / (root * root[:, None]), [term[1] / root for term in terms]

    def hessian(self, path: RealArray, period: float, parity: int = 1) -> RealArray:
        """(dN, dN), mass-weighted, for even (+1) or odd (−1) fluctuations."""
        (d, count), (curvature, slopes) = path.shape, self._local(path, period)
        nu, beads = 2 * np.pi / period * np.arange(count + 1), np.arange(count)

        def folded(eigenvalues: RealArray) -> RealArray:
            row = irfft(eigenvalues)
            return np.asarray(toeplitz(row[:count]) + parity * hankel(row[1:][:count], row[count:]))

        matrix = np.kron(np.eye(d), folded(nu**2))
        matrix.reshape(d, count, d, count)[:, beads, :, beads] += curvature.T
        for slope, kernel in zip(slopes, self.kernels, strict=True):
            matrix += np.outer(slope, slope) * np.tile(folded(kernel(nu)), (d, d))
        return matrix

    def stiffness(self, path: RealArray, period: float, nu: RealArray) -> RealArray:
        """(ν, N, d, d): what fluctuations of each frequency feel at each bead, besides ν²."""
        curvature, slopes = self._local(path, period)
        total = np.broadcast_to(curvature.T, (len(nu), *curvature.T.shape))
        for slope, kernel in zip(slopes, self.kernels, strict=True):
            total = total + np.einsum("n,ik,jk->nkij", kernel(nu), slope, slope)
        return total

    def _logarithms(self, path: RealArray, period: float, orders: RealArray) -> RealArray:
        """log |det(1 + stiffness/νₙ²)| for each order n, averaged over the beads."""
        nu = 2 * np.pi / period * orders
        ratios = np.linalg.eigvalsh(self.stiffness(path, period, nu)) / nu[:, None, None] ** 2
        return np.log1p(np.where(ratios > -1, ratios, -2 - ratios)).sum(axis=2).mean(axis=1)

    def _beyond(self, path: RealArray, period: float, count: int) -> float:
        """Those logarithms, for the modes that ``count`` beads lack, by Euler and Maclaurin."""
        orders = np.r_[count - 1, count + 1, count * _TAIL]
        weights = np.r_[1 / 12, -1 / 12, 2 * count * _TAIL_WEIGHTS]
        return float(weights @ self._logarithms(path, period, orders))

    def log_weight(self, point: RealArray, period: float) -> float:
        """log(exp(−S/ε)/√|det|) of the path that rests at a (d,) stationary point.

        In a well this is the harmonic partition function, but for a factor that all paths share.
        """
        path = point[:, None]
        static = np.linalg.slogdet(self._local(path, period)[0][..., 0])[1]
        terms = self._logarithms(path, period, np.arange(1.0, _SUMMED + 1))
        determinant = static + 2 * terms.sum() - terms[-1] + self._beyond(path, period, _SUMMED)
        return float(-period * self.potential(path)[0][0] / self.epsilon - determinant / 2)

    def fluctuations(self, path: RealArray, period: float) -> Fluctuations:
        """About an orbit, whose shift in time is the odd mode nearest to zero."""
        d, count = path.shape
        even, odd = (np.linalg.eigvalsh(self.hessian(path, period, sign)) for sign in (1, -1))
        values = np.r_[even, np.delete(odd, np.abs(odd).argmin())]
        free = 2 * np.log(2 * np.pi / period * np.arange(1, count + 1))
        determinant = np.log(np.abs(values)).sum() - d * (2 * free.sum() - free[-1])
        determinant += self._beyond(path, period, count)
        return Fluctuations(float(determinant), float(even[0]), int(np.sum(values < 0)))


def resampled(path: RealArray, count: int) -> RealArray:
    """The same path on another number of beads."""
    return np.asarray(idct(dct(path, norm="forward"), n=count, norm="forward"))
