"""Rates, from the mode of the generator that carries the populations' relaxation."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ....kernels.arrays import Array, RealArray
from ....kernels.heom.reduction import Reduction
from ...tasks.rate.solver import RateValues
from .operators import beyond
from .stationary import Quantity
from .steady import SteadyState

_MOST_STEPS = 16
_STEPS_FOR_GAP = 7


def rates_of(values: Array) -> RateValues:
    total, gap = np.exp(values.real[[0, 2]]).tolist()
    reactant, product = expit(values.real[1] * np.array([-1, 1])).tolist()
    return RateValues(total * product, total * reactant, reactant, product, gap)


@dataclass(frozen=True)
class Crossing(Quantity):
    """The logarithms of the sum of both rates, of their ratio, and of the gap.

    The gap takes more steps than the rates, so it is 1 unless it is asked for.
    """

    solves = 2

    dividing: float
    has_gap: bool = False

    def size(self, states: int) -> int:
        return 3

    def of(self, steady: SteadyState) -> tuple[Array, float]:
        side, aim = beyond(self.dividing, steady.basis), steady.relaxation.tolerance / 20
        reduction = Reduction(steady.disturbances(side, False)[:1], _MOST_STEPS)
        total, change, residual = math.inf, math.inf, 0.0
        while not reduction.has_ended and (
            change > aim or len(reduction) < _STEPS_FOR_GAP * self.has_gap
        ):
            reduction.extend(steady.resolvent, aim / 5)
            residual = max(residual, steady.resolvent.residual)
            poles, weights = reduction.modes([steady.hierarchy.rotated(side)])
            own = np.abs(weights[0, 0] / poles).argmax()
            before, total, others = total, poles[own].real, np.delete(poles, own)
            gap = abs(others[np.abs(others).argmin()].real / total) if len(others) else 1.0
            # Each step gains about the gap, or more.
            change = abs(before / total - 1) * min(10 / gap, 1) * (not reduction.is_exact)
        ratio = logit(np.vdot(side, steady.reduced))
        # The doubt of the steady state is absolute, and tells more on the smaller population.
        doubt = math.hypot(change, residual, steady.doubt / math.sqrt(expit(-abs(ratio)) + 1e-300))
        return np.array([np.log(total), ratio, math.log(gap) * self.has_gap]), doubt

    def distance(self, first: Array, second: Array) -> RealArray:
        """(1,): relative, for the worse of both rates."""
        rates = [[each.forward, each.reverse] for each in map(rates_of, (first, second))]
        return np.ptp(np.log(rates), axis=0).max(keepdims=True)
