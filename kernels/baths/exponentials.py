"""A bath's two memory kernels as the response of one small, real linear system.

With Γ(τ) = 1/(πε) ∫ J(ω)/ω cos ωτ dω, so that Γ′ = Im B̃ and Γ(0) = κ/ε:

    Re B̃(τ) ≈ cᵀ exp(−Aτ) r        Γ(τ) ≈ cᵀ exp(−Aτ) g

Their Laplace transforms are fitted along Re z ≈ 1/duration. That broadens what a run is too short
to resolve, such as a bath's discrete lines or its algebraic tail at zero temperature. The poles
come from vector fitting (Gustavsen and Semlyen, IEEE Trans. Power Deliv. 14, 1052 (1999)).
"""

import hashlib
import pickle
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import least_squares

from ..arrays import ComplexArray, RealArray
from ..progress import checkpoint
from .spectrum import Spectrum

_SHARPEST = 0.01  # the least Re z, over Im z
_SAMPLES_PER_E_FOLD = 30  # of frequency, which sees a peak that is 3% wide
_ITERATIONS, _SETTLED = 12, 0.003  # of vector fitting; and the move of poles that polishing outdoes
_PENALTY = 0.5  # of the misfit; large terms that cancel would slow a hierarchy's convergence


@dataclass(frozen=True, eq=False)
class Exponentials:
    """K terms. A real pole is one term; a complex pair, given by its upper pole, is two."""

    poles: ComplexArray
    """(sections,): the eigenvalues of A with Im ≥ 0, slowest first."""
    noise: RealArray
    """r, (K,)."""
    friction: RealArray
    """g, (K,)."""
    misfit: float
    """The relative error of both kernels, over the frequencies at which the particle responds."""

    def __len__(self) -> int:
        return len(self.noise)

    @property
    def sections(self) -> np.ndarray:
        """(K,): the pole that each term belongs to."""
        return np.repeat(np.arange(len(self.poles)), 1 + (self.poles.imag > 0))

    @property
    def readout(self) -> RealArray:
        """c, (K,)."""
        return _system(self.poles)[1]

    @property
    def decay(self) -> RealArray:
        """A, (K, K), block diagonal."""
        return _system(self.poles)[0]

    def kernel(self, weights: RealArray, tau: RealArray) -> RealArray:
        """cᵀ exp(−Aτ) ``weights``, in the shape of ``tau``."""
        waves = np.exp(-np.multiply.outer(tau, self.poles[self.sections]))
        return np.where(self.readout, waves.real, waves.imag) @ weights

    def transforms(self, z: complex) -> ComplexArray:
        """(2, sections): each pole's part in the Laplace transforms of Re B̃ and of Γ."""
        terms = laplace_transforms(self.poles, np.array([z])) * [self.noise, self.friction]
        return np.add.reduceat(terms, np.flatnonzero(self.readout), axis=1).astype(complex)


def _system(poles: ComplexArray) -> tuple[RealArray, RealArray]:
    """A and c, such that cᵀ exp(−Aτ) holds Re exp(−pτ), and for a pair Im exp(−pτ) next."""
    widths = 1 + (poles.imag > 0)
    first, pairs = np.cumsum(widths) - widths, poles.imag > 0
    decay, readout = np.diag(np.repeat(poles.real, widths)), np.zeros(widths.sum())
    decay[first[pairs], first[pairs] + 1] = poles.imag[pairs]
    decay[first[pairs] + 1, first[pairs]] = -poles.imag[pairs]
    readout[first] = 1
    return decay, readout


def laplace_transforms(poles: ComplexArray, z: ComplexArray) -> ComplexArray:
    """(samples, K): cᵀ (z + A)⁻¹."""
    each = np.repeat(poles, 1 + (poles.imag > 0))
    shifted = z[:, None] + each.real
    is_first = np.ones(len(each), bool)
    is_first[np.flatnonzero(each.imag > 0)[1::2]] = False
    numerators: ComplexArray = np.where(is_first, shifted, -each.imag)
    return numerators / (shifted**2 + each.imag**2)


def real_rows(values: ComplexArray) -> RealArray:
    return np.concatenate([values.real, values.imag], axis=-2)


def _lorentzians(z: ComplexArray, frequencies: RealArray, strengths: RealArray) -> ComplexArray:
    """(2, samples): Σ ``strengths`` z/(z² + ω²), in real arithmetic, which is far quicker."""
    rows = []
    for square in z**2:
        real = square.real + frequencies**2
        inverse = 1 / (real * real + square.imag**2)
        rows.append((real * inverse) @ strengths - 1j * square.imag * (inverse @ strengths))
    return z * np.transpose(rows)


@lru_cache(maxsize=256)
def known_fits(digest: bytes) -> dict[int, Exponentials]:
    """By their size, for all fitters with the same data, as the points of a sweep often have."""
    return {}


class KernelFitter:
    """Fits of any size, for a run of some ``duration`` by a particle of some ``frequency``.

    Poles stay within ``span`` times that frequency, since faster ones would need short steps.
    """

    def __init__(
        self, spectrum: Spectrum, duration: float, frequency: float, span: float = 25.0
    ) -> None:
        broadening = 1.5 / duration
        frequency = max(frequency, broadening)
        self._range = broadening, frequency
        self._fastest = max(span * frequency, 2 * spectrum.bandwidth(0.5))
        e_folds = np.arcsinh(2 * self._fastest / broadening)
        steps = np.arange(0.5, _SAMPLES_PER_E_FOLD * e_folds) / _SAMPLES_PER_E_FOLD
        omega = broadening * np.sinh(steps)
        self._z = np.maximum(broadening, _SHARPEST * omega) + 1j * omega
        modes = spectrum.resolved_modes(broadening, _SHARPEST, 2 * omega[-1])
        strengths = np.stack([modes.noise, modes.response / modes.frequencies], axis=1)
        targets = _lorentzians(self._z, modes.frequencies, strengths)
        # A particle responds about evenly up to its own frequency, and ever less above it.
        response = (
            np.cosh(steps) / (omega + frequency / 4) / (1 + (omega / (2 * frequency)) ** 2) ** 1.5
        )
        self._scales = np.sqrt(np.abs(targets) ** 2 @ response / response.sum())
        self.noise_level = float(self._scales[0])
        """The typical size of the transform of Re B̃."""
        self._weights = np.sqrt(response / response.sum())[:, None]
        self._targets = (targets / self._scales[:, None])[..., None]
        self._weighted = real_rows(self._weights * self._targets)[..., 0].T

    @cached_property
    def _fits(self) -> dict[int, Exponentials]:
        return known_fits(hashlib.sha256(pickle.dumps((type(self), vars(self)))).digest())

    def fit(self, terms: int) -> Exponentials:
        """The best found with this many terms."""
        if terms not in self._fits:
            self._fits[terms] = self._search(terms)
        return self._fits[terms]

    def _search(self, terms: int) -> Exponentials:
        low, high = min(self._range[1] / 3, 3 * self._range[0]), 5 * self._range[1]
        poles = np.geomspace(low, high, terms + 2)[1:-1] + 0j
        best = self._with_poles(poles)
        for _ in range(_ITERATIONS):
            checkpoint(f"fitting the bath with {terms} exponentials")
            poles, before = self._relocated(poles), poles
            best = min(best, self._with_poles(poles), key=lambda fit: fit.misfit)
            if len(poles) == len(before) and np.abs(poles / before - 1).max() < _SETTLED:
                break
        return self._polished(best)

    def smallest(self, misfit: float, most: int, least: int = 1) -> Exponentials:
        """The first fit that is within ``misfit``, or else the best of up to ``most`` terms."""
        for terms in range(least, most + 1):
            if self.fit(terms).misfit <= misfit:
                return self.fit(terms)
        return min(map(self.fit, range(min(least, most), most + 1)), key=lambda fit: fit.misfit)

    def judged(self, fit: Exponentials) -> Exponentials:
        """A fit that was made for another run, with its misfit in this one if that is larger."""
        basis = real_rows(self._weights * laplace_transforms(fit.poles, self._z))
        fitted = basis @ np.stack([fit.noise, fit.friction], axis=1) / self._scales
        return replace(fit, misfit=max(fit.misfit, float(np.linalg.norm(fitted - self._weighted))))

    def _relocated(self, poles: ComplexArray) -> ComplexArray:
        """The zeros of the σ = 1 + Σ s/(z + p) for which σ × each kernel is fitted best."""
        basis = self._weights * laplace_transforms(poles, self._z)
        own = np.linalg.qr(real_rows(basis))[0]
        rows = real_rows(np.concatenate([-basis, self._weights], axis=1) * self._targets)
        rows = np.concatenate(rows - own @ (own.T @ rows))
        sizes = np.linalg.norm(basis, axis=0)
        shares = np.linalg.lstsq(rows[:, :-1] / sizes, rows[:, -1], rcond=1e-12)[0] / sizes
        decay, readout = _system(poles)
        zeros = np.linalg.eigvals(decay + np.outer(shares, readout)) + 0j
        zeros = np.abs(zeros.real[zeros.imag >= 0]) + 1j * zeros.imag[zeros.imag >= 0]
        zeros = zeros[np.argsort(np.abs(zeros))]
        # Those held back are kept apart, since close poles get large weights that cancel.
        limits = self._fastest * 0.45 ** np.arange(len(zeros))[::-1]
        is_held = np.logical_and.accumulate((np.abs(zeros) > limits)[::-1])[::-1]
        return zeros * np.where(is_held, limits / np.abs(zeros), 1)

    def _polished(self, fit: Exponentials) -> Exponentials:
        """Move the poles to lower the misfit plus a penalty on large weights, which cancel."""
        pairs, penalty = fit.poles.imag > 0, _PENALTY * fit.misfit
        if fit.misfit < 1e-9:
            return fit

        def poles(logs: RealArray) -> ComplexArray:
            found = np.exp(logs[: len(pairs)]) + 0j
            found.imag[pairs] = np.exp(logs[len(pairs) :])
            return found

        def residuals(logs: RealArray) -> RealArray:
            checkpoint()
            return self._residuals(poles(logs), penalty) / fit.misfit

        ends = np.log([1e-3 * self._range[0], self._fastest])
        start = np.log(np.r_[fit.poles.real, fit.poles.imag[pairs]].clip(1e-300)).clip(*ends)
        found = poles(least_squares(residuals, start, bounds=ends, ftol=0.01, max_nfev=15).x)
        return self._with_poles(found[np.argsort(np.abs(found))], penalty)

    def _residuals(self, poles: ComplexArray, penalty: float) -> RealArray:
        basis = real_rows(self._weights * laplace_transforms(poles, self._z))
        basis /= np.linalg.norm(basis, axis=0)
        rows = np.concatenate([basis, penalty * np.eye(basis.shape[1])])
        wanted = np.concatenate([self._weighted, np.zeros((basis.shape[1], 2))])
        own = np.linalg.qr(rows)[0]
        return (own @ (own.T @ wanted) - wanted).ravel()

    def _with_poles(self, poles: ComplexArray, penalty: float = 1e-10) -> Exponentials:
        basis = real_rows(self._weights * laplace_transforms(poles, self._z))
        sizes = np.linalg.norm(basis, axis=0)
        left, values, right = np.linalg.svd(basis / sizes, full_matrices=False)
        damped = values / (values**2 + penalty**2)
        weights = (right.T * damped) @ (left.T @ self._weighted) / sizes[:, None]
        noise, friction = (weights * self._scales).T
        misfit = float(np.linalg.norm(basis @ weights - self._weighted))
        return Exponentials(poles, noise, friction, misfit)
