"""A bath of explicit oscillators."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ....kernels.baths.continuum import Density
from ....kernels.baths.spectrum import Spectrum, recurrence_time
from ...errors import FieldError
from ...spec.fields import Positive, Real
from .bath import (
    MAX_MODES,
    Bath,
    Constants,
)

FEW_MODES = 5  # so few explicit modes are not meant as a continuum


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


class Modes(Bath):
    """Oscillators of unit mass, with ``frequencies`` ω_j and ``couplings`` c_j.

    J is a sum of δ functions: `spectral_density` is infinite at each ω_j, and zero elsewhere.
    """

    kind: Literal["modes"] = "modes"
    frequencies: Annotated[
        tuple[Positive, ...], Field(min_length=1, max_length=MAX_MODES), BeforeValidator(_listed)
    ]
    couplings: Annotated[tuple[Real, ...], BeforeValidator(_listed)]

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
