"""Correlation functions and spectra in equilibrium, from the generator's poles.

With s(t) and r(t) the means of a in exp(Gt) {b − ⟨b⟩, ρ}/2 and in exp(Gt) (−i[b, ρ]/2),

    ⟨a(t) b(0)⟩ = ⟨a⟩⟨b⟩ + s(t) + i r(t)

Both are sums of exponentials, which are transformed exactly: there is no window in time.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import Array, ComplexArray, RealArray
from ....kernels.heom.reduction import DecayModes, Reduction
from ....kernels.heom.resolvent import KRYLOV_BYTES
from ....kernels.heom.system import LevelOperator
from ...model.model import Model
from ...tasks.operators import Operator
from ...tasks.spectrum.solver import error_scale
from .basis import Eigenbasis
from .stationary import SteadyQuantity
from .steady_state import SteadyState
from .system import level_operator

_STEPS = (24, 400)  # the bounds on the most Arnoldi steps, which memory sets between them
_MOST_SLACK = 100  # by which a late solve may be less accurate than the first
_STEPS_AT_ZERO = 2  # for each start, which finds the slowest modes to full relative accuracy


@dataclass(frozen=True, eq=False)
class LinearResponse(SteadyQuantity):
    """Its values end in ⟨a⟩⟨b⟩ and σ_a σ_b."""

    solves, shifts, spare_states = 7, 2, 10
    cold_form, cold_depth = "velocity-damped", 3  # else modes that barely decay ripple the curves

    model: Model
    a: Operator
    b: Operator
    points: RealArray
    """Times or frequencies."""

    @property
    def _disturbing(self) -> int:
        """How many of b and a disturb the state."""
        return 1

    @property
    def _parts(self) -> slice:
        """Which of s and r are needed."""
        return slice(None)

    @abstractmethod
    def _curves(self, modes: DecayModes, static: float) -> ComplexArray:
        """From the readouts (a, b), and the `_parts` for each operator that is `_disturbing`."""

    @abstractmethod
    def distance(self, first: Array, second: Array) -> RealArray:
        """(points,), in the task's norm."""

    def operators(self, basis: Eigenbasis) -> list[LevelOperator]:
        return [level_operator(each, basis) for each in (self.a, self.b)]

    def of(self, steady: SteadyState) -> tuple[Array, float]:
        search, (a, b) = steady.search, steady.system.operators
        static, scale = np.multiply(a.moments(steady.reduced), b.moments(steady.reduced))
        disturbing = (b, a)[: self._disturbing]
        starts = [start for each in disturbing for start in steady.disturbances(each)[self._parts]]
        most = int(np.clip(KRYLOV_BYTES // starts[0].nbytes, *_STEPS))
        reduction, shifted = Reduction(starts, most), steady.resolvent_at(search.frequency)
        found, changes, residual = [], [math.inf] * 2, 0.0
        while not reduction.has_ended and max(changes[-2:]) > search.tolerance / 6:
            # A step that changes the curves little need not be solved as well as the first.
            slack = np.clip(0.1 / (max(changes[-2:]) + 1e-300), 1, _MOST_SLACK)
            for _ in range(max(len(starts), 2, len(reduction) // 10)):
                is_early = len(reduction) < _STEPS_AT_ZERO * len(starts)
                if not reduction.has_ended:
                    resolvent = steady.resolvent if is_early else shifted
                    reduction.extend(resolvent, search.accuracy * slack)
                    residual = max(residual, resolvent.residual / slack)
            modes = reduction.modes([steady.generator.rotated(each.matrix) for each in (a, b)])
            found.append(np.r_[self._curves(modes, static), static, scale])
            if len(reduction) > (_STEPS_AT_ZERO + 1) * len(starts):
                changes.append(float(self.distance(*found[-2:]).max()))
        return found[-1], math.hypot(0 if reduction.is_exact else max(changes[-2:]), residual)


class CorrelationCurve(LinearResponse):
    """⟨a(t) b(0)⟩."""

    def size(self, states: int) -> int:
        return len(self.points) + 2

    def _curves(self, modes: DecayModes, static: float) -> ComplexArray:
        return static + np.array([1, 1j]) @ modes.decay(self.points)[0]

    def distance(self, first: Array, second: Array) -> RealArray:
        return np.abs(first - second)[:-2] / second[-1].real


class SpectrumCurves(LinearResponse):
    """S and then χ″."""

    def size(self, states: int) -> int:
        return 2 * len(self.points) + 2

    @property
    def lowest_frequency(self) -> float:
        return float(np.abs(self.points).min())

    @property
    def _disturbing(self) -> int:
        return 1 if self.a == self.b else 2

    @property
    def _parts(self) -> slice:
        return slice(int(self.model.steady.beta == math.inf), None)

    def _curves(self, modes: DecayModes, static: float) -> ComplexArray:
        """Negative times are those of ⟨b(t) a(0)⟩, conjugated."""
        halves, steady = modes.transform(self.points), self.model.steady
        halves = halves.reshape(2, self._disturbing, -1, len(self.points))
        later, earlier = halves[0, 0], halves[1, -1].conj()
        even, odd = later[0] + earlier[0], 1j * (later[-1] - earlier[-1])
        if steady.is_thermal:
            # Now odd = tanh(βεω/2) even, so each is taken where it is the better known: the odd
            # part loses its digits below the temperature, and at T = 0 the even one has a kink.
            tanh = np.tanh(min(steady.beta, 1e200) * self.model.epsilon * self.points / 2)
            even = (1 - tanh**2) * even * (steady.beta < np.inf) + tanh * odd
            odd = tanh * even
        return np.r_[even + odd, odd / self.model.epsilon]

    def scale(self, values: Array) -> RealArray:
        own, spectrum = self.model.equilibrium_frequency, values[: len(self.points)]
        return error_scale(self.points, own, spectrum, values[-1].real)

    def distance(self, first: Array, second: Array) -> RealArray:
        """Of S, or of εχ″ if that is larger."""
        spectrum, absorption = np.abs(first - second)[:-2].reshape(2, -1)
        return np.maximum(spectrum, self.model.epsilon * absorption) / self.scale(second)
