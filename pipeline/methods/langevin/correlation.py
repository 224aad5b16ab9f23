"""C(t) = ⟨a(t) b(0)⟩, from equilibrium or from an initial state.

Its leading term is the mean of a(t) b(0) over trajectories. The commutator and the term in ε² come
from two kicked copies of each (`kicks.py`). Errors are relative to σ_a σ_b at t = 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....kernels.arrays import RealArray
from ...request.request import Request
from ...tasks.correlation.solver import CorrelationSolver, CorrelationValues
from .averages import MARGIN, AverageSolver, by_stream, changes_of, standard_error, tallies
from .kicks import (
    LEAD,
    VALUE_SECONDS,
    WITH_HARDER_KICK,
    PairMeasurement,
    constant_operator,
    deviations,
    first_kick,
    value_of,
)
from .launching import Draw
from .operator_errors import ordering_error, zero_point_error
from .own_error import CORRELATION
from .settings import TrajectorySettings
from .solver import Reading
from .tracer import Variant


@dataclass(frozen=True)
class _Products(PairMeasurement):
    """After the `LEAD`, the real and the imaginary part of C at each time."""

    def sums(self, draw: Draw, variant: Variant) -> RealArray:
        tracer, weights = self.tracer, draw.weights
        start = tracer.start(draw, variant)
        kicked, rows = self.kicked(start, self.b, variant), []
        first = np.array([value_of(each, start.points) for each in (self.a, self.b)])
        runs = tracer.follow(start, variant), tracer.follow(kicked.copies, variant)
        for points, _ in zip(*runs, strict=True):
            a = value_of(self.a, points)
            terms = kicked.corrections(self.a, a)
            terms[0] += a * first[1]
            rows.append(by_stream(terms, weights))
        moments = by_stream(np.r_[first, first**2], weights)
        return np.hstack([tallies(np.r_[start.points, [a]], weights), moments, *rows])


class LangevinCorrelation(CorrelationSolver, AverageSolver):
    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.prepare(float(self.times[-1]))

    @cached_property
    def guess(self) -> TrajectorySettings:
        return replace(self.preparation.guess, kick=first_kick(self.tolerance))

    @cached_property
    def method_error(self) -> float:
        own, operators = self.own_error, (self.a, self.b)
        error = own.of_density + ordering_error(own.quantum, operators)
        if thermal := own.quantum.thermal:
            error += thermal.dephasing_error(self.preparation.duration)
        return min(error, 2.0) + zero_point_error(own, operators)

    def times_of(self, settings: TrajectorySettings) -> RealArray:
        return self.times

    def entries(self, settings: TrajectorySettings) -> int:
        return LEAD + 2 * len(self.times)

    def trajectory_seconds(self, settings: TrajectorySettings) -> float:
        run = self.preparation.run_seconds(self.times, settings) + VALUE_SECONDS * len(self.times)
        return WITH_HARDER_KICK * (self.preparation.start_seconds(settings) + 3 * run)

    def averaged(self, settings: TrajectorySettings) -> _Products:
        preparation = self.preparation
        tracer, entries = preparation.tracer(self.times, settings), self.entries(settings)
        kicks = preparation.spreads, settings.kick, preparation.is_classical
        return _Products(tracer, entries, self.a, self.b, *kicks)

    def read_means(self, measurement: _Products, means: RealArray) -> Reading:
        values, scale = means[..., LEAD::2] + 1j * means[..., LEAD + 1 :: 2], deviations(means)
        if not scale > 0:
            raise constant_operator()
        changes = changes_of(values / scale, measurement.checks)
        evolved = 1.0 * ((self.times > 0) | bool(self.model.equilibrium))
        initial = self.model.initial.error + self.preparation.source.error
        errors = {
            "samples": MARGIN * standard_error(values[:, 0]) / scale,
            **self.preparation.checked_errors(measurement.tracer, changes, evolved),
            "kick": changes["kick"] / 2,  # twice the kick changes it by three times its error
            "initial state": np.full(len(self.times), initial),
        }
        return Reading(CorrelationValues(values[0, 0], scale), errors)

    def advice(self) -> dict[str, str]:
        return super().advice() | {"initial state": self.initial_error.advice}

    def warnings(self, found: Reading, method_error: float) -> list[str]:
        return self.own_error.warnings(method_error, CORRELATION)
