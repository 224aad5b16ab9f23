"""The classical rate by reactive flux, since a high barrier is never crossed by waiting.

Pairs of trajectories leave the dividing plane in opposite directions. The transmission κ(t) is the
chance that the upward one is on the product's side, less that of the other. With the relaxation
rate λ₀ of transition-state theory, the populations relax as n(t) = 1 − λ₀ ∫ κ dt, and the plateau
of λ₀κ/n is the sum of both rates. Chandler, J. Chem. Phys. 68, 2959 (1978).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ....kernels.arrays import RealArray
from ...errors import UnsuitableMethodError
from ...request.request import Request
from ...tasks.rate.solver import RateSolver, RateValues
from .averages import (
    LONGEST_RUN,
    MARGIN,
    Average,
    AverageSolver,
    by_stream,
    changes_of,
    significant,
    standard_error,
    tallies,
)
from .crossing import BarrierCrossing, Flux, with_exit
from .launching import Draw
from .noise import classical
from .settings import TrajectorySettings, rounded
from .solver import Reading
from .thermal_start import UNDAMPED, relaxation_of, require_continua
from .tracer import Variant

_TIMES = 64  # at which κ is sampled
_SIDE_SECONDS = 5e-9  # of finding a trajectory's side
_FOLDS, _RADIANS = 4.0, 20.0  # of relaxation and of motion in a well, that the first run lasts
_PLATEAU = 0.7, 1.0  # of the time that is used: where the flux is averaged
_EARLIER = (0.35, 0.5), (0.5, 0.7)  # and where it is compared with that
_DOMINANT = 1.0  # the error at which quantum effects carry as much of the rate as all the rest
_LEAST_LEFT = 0.3  # of n, below which it is too noisy to divide by
_DEEP = 0.05  # escapes from a trap in the whole run, below which a longer run is of no use


@dataclass(frozen=True)
class _Sides(Average):
    """After the tallies, κ at each time."""

    dividing: float

    def sums(self, draw: Draw, variant: Variant) -> RealArray:
        d, rows = self.tracer.model.dimension, []
        backward = draw.points * np.repeat([1, -1], d)[:, None]
        pairs = Draw(
            np.hstack([draw.points, backward]), np.tile(draw.weights, 2), np.tile(draw.keys, 2)
        )
        for points in self.tracer.trace(pairs, variant):
            upward, downward = np.split(points[0] > self.dividing, 2)
            rows.append(by_stream(1.0 * upward - downward, draw.weights))
        if self.tracer.model.domain.edges:  # those that have escaped are not lost
            points = np.where(np.isinf(points[0]), 0, points)
        return np.c_[tallies(np.vstack(np.hsplit(points, 2)), draw.weights), np.transpose(rows)]


class ReactiveFlux(RateSolver, AverageSolver):
    """Follows the pairs for longer until the flux is steady."""

    finds_escape = True

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        steady = self.model.steady
        if not (steady.is_thermal and self.barrier.tst_rate > 0):
            raise UnsuitableMethodError(
                "bath",
                "Langevin's rate is the classical one, which needs one temperature at which the "
                "barrier can be climbed; use heom",
            )
        if self.model.domain.ends[0].low_kind == "periodic":
            raise UnsuitableMethodError(
                "boundary", "reactive flux follows one barrier, and a ring has two; use heom"
            )
        require_continua(self.model)
        model, self._crossing = classical(self.model), BarrierCrossing(self.model, self.barrier)
        wells = self._crossing.wells
        self._frequency = max(float(well.stiff.frequencies[-1]) for well in wells)
        self._relaxation, self._is_damped = relaxation_of(
            model, [w.soft for w in wells], self._frequency
        )
        longest = max(_FOLDS / self._relaxation, _RADIANS / self._frequency)
        duration = self.method.duration or rounded(min(longest, LONGEST_RUN / self._frequency))
        self.prepare(duration, Flux.of(model, self.barrier), with_exit(model, self.barrier))

    @cached_property
    def guess(self) -> TrajectorySettings:
        return replace(self.preparation.guess, duration=self.preparation.duration)

    @cached_property
    def method_error(self) -> float:
        """By Wolynes' factor, relative to the smaller of the classical and the quantum rate.

        Relative to the quantum rate alone, it would never pass 1, however far off the rate is.
        """
        factors = self._crossing.quantum_factors
        return float(np.maximum(factors, 1 / factors).max() - 1)

    @property
    def omission(self) -> str:
        return self._quantum_effects if self.method_error > _DOMINANT else ""

    @property
    def _quantum_effects(self) -> str:
        factors = self._crossing.quantum_factors
        factor = factors[np.abs(np.log(factors)).argmax()]
        size = f"Wolynes' formula puts the quantum rate at {factor:.3g} times this"
        if math.isinf(factor):
            size = "tunnelling dominates here, and may be faster by orders of magnitude"
        return (
            f"Langevin's rate is the classical one, without tunnelling or zero-point energy: {size}"
        )

    def times_of(self, settings: TrajectorySettings) -> RealArray:
        """Closer at first, when κ changes fast."""
        return settings.duration * np.linspace(0, 1, _TIMES + 1)[1:] ** 2

    def entries(self, settings: TrajectorySettings) -> int:
        return 2 + _TIMES

    def trajectory_seconds(self, settings: TrajectorySettings) -> float:
        run = self.preparation.run_seconds(self.times_of(settings), settings)
        return 2 * (self.preparation.start_seconds(settings) + run + _SIDE_SECONDS * _TIMES)

    def averaged(self, settings: TrajectorySettings) -> _Sides:
        tracer = self.preparation.tracer(self.times_of(settings), settings)
        return _Sides(tracer, self.entries(settings), self.barrier.dividing)

    def read_means(self, measurement: _Sides, means: RealArray) -> Reading:
        (reactant, product), times = self.barrier.populations, np.r_[0, measurement.tracer.times]
        transmission = np.concatenate([means[..., :1], means[..., 2:]], -1)  # κ(0) = 1
        forward = (
            1.0 if self.barrier.escape else product
        )  # the forward rate's share of the sum of both
        flux = self.barrier.tst_rate / forward * transmission
        left = 1 - cumulative_trapezoid(flux, times, initial=0)  # n(t)
        end = times[max(np.logical_and.accumulate(left[0, 0] > _LEAST_LEFT).sum() - 1, 8)]

        def plateau(first: float, last: float) -> RealArray:
            is_within = (first * end <= times) & (times <= last * end)
            return flux[..., is_within].sum(axis=-1) / left[..., is_within].sum(axis=-1)

        sums = plateau(*_PLATEAU)  # of the two rates
        total = abs(sums[0, 0])
        changes = changes_of(sums / total, measurement.checks)
        errors = {"samples": MARGIN * standard_error(sums[:, 0]) / total}
        errors |= self.preparation.checked_errors(measurement.tracer, changes, 1.0)
        # The flux is not yet steady if it drifts, or if the wells or any trap may still give
        # trajectories back, which noise would hide.
        drift = max(significant((plateau(*each) - sums)[:, 0]) for each in _EARLIER) / total
        unrelaxed = math.exp(-3 * self._relaxation * end)
        factors, chances = self._crossing.traps
        escapes = factors * min(self._relaxation, self._frequency / (2 * np.pi))
        trapped = chances @ np.exp(-escapes * end)
        # A longer run is of no use once the populations have relaxed, or against a deep trap.
        is_cut, is_deep = end < times[-1], (escapes * times[-1] < _DEEP) @ chances > self.tolerance
        unsteady = np.linalg.norm([drift, unrelaxed, trapped * (not is_deep)])
        errors |= {"plateau" if is_cut else "duration": unsteady, "traps": trapped * is_deep}
        slowest = min(self._relaxation, escapes[chances > self.tolerance].min(initial=math.inf))
        reverse = total * reactant * (not self.barrier.escape)
        state = RateValues(total * forward, reverse, reactant, product, slowest / total)
        facts = {"classical": True, "quantum_factor": float(self._crossing.quantum_factors[0])}
        return Reading(state, errors, facts=facts | {"plateau_time": float(end)})

    def advice(self) -> dict[str, str]:
        return super().advice() | {
            "plateau": "the populations relax before the flux is steady: follow them with solve",
            "traps": "a third well holds trajectories that may yet cross back: put dividing at the "
            "highest barrier, or use heom",
        }

    def warnings(self, found: Reading, method_error: float) -> list[str]:
        messages = [] if self._is_damped else [UNDAMPED]
        if method_error > self.tolerance:
            cure = " Use heom for the quantum rate." * (self.model.dimension < 3)
            messages.append(f"{self._quantum_effects}, beyond error_estimate.{cure}")
        return messages
