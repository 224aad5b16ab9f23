"""What trajectories get wrong however many there are: a forecast that errs high, and its warnings.

A `Preparation` goes in. The forecast L1 distance from the quantum density is

    max(that of the start + that of the motion, that of hopping) + that of classical noise

from `thermal_start.py`, `moyal.py`, `hopping.py` and `noise.py` in turn.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....kernels.arrays import RealArray
from ...model.model import Model
from ..exact.flow import obstacle
from .hopping import Hopping
from .moyal import MoyalTerms
from .noise import width_error, zero_point_ratios
from .preparation import Preparation
from .thermal_start import UNDAMPED

MATERIALLY = 2
"""Times the tolerance, from which on a forecast that errs high is warned of."""
_GLARING = 0.1  # a relative error of a variance that is warned of under any tolerance
_COUNTLESS = 1000  # a factor beyond which its forecast has no digit that holds


@dataclass(frozen=True)
class Outputs:
    """A task's results, as its warnings name them."""

    norm: str
    """What its errors are measured on."""
    of_hopping: str
    """What depends on the rate of crossing barriers."""
    of_zero_point: str
    """What depends on the width of the state within a well."""
    has_moments: bool = False
    """Whether it has results that can be far off while that norm is small."""


DENSITY = Outputs(
    "density",
    "the growth of the variance (so any diffusion coefficient), the drift, and the populations "
    "that reach other regions or escape",
    "variances, the energy, the purity and any escape",
    has_moments=True,
)
CORRELATION = Outputs(
    "correlation function",
    "the slow decay of the correlation function",
    "the real part of the correlation function",
)
SPECTRUM = Outputs(
    "spectrum",
    "the width of the peak at ω = 0, and the spectrum beside it,",
    "the places of anharmonic lines, and the strengths of overtones",
)


def _times(factor: float) -> str:
    return f"about {float(f'{factor:.2g}'):g} times" if factor < _COUNTLESS else "over 1,000 times"


class OwnError:
    """For one run of a ``model``, whose result may not show how often barriers are crossed."""

    def __init__(self, model: Model, preparation: Preparation, shows_hopping: bool = True) -> None:
        self.preparation, self._model, self._shows_hopping = preparation, model, shows_hopping
        self.quantum = preparation
        """The same run under quantum noise, from which all is forecast."""
        if preparation.is_classical:
            method = preparation.method.replace(noise="quantum")
            start = None if preparation.thermal else preparation.source
            self.quantum = Preparation(
                model, method, preparation.duration, preparation.tolerance, start
            )
        duration = preparation.duration
        self._is_inexact = bool(duration and (model.domain.closed or obstacle(model, duration)))

    @cached_property
    def zero_point(self) -> RealArray:
        """(2, d): the quantum ⟨x²⟩ and ⟨p²⟩ within a well, over those under this noise."""
        if not (self.preparation.is_classical and self.quantum.surveys):
            return np.ones((2, self._model.dimension))
        return np.max([zero_point_ratios(self._model, s) for s in self.quantum.surveys], axis=0)

    @cached_property
    def hopping(self) -> Hopping:
        if self._model.baths and self._is_inexact and self._shows_hopping:
            return Hopping.of(self._model, self.quantum.survey, self.quantum.duration)
        return Hopping()

    @property
    def _rate_factor(self) -> float:
        """By which the rate of crossing barriers may be wrong."""
        return self.hopping.quantum if self.preparation.is_classical else self.hopping.leak

    @property
    def of_hopping(self) -> float:
        return self.hopping.density_error(self._rate_factor)

    @cached_property
    def of_density(self) -> float:
        """The largest L1 distance from the quantum density, at any time."""
        own, quantum = self.preparation, self.quantum
        error = quantum.thermal.method_error if quantum.thermal else 0.0
        if self._is_inexact and not own.is_stationary:
            run = quantum.survey, quantum.negativity, quantum.duration
            error += MoyalTerms.of(self._model, *run).error
        error = max(error, self.of_hopping)
        if own.is_classical:
            # Away from equilibrium, the spread of the momenta turns into one of the positions.
            error += width_error(self.zero_point[0 if own.is_stationary else 1])
            if own.thermal and quantum.thermal:
                error += float(np.abs(own.thermal.populations - quantum.thermal.populations).sum())
        return min(error, 2.0)

    def warnings(self, error: float, outputs: Outputs) -> list[str]:
        """About the start, and about ``error``, which is the whole forecast in the task's norm."""
        thermal, limit = self.preparation.thermal, MATERIALLY * self.preparation.tolerance
        messages = [UNDAMPED] if thermal and not thermal.is_damped else []
        cure = "Measure it with verify, or use heom"
        cure = cure if self._model.dimension < 3 else "Compare runs at several ε"
        size = f"may be up to {error:.2g} from the quantum {outputs.norm}, beyond error_estimate"
        if self.hopping.spread_error(self._rate_factor) > min(limit, _GLARING):
            messages.append(self._hopping_warning(outputs))
        are_moments_off = outputs.has_moments and self.zero_point.max() > 1 + _GLARING
        if self.preparation.is_classical and (error > min(limit, _GLARING) or are_moments_off):
            messages.append(
                "Classical noise leaves out zero-point motion, which changes "
                f"{outputs.of_zero_point}: within a well, quantum variances are up to "
                f"{self.zero_point.max():.3g} times the classical ones. The result {size}. Quantum "
                f"noise is exact in a harmonic well. {cure}."
            )
        elif error > limit:
            messages.append(
                "The problem is too anharmonic for Langevin trajectories at this ε: they miss "
                f"tunnelling and interference, leak zero-point energy, and {size}. {cure}."
            )
        return messages

    def _hopping_warning(self, outputs: Outputs) -> str:
        quantum, spoilt = self.hopping.quantum, outputs.of_hopping
        truth = f"a quantum particle does so {_times(quantum)} as often"
        if math.isinf(quantum):
            truth = "a quantum particle mostly tunnels, at a rate that neither noise gives"
        if self.preparation.is_classical:
            return (
                "Under classical noise trajectories cross barriers at the classical rate, and "
                f"{truth}. So {spoilt} can be that much too small, beyond error_estimate."
            )
        cure = 'For the classical rate, use Langevin(noise="classical")'
        return (
            "Zero-point energy leaks from the quantum noise: trajectories cross barriers "
            f"{_times(self.hopping.leak)} as often as a classical particle, and {truth}. So "
            f"{spoilt} can be wrong by up to the first factor, beyond error_estimate. {cure}"
            f"{', or use heom for the quantum rate' * (self._model.dimension < 3)}."
        )
