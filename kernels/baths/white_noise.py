"""Fits by exponentials and white noise: Re B̃(τ) ≈ cᵀ exp(−Aτ) r + 2Δ δ(τ), with Δ ≥ 0.

On a Wigner grid the white part is a factor exp(−Δy²t), and needs no labels. It stands for the fast
Matsubara terms, as a terminator does.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, RealArray
from .exponentials import Exponentials, KernelFitter, laplace_transforms, real_rows


@dataclass(frozen=True, eq=False)
class WhiteExponentials(Exponentials):
    white: float = 0.0
    """Δ."""


class WhiteNoiseFitter(KernelFitter):
    """Its fits are `WhiteExponentials`."""

    def _solved(self, poles: ComplexArray, penalty: float) -> tuple[RealArray, RealArray]:
        """The (2, K + 1) weights r and g, each ending in a Δ; and the residuals with penalties."""
        terms = np.c_[laplace_transforms(poles, self._z), np.ones(len(self._z))]
        basis = real_rows(self._weights * terms)
        sizes = np.linalg.norm(basis, axis=0)
        rows = np.concatenate([basis / sizes, penalty * np.eye(len(sizes))])
        wanted = np.concatenate([self._weighted, np.zeros((len(sizes), 2))])
        weights = np.zeros((len(sizes), 2))
        weights[:-1] = np.linalg.lstsq(rows[:, :-1], wanted, rcond=1e-14)[0]
        if (noise := np.linalg.lstsq(rows, wanted[:, 0], rcond=1e-14)[0])[-1] > 0:
            weights[:, 0] = noise
        return weights.T / sizes * self._scales[:, None], rows @ weights - wanted

    def _with_poles(self, poles: ComplexArray, penalty: float = 1e-10) -> Exponentials:
        (noise, friction), residuals = self._solved(poles, penalty)
        misfit = float(np.linalg.norm(residuals[: len(self._weighted)]))
        return WhiteExponentials(poles, noise[:-1], friction[:-1], misfit, float(noise[-1]))

    def judged(self, fit: Exponentials) -> Exponentials:
        whole, white = self._weighted, getattr(fit, "white", 0.0) / self._scales[0]
        self._weighted = whole - real_rows(self._weights + 0j) * [white, 0]
        try:
            return super().judged(fit)
        finally:
            self._weighted = whole

    def _residuals(self, poles: ComplexArray, penalty: float) -> RealArray:
        return self._solved(poles, penalty)[1].ravel()

    def _relocated(self, poles: ComplexArray) -> ComplexArray:
        """For what the white noise leaves."""
        whole, white = self._targets, self._solved(poles, 1e-10)[0][:, -1]
        self._targets = whole - (white / self._scales)[:, None, None]
        try:
            return super()._relocated(poles)
        finally:
            self._targets = whole
