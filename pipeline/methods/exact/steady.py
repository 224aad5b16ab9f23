"""Runs that start from the steady state, in which the state is Gaussian at all times.

Its mean solves K x = −∇V(0), where K is the Hessian less what the relaxed baths take from it. Its
covariance is an integral over the baths' noise (`kernels.exact.stationary`).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.exact.process import Process
from ....kernels.exact.quadratic import GaussianState
from ....kernels.exact.stationary import Oscillator
from ...errors import FieldError, UnsuitableMethodError
from ...model.model import Model
from .flow import Flow
from .linearity import expansion_of, linear_baths

SECONDS = 0.05  # for each bath, to find the stationary state or its correlations
_MOST_UNDAMPED = 1e-3  # of the variance; more would make the steady state depend on the start
_FLAT = 1e-13  # of the largest curvature, below which one is rounding
_VARIABLES = 40  # of a `Process`, for each component of z


@dataclass(frozen=True, eq=False)
class LinearSteadyState:
    """A linear model's stationary state."""

    oscillator: Oscillator
    expansion: RealArray
    """(d, d + 1): the Hessian of its potential, then the gradient at the origin."""
    mean: RealArray

    @classmethod
    def of(cls, model: Model) -> "LinearSteadyState":
        steady, baths = model.steady, linear_baths(model)
        _, gradient, hessian = expansion_of(steady.potential, model, 0.0)
        expansion = np.c_[hessian, gradient]
        relaxed = expansion - sum(
            2 * b.lowering * np.outer(b.slope, np.r_[b.slope, b.offset]) for b in baths
        )
        stiffness = relaxed[:, :-1]
        curvatures = np.linalg.eigvalsh(stiffness / np.sqrt(np.outer(model.mass, model.mass)))
        if curvatures[0] <= _FLAT * curvatures[-1]:
            raise FieldError(
                steady.potential.field,
                "leaves the particle unbound along some direction, so there is no equilibrium; "
                "confine it there, or follow an initial state with solve",
            )
        slopes, spectra = np.array([b.slope for b in baths]), tuple(b.spectrum for b in model.baths)
        oscillator = Oscillator(
            stiffness, model.mass, slopes, spectra, model.epsilon, steady.is_thermal
        )
        if not steady.is_thermal and oscillator.undamped > _MOST_UNDAMPED:
            raise UnsuitableMethodError(
                "bath",
                "the baths have different temperatures and leave some motion undamped, so the "
                "steady state depends on the start; give them one temperature or friction on every "
                "mode, or follow an initial state with solve",
            )
        position = np.linalg.solve(stiffness, -relaxed[:, -1])
        return cls(oscillator, expansion, np.r_[position, 0 * position])

    @property
    def state(self) -> GaussianState:
        return GaussianState(self.oscillator.epsilon, self.mean, self.oscillator.covariance)


@dataclass(frozen=True)
class SteadyFlow(Flow):
    """The mean follows the flow of relaxed baths. Only a new Hessian changes the fluctuations."""

    @cached_property
    def steady(self) -> LinearSteadyState:
        return LinearSteadyState.of(self.model)

    @cached_property
    def _is_unmoved(self) -> bool:
        is_same = np.array_equal(self._at_start, self.steady.expansion)
        return not self.times[-1] or (is_same and not self.model.potential.time_dependent)

    @cached_property
    def _is_squeezed(self) -> bool:
        """Whether the Hessian ever differs from that of the steady state."""
        before = self.steady.expansion[:, :-1]
        if self._is_unmoved:
            return False
        if np.abs(self._at_start[:, :-1] - before).max() > 1e-11 * np.abs(before).max():
            return True
        if self._is_parametric or not self.model.potential.time_dependent:
            return self._is_parametric
        ends, counts = self.model.drive.divide(self.times, self._step * 2**self.level)
        for start, end, count in zip(np.r_[0, ends], ends, counts.clip(max=2**16), strict=False):
            nodes = start + (end - start) * (np.arange(3 * count) + 0.382) / max(3 * count, 1)
            if count and np.any(self._expansions(nodes)[..., :-1] != self._at_start[:, :-1]):
                return True
        return False

    @property
    def is_whole(self) -> bool:
        return self._is_unmoved or (super().is_whole and not self._is_squeezed)

    @property
    def _own_variables(self) -> int:
        return 2 * self.model.dimension * (1 + _VARIABLES * self._is_squeezed)

    def _seconds(self) -> float:
        if self._is_unmoved:
            return SECONDS * len(self.model.baths) / 2 if self.by_modes else math.inf
        if self._is_squeezed and self.by_modes:
            return math.inf
        return super()._seconds() + SECONDS * (len(self.model.baths) + 5 * self._is_squeezed)

    def rows(self, region: slice, with_start: bool = False) -> dict[str, Array]:
        """The mean, covariance and error; ``with_start``, also ⟨z(t) z(0)ᵀ⟩ about the means."""
        times, start = self.times[region], self.steady.state
        oscillator, size = self.steady.oscillator, len(start.mean)
        mean, covariance, error = start.mean, start.covariance, oscillator.error
        rows: dict[str, Array] = {}
        if with_start or self._is_squeezed:
            history = oscillator.history(times[-1])
            error += history.error
        if self._is_squeezed:
            process = Process.of(history, oscillator.frequency, *self._fitting)
            system = self._embedding(times[-1], linear_baths(self.model, is_relaxed=True))
            system.start_from(process, self.steady.expansion[:, :-1])
            matrix, shift, covariance = self._follow(system, times)
            mean, error = matrix[..., :size] @ mean + shift, error + process.error
            if with_start:
                rows["with_start"] = matrix[..., size:] + self.half_commutators(times)
        else:
            if not self._is_unmoved:
                matrix, shift, _ = self.map(times, is_relaxed=True)
                mean = matrix @ mean + shift
            if with_start:
                rows["with_start"] = history(times)
        return rows | {
            "mean": np.broadcast_to(mean, (len(times), size)),
            "covariance": np.broadcast_to(covariance, (len(times), size, size)),
            "error": np.full(len(times), error),
        }
