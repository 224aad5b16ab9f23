"""The linear-flow stage: the map from z = (x, p) at time 0 to each output time.

A linear model goes in. Out come M, the shift and the noise's covariance in

    z(t) = M(t) z(0) + shift(t) + noise(t).

There are two ways to them: each bath as finitely many oscillators, integrated through time, or its
memory as a sum of exponentials, which a matrix exponential takes to any time at once.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from ....kernels.arrays import Array, ComplexArray, RealArray
from ....kernels.baths.laplace import fit_memory
from ....kernels.exact.embedding import Embedding
from ....kernels.exact.modes import LinearBath, linear_flow
from ....kernels.progress import checkpoint
from ...errors import FieldError, UnsuitableMethodError
from ...model.model import Model
from .linearity import expansion_of, linear_baths, obstacle, quadratic_forms

INSTANT = 0.3  # seconds, about what setting up any run takes
_MOST_PHASE = 3e4  # band × duration, which the number of steps and of modes both follow
_MOST_EXPONENTIALS = (50, 70, 100, 140)  # by level: each triples the cost, which is cubic
_MOST_SECONDS = 300  # beyond which another method is likely to be quicker


@dataclass(frozen=True)
class Flow:
    """One way to compute the flow, at a ``level`` of refinement."""

    model: Model
    times: RealArray
    tolerance: float
    by_modes: bool
    """Whether the baths are oscillators. Exponentials are approximate, but cheap at any time."""
    level: int = 0

    @classmethod
    def ways(cls, model: Model, times: RealArray, tolerance: float, task: str) -> list[Self]:
        """The affordable ones, the quickest first. Modes need no fit, so they win a short race."""
        if error := obstacle(model, times[-1], task):
            raise error
        ways = [cls(model, times, tolerance, by_modes) for by_modes in (True, False)]
        if not (ways := [way for way in ways if way.finer.seconds < math.inf]):
            culprit = "drive" if model.potential.time_dependent else "bath's modes"
            raise UnsuitableMethodError(
                "times", f"the {culprit} cannot be followed to t = {times[-1]:g}; end sooner"
            )
        return sorted(ways, key=lambda way: max(way.finer.seconds, 5 * INSTANT))

    @property
    def name(self) -> str:
        return f"{'modes' if self.by_modes else 'exponentials'}-{self.level}"

    @property
    def finer(self) -> Self:
        return replace(self, level=self.level + 1)

    @cached_property
    def _bands(self) -> tuple[float, float]:
        """Up to which frequency the modes follow the continua, and where those end."""
        continua = [bath.spectrum for bath in self.model.baths if bath.spectrum.continua]
        bulk, whole = (max((s.bandwidth(f) for s in continua), default=0.0) for f in (0.1, 1e-12))
        widest = _MOST_PHASE / max(self.times[-1], 1e-300)
        first = min(max(12 * self.model.frequencies.max(), bulk), widest / 2)
        return first * 2**self.level, whole

    @property
    def is_whole(self) -> bool:
        """Whether refining it would change nothing."""
        if self.by_modes:
            return self._bands[0] >= self._bands[1]
        return not (self._bands[1] or self.model.potential.time_dependent)

    @cached_property
    def _changes(self) -> RealArray:
        """(d, d + 1): the most that the drive changes the Hessian and the gradient."""
        times = np.r_[self.model.drive.moments, np.linspace(0, self.times[-1], 37)]
        with np.errstate(all="ignore"):  # a pole is met, and refused, in the integration
            found = self._expansions(times)
        return np.ptp(found[np.isfinite(found).all(axis=(1, 2))], axis=0)

    @cached_property
    def _is_parametric(self) -> bool:
        return bool(self._changes[:, :-1].any())

    @cached_property
    def _frequency(self) -> float:
        model = self.model
        stiffening = np.abs(self._changes[:, :-1]).max() / model.mass.min()
        return math.hypot(
            model.frequencies.max(), math.sqrt(stiffening) * (not len(model.drive.pulses))
        )

    @property
    def _step(self) -> float:
        rate = self._frequency + 2 / self.model.drive.timescale
        return (1.0 if self._is_parametric else 2.0) / rate / 2**self.level

    @property
    def _own_variables(self) -> int:
        return 2 * self.model.dimension

    @cached_property
    def seconds(self) -> float:
        """From counts of operations and typical rates; infinite if it cannot be afforded."""
        return self._seconds()

    def _seconds(self) -> float:
        model, duration, is_driven = self.model, self.times[-1], self.model.potential.time_dependent
        lines = np.concatenate([[], *(bath.spectrum.lines for bath in model.baths)])
        if self.by_modes:
            band = min(self._bands)
            # A tail that falls as a power, as Drude's does, leaves modes far beyond the band:
            # up to half way to the continuum's end, or some hundred times the band.
            tail = float(np.clip(self._bands[1] / (2 * band or 1), 3, 100))
            fastest = max(
                tail * band, lines.max(initial=0), self._frequency, 2 / model.drive.timescale
            )
            if max(band, fastest * 3 / tail / 10) * duration > 1.01 * _MOST_PHASE:
                return math.inf
            modes = len(lines) + len(model.baths) * (band * duration / 4 + 40)
            calls = 30 * fastest * (self.times.sum() if is_driven else duration)
            calls += 30 * len(model.drive.stops) * len(self.times)
            return calls * (3e-5 + 1e-4 * is_driven + 3e-8 * modes * model.dimension)
        if self.level >= len(_MOST_EXPONENTIALS) and not is_driven:
            return math.inf
        continua = sum(bool(bath.spectrum.continua) for bath in model.baths)
        product = 3e-6 + 2 * (self._own_variables + 2 * len(lines) + 50 * continua) ** 3 / 3e10
        ends = model.drive.divide(self.times, np.inf)[0]
        lengths = len(np.unique(np.diff(ends, prepend=0).round(10)))
        seconds = 0.15 * continua + product * (2 * len(ends) + 60 * lengths * (1 + 8 * is_driven))
        if is_driven:
            each = (3e-6 if model.potential.symbolic else 1e-4) + self._is_parametric * 12 * product
            seconds += each * model.drive.divide(self.times, self._step)[1].sum()
        return seconds if seconds < _MOST_SECONDS else math.inf

    @cached_property
    def _at_start(self) -> RealArray:
        _, gradient, hessian = expansion_of(self.model.potential, self.model, 0.0)
        return np.c_[hessian, gradient]

    def _expansions(self, times: RealArray) -> RealArray:
        """(times, d, d + 1): the Hessian, then the gradient at the origin."""
        checkpoint("following the linear flow")
        model, at_start = self.model, self._at_start
        if not model.potential.time_dependent:
            return np.broadcast_to(at_start, (len(times), *at_start.shape))
        found = quadratic_forms(model.potential, model, times)[:, :-1]
        # Rounding must not make a plain force look like a change of the Hessian.
        scale = np.abs(found[..., -1]).max(axis=1) / model.length.min()
        scale += (model.mass * model.frequencies**2).max()
        is_same = np.abs(found - at_start)[..., :-1].max(axis=(1, 2)) < 1e-11 * scale
        found[is_same, :, :-1] = at_start[:, :-1]
        return found

    def rows(self, region: slice) -> dict[str, Array]:
        found = self.map(self.times[region])
        return dict(zip(("matrix", "shift", "covariance"), found, strict=True))

    def map(self, times: RealArray, is_relaxed: bool | None = None) -> tuple[RealArray, ...]:
        """M, the shift and the noise's covariance. ``is_relaxed`` overrides the baths' start."""
        baths = linear_baths(self.model, is_relaxed)
        if self.by_modes:
            return self._bounded(partial(self._by_modes, times, baths))
        return self._follow(self._embedding(times[-1], baths), times)

    def half_commutators(self, times: RealArray) -> ComplexArray:
        """(times, 2d, 2d): [z(t), z(0)ᵀ]/2, which is the same in any state."""
        symplectic = np.kron([[0, 1], [-1, 0]], np.eye(self.model.dimension))
        return 0.5j * self.model.epsilon * self.map(times, is_relaxed=False)[0] @ symplectic

    def _by_modes(self, times: RealArray, baths: list[LinearBath]) -> tuple[RealArray, ...]:
        model, drive = self.model, self.model.drive
        modes = [bath.modes(times[-1], self._bands[0]) for bath in model.baths]
        ends = drive.divide(times, np.inf)[0]
        return linear_flow(
            lambda time: self._expansions(np.array([time]))[0],
            (ends, drive.timescale / drive.subdivisions(ends))
            if model.potential.time_dependent
            else None,
            list(zip(baths, modes, strict=True)),
            model.mass,
            model.epsilon,
            times,
        )

    @property
    def _fitting(self) -> tuple[float, int]:
        """The accuracy of a fit by exponentials, and the most that it may take."""
        level = min(self.level, len(_MOST_EXPONENTIALS) - 1)
        return max(min(self.tolerance, 1e-5) / 30 ** (level + 1), 1e-12), _MOST_EXPONENTIALS[level]

    def _embedding(self, duration: float, baths: list[LinearBath]) -> Embedding:
        model = self.model
        frequency = max(self._frequency, min(2 / model.drive.timescale, 100 * self._frequency))
        fits = [fit_memory(b.spectrum, duration, frequency, *self._fitting) for b in model.baths]
        return Embedding(
            self._at_start, list(zip(baths, fits, strict=True)), model.mass, model.epsilon
        )

    def _follow(self, system: Embedding, times: RealArray) -> tuple[RealArray, ...]:
        ends, counts = self.model.drive.divide(times, self._step * 2**self.level)
        expansion = self._expansions if self.model.potential.time_dependent else None
        found = self._bounded(partial(system.flow, ends, counts * 2**self.level, expansion))
        return tuple(part[np.isin(ends, times)] for part in found)

    def _bounded(self, integrate: Callable[[], tuple[RealArray, ...]]) -> tuple[RealArray, ...]:
        """M, the shift and the covariance from ``integrate``, unless they overflow."""
        with suppress(FloatingPointError), np.errstate(all="ignore"):
            matrix, shift, noise = found = integrate()
            if all(np.isfinite(part).all() for part in (matrix**2, shift**2, noise)):
                return found
        cure = "end sooner, or check that the potential and the bath confine the particle"
        raise FieldError(
            "times",
            f"the motion grows without bound before t = {self.times[-1]:g}; {cure}"
            + ", and that the drive stays finite" * self.model.potential.time_dependent,
        )
