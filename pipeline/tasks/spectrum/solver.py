"""What the solvers of spectra are given, and what they hand back."""

from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import Array, ComplexArray, RealArray
from ...methods.solver import logger
from ...request.request import Request
from ..correlation.solver import PairSolver
from ..values_solver import TaskValues
from .task import SpectrumTask

_CURVE = 20  # frequencies, from which on they are meant to draw a line's shape
_STEEP = 0.1  # of a peak, at its neighbour: the line then falls between the frequencies
_FAINT = 1e-3  # of the height of a line as broad as its frequency


@dataclass(frozen=True, eq=False)
class SpectrumValues:
    """The ``state`` of the solver's `Outcome`."""

    spectrum: ComplexArray
    """(frequencies,): S(ω) = ∫ (⟨a(t) b(0)⟩ − ⟨a⟩⟨b⟩) exp(iωt) dt, over all t."""
    absorption: ComplexArray
    """(frequencies,): χ″(ω) = (1/2ε) ∫ ⟨[a(t), b(0)]⟩ exp(iωt) dt."""
    static: float
    """⟨a⟩⟨b⟩."""
    scale: RealArray
    """(frequencies,), from `SpectrumSolver.error_scale`. Errors of S are relative to it."""


class SpectrumSolver(PairSolver[SpectrumValues]):
    """Starts from ``model.equilibrium``."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.frequencies: RealArray = np.array(request.task_as(SpectrumTask).frequencies)

    def task_values(self, found: SpectrumValues) -> TaskValues:
        curves = {"spectrum": found.spectrum, "absorption": found.absorption}
        if self.request.task_as(SpectrumTask).is_autocorrelation:
            curves = {name: np.real(curve) for name, curve in curves.items()}
        sizes = np.abs(found.absorption)
        peak = int(sizes.argmax())
        if len(sizes) >= _CURVE and sizes[max(peak - 1, 0) : peak + 2].min() < _STEEP * sizes[peak]:
            logger.warning(
                "The line near omega = %.4g is narrower than the steps between the frequencies. "
                "Each value holds, but to see the line's shape ask for more of them there.",
                self.frequencies[peak],
            )
        return curves | {"static": found.static, "error_scale": found.scale}, []

    def error_scale(self, spectrum: ComplexArray, deviations: float) -> RealArray:
        return error_scale(self.frequencies, self.model.equilibrium_frequency, spectrum, deviations)


def error_scale(
    frequencies: RealArray, own: float, spectrum: Array, deviations: float
) -> RealArray:
    """(frequencies,): the highest peak, given the particle's ``own`` frequency, S and σ_a σ_b.

    Slow hopping gives a peak at ω = 0 that would dwarf all others, so it scales only itself.
    """
    sizes = np.abs(spectrum)
    peak = np.max(sizes * np.minimum((4 * frequencies / own) ** 2, 1))
    return np.maximum(sizes, max(peak, _FAINT * deviations / own))
