"""Fits by exponentials that also keep detailed balance, for steady states, spectra and rates.

A bath excites at the frequency ω less often than it damps, by exp(−βεω). The excitation is the
small difference of the two kernels' cosine transforms, so a fit that is good for each may still
heat the particle, and spoil a rate many times over. Here the fit is also held to

    tanh(βεω/2) Re[cᵀ (iω + A)⁻¹ r] = ω Re[cᵀ (iω + A)⁻¹ g]

which makes it a true thermal bath, with a slightly different spectral density.
"""

import numpy as np
from scipy.linalg import block_diag

from ..arrays import ComplexArray, RealArray
from .exponentials import Exponentials, KernelFitter, laplace_transforms, real_rows
from .spectrum import Spectrum

_POLISHINGS = 2  # the second starts with the lower penalty that the first has earned
_PINS, _PIN_WEIGHT = np.array([0, 0.3, 1]), 0.3  # at these parts of the broadening
_FAINT = 0.02  # of the typical noise, below which the local one no longer sets the scale


class BalancedFitter(KernelFitter):
    """Excitations count in relative terms until they are rarer than damping by ``contrast``.

    The broadening rounds off a cusp of J/ω at 0, as the exponential cut-off has. If a spectrum is
    wanted there, from the frequency ``lowest`` on, the fit is held to the real axis's values too.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        duration: float,
        frequency: float,
        span: float,
        contrast: float,
        lowest: float = np.inf,
    ) -> None:
        super().__init__(spectrum, duration, frequency, span)
        omega = self._omega = self._z.imag
        exponent = np.minimum(spectrum.beta * spectrum.epsilon * omega, 100)
        # What is slower than the broadening is not fitted, and so has no temperature.
        exponent = np.minimum(exponent, omega / self._range[0])
        local = self._targets[0, :, 0].real
        local = np.maximum(local, max(np.interp(frequency, omega, local), _FAINT))
        overtones = 1 + (omega / (1.5 * frequency)) ** 4
        weights = self._weights[:, 0] * np.minimum(np.expm1(exponent), contrast) / 2
        ratio = self._scales[1] / self._scales[0]
        sides = np.tanh(spectrum.beta * spectrum.epsilon * omega / 2), -ratio * omega
        self._balance = np.array(sides) * weights / (local * overtones)
        self._pin(spectrum, lowest)
        self._wanted = np.r_[self._weighted.T.ravel(), np.zeros(len(omega))]

    def _pin(self, spectrum: Spectrum, lowest: float) -> None:
        broadening = self._range[0]
        # In the cold there is next to no noise at these frequencies, nor any spectrum.
        if lowest > broadening or spectrum.beta * spectrum.epsilon * broadening > 1:
            return
        z = 1e-3 * broadening + 1j * np.unique(np.maximum(_PINS * broadening, lowest))
        targets = spectrum.laplace(z)[::-1] / self._scales[:, None]
        self._z = np.r_[self._z, z]
        self._weights = np.r_[self._weights, np.full((len(z), 1), _PIN_WEIGHT)]
        self._targets = np.concatenate([self._targets, targets[..., None]], axis=1)
        self._weighted = real_rows(self._weights * self._targets)[..., 0].T

    def _solved(self, poles: ComplexArray, penalty: float) -> tuple[RealArray, RealArray]:
        """The (2, K) weights r and g, and the residuals, which end in the 2K penalties."""
        basis = real_rows(self._weights * laplace_transforms(poles, self._z))
        sizes = np.linalg.norm(basis, axis=0)
        cosines = laplace_transforms(poles, 1j * self._omega).real / sizes
        balance = np.hstack([side[:, None] * cosines for side in self._balance])
        penalties = penalty * np.eye(2 * len(sizes))
        rows = np.vstack([block_diag(basis / sizes, basis / sizes), balance, penalties])
        wanted = np.r_[self._wanted, np.zeros(len(penalties))]
        weights = np.linalg.lstsq(rows, wanted, rcond=1e-14)[0]
        return weights.reshape(2, -1) / sizes * self._scales[:, None], rows @ weights - wanted

    def _with_poles(self, poles: ComplexArray, penalty: float = 1e-10) -> Exponentials:
        (noise, friction), residuals = self._solved(poles, penalty)
        misfit = float(np.linalg.norm(residuals[: len(self._wanted)]))
        return Exponentials(poles, noise, friction, misfit)

    def _residuals(self, poles: ComplexArray, penalty: float) -> RealArray:
        return self._solved(poles, penalty)[1]

    def _search(self, terms: int) -> Exponentials:
        """Also tried are the smaller fits, with a pole or a pair more."""
        found, frequency = [super()._search(terms)], self._range[1]
        for fewer, pole in ((1, min(8 * frequency, self._fastest)), (2, (2 + 3j) * frequency)):
            if terms > fewer + 1:
                poles = np.r_[self.fit(terms - fewer).poles, pole]
                found.append(self._polished(self._with_poles(poles)))
        return min(found, key=lambda fit: fit.misfit)

    def _polished(self, fit: Exponentials) -> Exponentials:
        """Vector fitting knows nothing of the balance, so its poles have further to go."""
        for _ in range(_POLISHINGS):
            fit = super()._polished(fit)
        return fit
