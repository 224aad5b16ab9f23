"""⟨a(t) b(0)⟩ from each trajectory and two kicked copies of it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.langevin.ensemble import Trajectories
from ...errors import UnsuitableMethodError
from ...request.request import Request
from ...tasks.correlation.solver import CorrelationSolver, CorrelationValues
from ...tasks.operators import Operator
from .averaging import Averaging, AveragingSolver, Reading
from .kicks import Kicked, first_kick, ordering_error, spreads_of, value_of, zero_point_error
from .launching import Draw
from .own_error import CORRELATION
from .preparation import Preparation
from .replicas import MARGIN, STREAMS, Measurement, by_stream, changes_of, standard_error, tallies
from .tracer import Variant

LEAD = 6
"""Entries before the correlation function: the tallies, a, b, a² and b²."""
VALUE_SECONDS = 8e-9
"""For an operator at one point."""


@dataclass(frozen=True)
class PairMeasurement(Measurement):
    """Of two operators, with kicks of some part of the state's (2d,) spreads."""

    a: Operator
    b: Operator
    spreads: RealArray
    kick: float
    is_classical: bool
    """If so, the real part is the classical correlation function, with no term in ε²."""

    @property
    def checks(self) -> dict[Variant, Variant]:
        return self.tracer.checks | {Variant.HARDER: Variant.PLAIN}

    def kicked(self, start: Trajectories, operator: Operator, variant: Variant) -> Kicked:
        kick = self.kick * (2 if variant is Variant.HARDER else 1)
        kicked = Kicked.of(self.tracer.model, start, operator, self.spreads, kick)
        return replace(kicked, second=0 * kicked.second) if self.is_classical else kicked


def deviations(means: RealArray) -> float:
    """σ_a σ_b, from the `jackknifed` means."""
    return float(np.sqrt(np.abs(means[0, 0, 4:LEAD] - means[0, 0, 2:4] ** 2).prod()))


@dataclass(frozen=True)
class _Products(PairMeasurement):
    """After the `LEAD`, the real and the imaginary part at each time."""

    @property
    def entries(self) -> int:
        return LEAD + 2 * len(self.tracer.times)

    def sums(self, draw: Draw, variant: Variant) -> RealArray:
        tracer, weights = self.tracer, draw.weights
        start = tracer.start(draw, variant)
        kicked, rows = self.kicked(start, self.b, variant), []
        first = np.array([value_of(each, start.points) for each in (self.a, self.b)])
        for points, _ in zip(
            *(tracer.follow(e, variant) for e in (start, kicked.copies)), strict=True
        ):
            a = value_of(self.a, points)
            terms = kicked.corrections(self.a, a)
            terms[0] += a * first[1]
            rows.append(by_stream(terms, weights))
        moments = by_stream(np.r_[first, first**2], weights)
        return np.hstack([tallies(np.r_[start.points, [a]], weights), moments, *rows])


class LangevinCorrelation(CorrelationSolver, AveragingSolver):
    """From equilibrium, or from an initial state."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        duration = float(self.times[-1])
        self.preparation = Preparation(self.model, self.method, duration, self.tolerance, STREAMS)
        self.preparation.require_affordable(self.guess, self.seconds(self.guess))

    @cached_property
    def guess(self) -> Averaging:
        return Averaging(**vars(self.preparation.rough), kick=first_kick(self.tolerance))

    @cached_property
    def method_error(self) -> float:
        preparation, operators = self.preparation, (self.a, self.b)
        error = preparation.method_error + ordering_error(preparation.quantum, operators)
        if settling := preparation.quantum.settling:
            error += settling.dephasing_error(preparation.duration)
        return min(error, 2.0) + zero_point_error(preparation, operators)

    def entries(self, settings: Averaging) -> int:
        return LEAD + 2 * len(self.times)

    def measurement(self, settings: Averaging) -> Measurement:
        tracer = self.preparation.tracer_to(self.times, settings)
        spreads, is_classical = spreads_of(self.preparation), self.preparation.is_classical
        return _Products(tracer, self.a, self.b, spreads, settings.kick, is_classical)

    def seconds(self, settings: Averaging) -> float:
        run = self.preparation.run_seconds(self.times, settings) + VALUE_SECONDS * len(self.times)
        return 1.2 * (self.preparation.start_seconds(settings) + 3 * run)

    def read(self, measurement: Measurement, means: RealArray) -> Reading:
        values, scale = means[..., LEAD::2] + 1j * means[..., LEAD + 1 :: 2], deviations(means)
        if not scale > 0:
            raise constant_operator()
        changes = changes_of(values / scale, measurement.checks)
        exposure = 1.0 * ((self.times > 0) | bool(self.model.equilibrium))
        errors = {"samples": MARGIN * standard_error(values[:, 0]) / scale}
        errors |= self.preparation.judged(measurement.tracer, changes, exposure)
        errors["kick"] = changes["kick"] / 2
        errors["initial state"] = (
            0 * exposure + self.model.initial.error + self.preparation.wigner.error
        )
        return Reading(CorrelationValues(values[0, 0], scale), errors)

    def advice(self) -> dict[str, str]:
        return super().advice() | {"initial state": self.initial_error.advice}

    def warnings(self, method_error: float) -> list[str]:
        return self.preparation.warnings(method_error, CORRELATION)


def constant_operator() -> UnsuitableMethodError:
    return UnsuitableMethodError(
        "task",
        "a or b is constant or undefined wherever the trajectories start; check them, or use heom",
    )
