"""A periodic potential under a constant force f along x: its barrier, and how fast it can run.

    U(x) = V(x) − f x        V(x + L) = V(x)

The ring stands for one cell of the lattice. A particle that leaves it enters the next cell, so its
momentum is not quantised, and friction may be linear in x.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...kernels.arrays import RealArray
from ..errors import FieldError
from .landscape import Landscape, peaks_of
from .model import Model
from .potentials import DIFFERENCE_STEP, Repeated

_SLOW = 1e-7  # of a bath's bandwidth: a frequency at which an Ohmic bath shows its static friction
_ALIKE = 1 - 1e-6  # the overlap of two curves that differ by one step of the mesh
_OHMIC = 0.02  # by which that friction may change over a decade; ω^0.99 changes by more


@dataclass(frozen=True, eq=False)
class Washboard:
    """Making one refuses baths under which the particle has no finite mobility."""

    model: Model
    """With the equilibrium that it has without the force."""
    force: float

    def __post_init__(self) -> None:
        for bath in self.model.baths:
            slow = _SLOW * bath.spectrum.bandwidth(0.5) * np.array([1, 10])
            near, far = bath.spectrum.laplace(slow + 0j)[0].real
            if bath.spectrum.lines.size or near > (1 + _OHMIC) * far:
                raise FieldError(bath.field, _NOT_OHMIC)
        if not self.friction > (1 - _OHMIC) * self._friction_at(10 * _SLOW):
            raise FieldError(self.model.baths[0].field, _NOT_OHMIC)

    @property
    def period(self) -> float:
        """L."""
        return float(np.ptp(self.model.domain.box[0]))

    @property
    def beta(self) -> float:
        return self.model.steady.beta

    @property
    def bias(self) -> float:
        """β|f|L: the work over one cell, beside the temperature."""
        return self.beta * abs(self.force) * self.period

    @cached_property
    def land(self) -> Landscape:
        """Of one cell."""
        model = self.model
        box = np.where(model.domain.where("periodic"), model.domain.box, model.steady.box)
        return Landscape.over(Repeated(model.potential, model.domain), box)

    @property
    def corrugation(self) -> float:
        """The height of the barrier without the force."""
        return float(np.ptp(self.land.profile))

    @property
    def hindrance(self) -> float:
        """From 0 for a free particle, to 1 where the barrier reaches the temperature."""
        return min(self.beta * self.corrugation, 1.0)

    @cached_property
    def amplitudes(self) -> RealArray:
        """Of the potential's harmonics along x, from the first."""
        return 2 * np.abs(np.fft.rfft(self.land.profile[:-1], norm="forward"))[1:]

    @cached_property
    def is_even(self) -> bool:
        """Whether the potential is its own mirror image, about any point."""
        heights = self.land.profile[:-1] - self.land.profile[:-1].mean()
        overlaps = np.fft.irfft(np.fft.rfft(heights) ** 2, len(heights))
        return self.model.dimension == 1 and overlaps.max() >= _ALIKE * (heights @ heights)

    @cached_property
    def wavenumber(self) -> float:
        """Their root mean square; 0 for a free particle."""
        waves, squares = np.arange(1, 1 + len(self.amplitudes)), self.amplitudes**2
        mean = squares @ waves**2 / squares.sum() if self.corrugation else 0.0
        return 2 * np.pi / self.period * math.sqrt(mean)

    @property
    def frequency(self) -> float:
        """That in the wells of a cosine with the same barrier and wavenumber."""
        return self.wavenumber * math.sqrt(self.corrugation / (2 * self.model.mass[0]))

    @cached_property
    def _tilted(self) -> RealArray:
        """U over three cells, in the direction of the force."""
        profile = self.land.profile[:-1][:: -1 if self.force < 0 else 1]
        places = self.period * np.arange(3 * len(profile)) / len(profile)
        return np.tile(profile, 3) - abs(self.force) * places

    @property
    def barrier(self) -> float:
        """The highest that the force leaves in its own direction."""
        return float(np.max(self._tilted - np.minimum.accumulate(self._tilted)))

    @property
    def wells(self) -> int:
        """In one cell, that are deeper than the temperature."""
        cell, peaks = len(self._tilted) // 3, peaks_of(self._tilted, 1 / self.beta)[0]
        return int(np.sum(peaks // cell == 1))

    @cached_property
    def critical_force(self) -> float:
        """At which the last barrier vanishes."""
        slopes = np.diff(self.land.profile) / np.diff(self.land.axes[0])
        return float(np.max(math.copysign(1, self.force) * slopes))

    def _friction_at(self, share: float) -> float:
        model, total = self.model, 0.0
        for bath in model.baths:
            step, spectrum = DIFFERENCE_STEP * model.length, bath.spectrum
            slopes = bath.coupling.derivatives(model.typical_points, 0.0, step)[1][0]
            slow = np.array([share * spectrum.bandwidth(0.5) + 0j])
            total += 2 * model.epsilon * np.mean(slopes**2) * spectrum.laplace(slow)[0, 0].real
        return float(total / model.mass[0])

    @cached_property
    def friction(self) -> float:
        """γ along x, at zero frequency."""
        return self._friction_at(_SLOW)

    @property
    def free_velocity(self) -> float:
        """f/mγ, which the potential can only reduce."""
        return float(self.force / (self.model.mass[0] * self.friction))

    @property
    def may_run(self) -> bool:
        """Whether a particle that has left a well may pass many others. In a cosine it does so
        from a free velocity of 0.9 √(ΔV/m) on (Risken, The Fokker-Planck Equation, 1989, §11.6)."""
        return bool(self.model.mass[0] * self.free_velocity**2 > self.corrugation / 4)


_NOT_OHMIC = (
    "has no finite friction along x at zero frequency, so that there is neither a mobility nor a "
    "diffusion coefficient; give an Ohmic continuum that couples to x, such as DrudeLorentz"
)
