"""What Langevin trajectories get wrong however many there are, in terms of what was asked."""

import math
from dataclasses import dataclass

from .hopping import Hopping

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


@dataclass(frozen=True)
class OwnError:
    """Forecasts for one run."""

    is_classical: bool
    hopping: Hopping
    zero_point: float
    """The largest ratio of a quantum variance within a well to that under this noise."""
    tolerance: float
    dimension: int

    @property
    def rate_factor(self) -> float:
        """By which the rate of crossing barriers may be wrong."""
        return self.hopping.quantum if self.is_classical else self.hopping.leak

    def warnings(self, error: float, outputs: Outputs) -> list[str]:
        """``error`` is the whole forecast, in the task's norm."""
        limit, messages = MATERIALLY * self.tolerance, []
        cure = "Measure it with verify, or use heom"
        cure = cure if self.dimension < 3 else "Compare runs at several ε"
        size = f"may be up to {error:.2g} from the quantum {outputs.norm}, beyond error_estimate"
        if self.hopping.spread_error(self.rate_factor) > min(limit, _GLARING):
            messages.append(self._of_hopping(outputs))
        are_moments_off = outputs.has_moments and self.zero_point > 1 + _GLARING
        if self.is_classical and (error > min(limit, _GLARING) or are_moments_off):
            messages.append(
                "Classical noise leaves out zero-point motion, which changes "
                f"{outputs.of_zero_point}: within a well, quantum variances are up to "
                f"{self.zero_point:.3g} times the classical ones. The result {size}. Quantum "
                f"noise is exact in a harmonic well. {cure}."
            )
        elif error > limit:
            messages.append(
                "The problem is too anharmonic for Langevin trajectories at this ε: they miss "
                f"tunnelling and interference, leak zero-point energy, and {size}. {cure}."
            )
        return messages

    def _of_hopping(self, outputs: Outputs) -> str:
        quantum, spoilt = self.hopping.quantum, outputs.of_hopping
        truth = f"a quantum particle does so {_times(quantum)} as often"
        if math.isinf(quantum):
            truth = "a quantum particle mostly tunnels, at a rate that neither noise gives"
        if self.is_classical:
            return (
                "Under classical noise trajectories cross barriers at the classical rate, and "
                f"{truth}. So {spoilt} can be that much too small, beyond error_estimate."
            )
        cure = 'For the classical rate, use Langevin(noise="classical")'
        return (
            "Zero-point energy leaks from the quantum noise: trajectories cross barriers "
            f"{_times(self.hopping.leak)} as often as a classical particle, and {truth}. So "
            f"{spoilt} can be wrong by up to the first factor, beyond error_estimate. {cure}"
            f"{', or use heom for the quantum rate' * (self.dimension < 3)}."
        )
