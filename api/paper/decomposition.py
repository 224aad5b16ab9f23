"""The paper's oscillating state, taken apart into beams and summed again at t = 0.

This calls the kernels, because `solve` refuses beams that miss much of the state.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..kernels.arrays import ComplexArray, RealArray
from ..kernels.grid.axes import Axis
from ..kernels.grid.gaussians import accumulate, overlaps
from . import settings

_WAVENUMBER, _RATE = 16, 8  # of the packet exp(ikx − ax²) that is decomposed: k and a
_AXIS = Axis(-8.0, 1 / 128, 2049)  # wide, since too few momenta spread the sum far out
_CUTOFF = 8.0  # widths, beyond which a Gaussian is below rounding

X = _AXIS.start + _AXIS.step * np.arange(_AXIS.size)
STATE = (2 * _RATE / np.pi) ** 0.25 * np.exp(1j * _WAVENUMBER * X - _RATE * X**2)


def momentum(epsilon: float) -> float:
    return _WAVENUMBER * epsilon


@dataclass(frozen=True)
class Decomposition:
    """A state summed again from the paper's grid of beams, beside the state itself."""

    epsilon: float
    q: RealArray
    p: RealArray
    psi: ComplexArray

    @classmethod
    def on(cls, epsilon: float, q: RealArray, p: RealArray) -> "Decomposition":
        """ψ ≈ Σ |g⟩⟨g|ψ⟩ Δq Δp / 2πε, over the normalised Gaussians g at the points of q × p."""
        centres, wavenumbers = (each.ravel() for each in np.meshgrid(q, p / epsilon))
        sigma = math.sqrt(epsilon)
        weight = (q[1] - q[0]) * (p[1] - p[0]) / (2 * np.pi * epsilon) / math.sqrt(np.pi * epsilon)
        amplitudes = weight * overlaps(_AXIS, STATE[None], centres, wavenumbers, sigma)
        (psi,) = accumulate(
            (_AXIS,), centres[:, None], wavenumbers[:, None], np.array([sigma]), _CUTOFF, amplitudes
        )
        return cls(epsilon, q, p, psi)

    @classmethod
    def on_papers_grid(cls, epsilon: float) -> "Decomposition":
        return cls.on(epsilon, _spaced(*settings.Q_RANGE), _spaced(*settings.PACKET_P_RANGE))

    @classmethod
    def covering(cls, epsilon: float) -> "Decomposition":
        """As many beams as the paper's, out to six standard deviations of their amplitudes."""
        steps = np.linspace(-6, 6, len(_spaced(*settings.Q_RANGE)))
        q = steps * math.sqrt(1 / (2 * _RATE) + epsilon)
        wavenumbers = _WAVENUMBER + steps * math.sqrt(2 * _RATE + 1 / epsilon)
        return cls.on(epsilon, q, epsilon * wavenumbers)

    @property
    def error(self) -> float:
        """The L2 norm of the difference from the state."""
        return math.sqrt(np.trapezoid(abs(self.psi - STATE) ** 2, X))

    @property
    def norm(self) -> float:
        """∫ |ψ|² dx, which is the trace."""
        return float(np.trapezoid(abs(self.psi) ** 2, X))

    def density_distance(self, divisor: float = 1.0) -> float:
        return float(np.trapezoid(abs(abs(self.psi) ** 2 / divisor - abs(STATE) ** 2), X))


def _spaced(low: float, high: float) -> RealArray:
    return np.linspace(low, high, round((high - low) / settings.SPACING) + 1)
