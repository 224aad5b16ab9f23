"""A bath of explicit oscillators."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ....kernels.baths.continuum import Density
from ....kernels.baths.spectrum import Spectrum, recurrence_time
from ...errors import FieldError
from ...spec.arguments import Takes
from ...spec.fields import Positive, Real
from .bath import MAX_MODES, Bath, Constants

FEW_MODES = 5  # so few explicit modes are not meant as a continuum
_FROM_ARRAY = BeforeValidator(lambda v: v.tolist() if isinstance(v, np.ndarray) else v)
_Frequencies = Annotated[tuple[Positive, ...], Field(min_length=1, max_length=MAX_MODES)]


class Modes(Bath):
    """A bath of explicit oscillators of unit mass: J = (π/2) Σ c_j²/ω_j δ(ω − ω_j).

    `spectral_density` is infinite at each ω_j, and zero elsewhere.

    Parameters
    ----------
    frequencies, couplings : sequence of float
        The ω_j, and a c_j for each.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.Modes(frequencies=[1, 2], couplings=[1, 1], beta=5)
    >>> print(round(bath.reorganisation_energy(), 6))
    0.625
    """

    kind: Literal["modes"] = "modes"
    frequencies: Takes[Sequence[float] | np.ndarray, Annotated[_Frequencies, _FROM_ARRAY]]
    couplings: Takes[Sequence[float] | np.ndarray, Annotated[tuple[Real, ...], _FROM_ARRAY]]

    @model_validator(mode="after")
    def _one_coupling_each(self) -> Self:
        if len(self.couplings) != len(self.frequencies):
            raise FieldError(
                "couplings",
                f"has {len(self.couplings)} values for {len(self.frequencies)} frequencies; "
                "give one for each",
            )
        return self

    def _density(self, epsilon: float, constants: Constants) -> Density:
        coupled = np.compress(np.not_equal(self.couplings, 0), self.frequencies)
        return lambda omega: np.where(np.isin(omega, coupled), np.inf, 0.0)

    def _spectrum(self, epsilon: float, constants: Constants) -> Spectrum:
        lines = np.array(self.frequencies)
        shares = (np.array(self.couplings) / lines) ** 2 / 2
        recurrence = recurrence_time(lines, shares) if lines.size > FEW_MODES else math.inf
        return Spectrum(epsilon, self.inverse_temperature, (), lines, shares, recurrence)
