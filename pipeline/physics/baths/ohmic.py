"""The paper's bath, and its sub-Ohmic and super-Ohmic relatives."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ....kernels.arrays import RealArray
from ....kernels.baths.continuum import Density
from ....kernels.baths.spectrum import Spectrum, recurrence_time
from ...errors import FieldError
from ...spec.arguments import Amount, Takes, default
from ...spec.fields import Count, NonNegative, Positive, PositiveOrInfinite, Real
from .bath import MAX_MODES, Bath, Constants


class Ohmic(Bath):
    """The bath with J = (π/2) ε² ξ ωˢ ω_c^(1−s) × cut-off.

    Parameters
    ----------
    xi : float
        ξ, the strength of the coupling (the Kondo parameter). At s = 1 it damps a particle of mass
        m at the rate (π/2) ε² ξ / m.
    omega_c : float
        The cut-off frequency ω_c.
    s : float
        The exponent: under 1 is sub-Ohmic, and over 1 super-Ohmic.
    cutoff : {"exponential", "gaussian", "hard"}
        exp(−ω/ω_c), exp(−ω²/ω_c²), or a step at ω_c.
    omega_max : float, optional
        J is zero above this frequency.
    modes : int, optional
        Replaces the continuum by that many modes with equal shares of κ, as in the paper.
        `spectral_density` and `power_spectrum` still describe the continuum.
    friction : float
        In place of ``xi``: the damping rate in ẍ = −V′/m − friction × ẋ.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.Ohmic(xi=1.6, omega_c=2.5, beta=5)
    >>> print(round(bath.reorganisation_energy(), 6))
    2.0
    """

    kind: Literal["ohmic"] = "ohmic"
    xi: Takes[Amount | None, NonNegative | None] = default(None)
    omega_c: Takes[Amount, Positive]
    s: Annotated[Real, Field(ge=0.01, le=20)] = 1.0
    cutoff: Literal["exponential", "gaussian", "hard"] = "exponential"
    omega_max: Takes[Amount | None, PositiveOrInfinite | None] = default(None)
    modes: Annotated[Count, Field(le=MAX_MODES)] | None = None
    friction: Takes[Amount | None, NonNegative | None] = default(None)

    @model_validator(mode="after")
    def _friction_is_ohmic(self) -> Self:
        if self.friction is not None and self.s != 1:
            raise FieldError("friction", "is the limit of J/mω, which needs s = 1; give xi instead")
        return self

    def _strength(self, epsilon: float) -> float:
        """ε²ξ."""
        return 2 / np.pi * self.friction if self.friction else epsilon**2 * (self.xi or 0.0)

    @model_validator(mode="after")
    def _modes_have_an_end(self) -> Self:
        if self.modes is not None and math.isinf(self._top):
            raise FieldError(
                "omega_max",
                "is needed with modes, as the frequency of the last one; "
                "give it (the paper has 4*omega_c), or leave modes out",
            )
        return self

    @property
    def _top(self) -> float:
        return min(self.omega_max or math.inf, self.omega_c if self.cutoff == "hard" else math.inf)

    def _density(self, epsilon: float, constants: Constants) -> Density:
        def density(omega: RealArray) -> RealArray:
            x = omega / self.omega_c
            decay = {"exponential": x, "gaussian": x * x, "hard": 0}[self.cutoff]
            shape = np.exp(np.where(omega <= self._top, self.s * np.log(x) - decay, -np.inf))
            return np.pi / 2 * self._strength(epsilon) * self.omega_c * shape

        return density

    def _spectrum(self, epsilon: float, constants: Constants) -> Spectrum:
        if self.modes is None:
            return self._continuum(epsilon, constants, self.omega_c, high=self._top)
        quantiles, area = self._quantiles(np.arange(1, self.modes) / self.modes)
        # The last quantile is the top itself, which inverting a share of 1 would round off.
        lines = np.append(self.omega_c * quantiles.clip(1e-100), self._top)
        shares = np.full(self.modes, self._strength(epsilon) * self.omega_c * area / 2 / self.modes)
        recurrence = recurrence_time(lines, shares)
        return Spectrum(epsilon, self.inverse_temperature, (), lines, shares, recurrence)

    def _quantiles(self, levels: RealArray) -> tuple[RealArray, float]:
        """Where ∫ x^(s−1) × cut-off dx reaches ``levels`` of its total, and that total."""
        top = self._top / self.omega_c
        if self.cutoff == "hard":
            return top * levels ** (1 / self.s), top**self.s / self.s
        if self.cutoff == "exponential" and self.s == 1:
            return -np.log1p(levels * math.expm1(-top)), -math.expm1(-top)
        from scipy.special import gammainc, gammaincinv

        power = 2 if self.cutoff == "gaussian" else 1
        shape = self.s / power
        kept = gammainc(shape, top**power)
        return gammaincinv(shape, levels * kept) ** (1 / power), kept * math.gamma(shape) / power
