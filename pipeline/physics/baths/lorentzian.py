"""Baths whose spectral density is a rational function."""

from typing import Literal, Self

from pydantic import model_validator

from ....kernels.baths.continuum import Density
from ....kernels.baths.spectrum import Spectrum
from ...errors import FieldError
from ...spec.arguments import Amount, Takes, default
from ...spec.base import first_measure
from ...spec.fields import NonNegative, Positive
from .bath import Bath, Constants


class DrudeLorentz(Bath):
    """The bath with J = 2κγω/(ω² + γ²), whose memory decays exponentially.

    Parameters
    ----------
    reorganisation : float
        The reorganisation energy κ, which is QuTiP's ``lam``.
    gamma : float
        γ, the rate at which the memory decays.
    friction : float
        In place of ``reorganisation``: the damping rate in ẍ = −V′/m − friction × ẋ.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.DrudeLorentz(friction=0.5, gamma=2, temperature=1)
    >>> print(round(bath.reorganisation_energy(), 6))
    0.5
    """

    kind: Literal["drude-lorentz"] = "drude-lorentz"
    reorganisation: Takes[Amount | None, NonNegative | None] = default(None)
    gamma: Takes[Amount, Positive]
    friction: Takes[Amount | None, NonNegative | None] = default(None)

    def _density(self, epsilon: float, constants: Constants) -> Density:
        kappa = self.friction * self.gamma / 2 if self.friction else self.reorganisation or 0.0
        return lambda w: 2 * kappa * self.gamma * w / (w**2 + self.gamma**2)

    def _spectrum(self, epsilon: float, constants: Constants) -> Spectrum:
        return self._continuum(epsilon, constants, self.gamma)


class Brownian(Bath):
    """The bath of a damped oscillator: J = 2κω₀²γω/((ω² − ω₀²)² + γ²ω²).

    Parameters
    ----------
    reorganisation : float
        The reorganisation energy κ. QuTiP's ``lam`` is ω₀√(2κ).
    omega_0, gamma : float
        The oscillator's frequency ω₀, and its damping rate γ.
    friction : float
        In place of ``reorganisation``: the damping rate in ẍ = −V′/m − friction × ẋ.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.Brownian(reorganisation=0.1, omega_0=3, gamma=1, beta=2)
    >>> print(round(bath.reorganisation_energy(), 6))
    0.1
    """

    kind: Literal["brownian"] = "brownian"
    reorganisation: Takes[Amount | None, NonNegative | None] = default(None)
    omega_0: Takes[Amount, Positive]
    gamma: Takes[Amount, Positive]
    friction: Takes[Amount | None, NonNegative | None] = default(None)

    @model_validator(mode="after")
    def _has_a_width(self) -> Self:
        if not first_measure(self) and self.gamma < 1e-7 * self.omega_0:
            raise FieldError("gamma", "is under 1e-7 of omega_0; for a sharp line use kind 'modes'")
        return self

    def _density(self, epsilon: float, constants: Constants) -> Density:
        centre, gamma = self.omega_0, self.gamma
        strength = 2 * (self.reorganisation or 0.0) * centre**2 * gamma
        strength = self.friction * centre**4 if self.friction else strength
        return lambda w: strength * w / (((w - centre) * (w + centre)) ** 2 + (gamma * w) ** 2)

    def _spectrum(self, epsilon: float, constants: Constants) -> Spectrum:
        return self._continuum(epsilon, constants, self.omega_0)
