"""The classical rate by reactive flux, since a high barrier is never crossed by waiting.

Pairs of trajectories leave the dividing plane in opposite directions. The transmission κ(t) is the
chance that the upward one is on the product's side, less that of the other. With the relaxation
rate λ₀ of transition-state theory, the populations relax as n(t) = 1 − λ₀ ∫ κ dt, and the plateau
of λ₀κ/n is the sum of both rates. Chandler, J. Chem. Phys. 68, 2959 (1978).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ....kernels.arrays import RealArray
from ...errors import UnsuitableMethodError
from ...request.request import Request
from ...tasks.rate.solver import RateSolver, RateValues
from .averaging import Averaging, AveragingSolver, Reading
from .crossing import Crossing, Flux
from .launching import Draw
from .noise import classical
from .preparation import Preparation, rounded
from .replicas import (
    MARGIN,
    STREAMS,
    Measurement,
    by_stream,
    changes_of,
    significant,
    standard_error,
    tallies,
)
from .settling import UNDAMPED, relaxation_of, require_continua
from .tracer import Variant

_TIMES = 64
_FOLDS = 4.0  # of the slowest relaxation in a well, that the first trajectories last
_DOMINANT = 1.0  # the error at which quantum effects carry as much of the rate as all the rest
_LEAST_LEFT = 0.3  # of n, below which it is too noisy to divide by


@dataclass(frozen=True)
class _Sides(Measurement):
    """After the tallies, κ at each time."""

    dividing: float

    @property
    def entries(self) -> int:
        return 2 + len(self.tracer.times)

    def sums(self, draw: Draw, variant: Variant) -> RealArray:
        d, rows = self.tracer.model.dimension, []
        backward = draw.points * np.repeat([1, -1], d)[:, None]
        pairs = Draw(
            np.hstack([draw.points, backward]), np.tile(draw.weights, 2), np.tile(draw.keys, 2)
        )
        for points in self.tracer.trace(pairs, variant):
            upward, downward = np.split(points[0] > self.dividing, 2)
            rows.append(by_stream(1.0 * upward - downward, draw.weights))
        return np.c_[tallies(np.vstack(np.hsplit(points, 2)), draw.weights), np.transpose(rows)]


class ReactiveFlux(RateSolver, AveragingSolver):
    """Follows the pairs for longer until the flux is steady."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        settled = self.model.steady
        if not (settled.is_thermal and self.barrier.tst_rate > 0):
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
        model, self._crossing = classical(self.model), Crossing(self.model, self.barrier)
        wells = self._crossing.wells
        self._frequency = max(float(well.stiff.frequencies[-1]) for well in wells)
        self._relaxation, self._is_damped = relaxation_of(
            model, [w.soft for w in wells], self._frequency
        )
        longest = max(_FOLDS / self._relaxation, 20 / self._frequency)
        duration = self.method.duration or rounded(min(longest, 3000 / self._frequency))
        flux = Flux.of(model, self.barrier)
        self.preparation = Preparation(model, self.method, duration, self.tolerance, STREAMS, flux)
        self.preparation.require_affordable(self.guess, self.seconds(self.guess))

    @cached_property
    def guess(self) -> Averaging:
        return Averaging(**vars(self.preparation.rough), duration=self.preparation.duration)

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

    def _times(self, settings: Averaging) -> RealArray:
        """Closer at first, when κ changes fast."""
        return settings.duration * np.linspace(0, 1, _TIMES + 1)[1:] ** 2

    def entries(self, settings: Averaging) -> int:
        return 2 + _TIMES

    def measurement(self, settings: Averaging) -> Measurement:
        return _Sides(
            self.preparation.tracer_to(self._times(settings), settings), self.barrier.dividing
        )

    def seconds(self, settings: Averaging) -> float:
        run = self.preparation.run_seconds(self._times(settings), settings) + 5e-9 * _TIMES
        return 2 * (self.preparation.start_seconds(settings) + run)

    def read(self, measurement: Measurement, means: RealArray) -> Reading:
        (reactant, product), times = self.barrier.populations, np.r_[0, measurement.tracer.times]
        flux = (
            self.barrier.tst_rate / product * np.concatenate([means[..., :1], means[..., 2:]], -1)
        )
        left = 1 - cumulative_trapezoid(flux, times, initial=0)
        end = times[max(np.logical_and.accumulate(left[0, 0] > _LEAST_LEFT).sum() - 1, 8)]

        def plateau(first: float, last: float) -> RealArray:
            is_within = (first * end <= times) & (times <= last * end)
            return flux[..., is_within].sum(axis=-1) / left[..., is_within].sum(axis=-1)

        sums = plateau(0.7, 1)
        total = abs(sums[0, 0])
        changes = changes_of(sums / total, measurement.checks)
        errors = {"samples": MARGIN * standard_error(sums[:, 0]) / total}
        errors |= self.preparation.judged(measurement.tracer, changes, 1.0)
        drift = (
            max(significant((plateau(*w) - sums)[:, 0]) for w in ((0.35, 0.5), (0.5, 0.7))) / total
        )
        factors, chances = self._crossing.traps
        escapes = factors * min(self._relaxation, self._frequency / (2 * np.pi))
        trapped = chances @ np.exp(-escapes * end)
        unsettled = math.exp(-3 * self._relaxation * end)
        # A longer run is of no use once the populations have relaxed, or against a deep trap.
        is_cut, is_deep = end < times[-1], (escapes * times[-1] < 0.05) @ chances > self.tolerance
        errors["plateau" if is_cut else "duration"] = np.linalg.norm(
            [drift, unsettled, trapped * (not is_deep)]
        )
        errors["traps"] = trapped * is_deep
        slowest = min(self._relaxation, escapes[chances > self.tolerance].min(initial=math.inf))
        state = RateValues(total * product, total * reactant, reactant, product, slowest / total)
        facts = {"classical": True, "quantum_factor": float(self._crossing.quantum_factors[0])}
        return Reading(state, errors, facts=facts | {"plateau_time": float(end)})

    def advice(self) -> dict[str, str]:
        return super().advice() | {
            "plateau": "the populations relax before the flux is steady: follow them with solve",
            "traps": "a third well holds trajectories that may yet cross back: put dividing at the "
            "highest barrier, or use heom",
        }

    def warnings(self, method_error: float) -> list[str]:
        messages = [] if self._is_damped else [UNDAMPED]
        if method_error > self.tolerance:
            cure = " Use heom for the quantum rate." * (self.model.dimension < 3)
            messages.append(f"{self._quantum_effects}, beyond error_estimate.{cure}")
        return messages
