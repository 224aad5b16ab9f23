"""Rates, from the mode of the generator that carries the populations' relaxation.

With P the projector on the product's side, the steady state ρ is disturbed by {P − ⟨P⟩, ρ}/2. Then
⟨P⟩ relaxes as a sum of exponentials, and that with the largest integral has the rate k + k′.
The steady state parts that sum: k/k′ = ⟨P⟩/(1 − ⟨P⟩).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ....kernels.arrays import Array, ComplexArray, RealArray
from ....kernels.heom.reduction import Reduction, Solving
from ....kernels.heom.system import LevelOperator
from ...tasks.rate.solver import RateValues
from .basis import Eigenbasis
from .stationary import SteadyQuantity
from .steady_state import SteadyState
from .system import product_side

_MOST_STEPS = 32  # of Arnoldi's method. The rates take 2 to 4, and the gap 6 to 12
_LEAST_STEPS_FOR_GAP = 6  # with fewer, unconverged values often agree by chance
_GAP_TOLERANCE = 0.02  # relative, over the last three steps
# The least weight of a mode that shows, over the strongest after the crossing. In symmetric wells,
# true modes have 1e-2 or more, and those that rounding brings in have 1e-7 or less.
_VISIBLE = 1e-3


def _crossing_and_gap(poles: ComplexArray, weights: ComplexArray) -> tuple[float, float]:
    """k + k′ and the gap, of populations that relax as Σ ``weights`` exp(−``poles`` t).

    The gap is to the slowest other mode that shows. One that leaves the populations alone, such as
    the cooling of both of two equal wells, does not spoil their single exponential.
    """
    crossing = np.abs(weights / poles).argmax()
    others, sizes = np.delete(poles, crossing), np.delete(np.abs(weights), crossing)
    total = poles[crossing].real
    if not len(others):
        return total, 1.0
    nearest = np.where(sizes >= _VISIBLE * sizes.max(), np.abs(others), np.inf).argmin()
    return total, abs(others[nearest].real / total)


def _has_converged(gaps: list[float]) -> bool:
    return len(gaps) >= _LEAST_STEPS_FOR_GAP and np.ptp(gaps[-3:]) <= _GAP_TOLERANCE * gaps[-1]


def rates_of(values: Array) -> RateValues:
    total, gap = np.exp(values.real[[0, 2]]).tolist()
    reactant, product = expit(values.real[1] * np.array([-1, 1])).tolist()
    return RateValues(total * product, total * reactant, reactant, product, gap)


@dataclass(frozen=True)
class RelaxationMode(SteadyQuantity):
    """The logarithms of the sum of both rates, of their ratio, and of the gap.

    The gap takes more steps than the rates, so it is 1 unless it is asked for. It is NaN if it
    does not converge.
    """

    solves = 2

    dividing: float
    has_gap: bool = False

    def size(self, states: int) -> int:
        return 3

    def operators(self, basis: Eigenbasis) -> list[LevelOperator]:
        return [product_side(self.dividing, basis)]

    def _slowest(
        self, steady: SteadyState, start: RealArray, resolvent: Solving, readout: LevelOperator
    ) -> tuple[float, float, float]:
        """The rate of the mode that carries the ``readout``, the gap, and the rate's error."""
        reduction, aim = Reduction([start], _MOST_STEPS), steady.search.tolerance / 20
        total, change, residual = math.inf, math.inf, 0.0
        gaps: list[float] = []
        while not reduction.has_ended and (
            change > aim or (self.has_gap and not _has_converged(gaps))
        ):
            reduction.extend(resolvent, aim / 5)
            residual = max(residual, resolvent.residual)
            poles, weights = reduction.modes([steady.generator.rotated(readout.matrix)])
            before, (total, gap) = total, _crossing_and_gap(poles, weights[0, 0])
            gaps.append(gap)
            # Each step gains about the gap, or more.
            change = abs(before / total - 1) * min(10 / gap, 1) * (not reduction.is_exact)
        if not (reduction.is_exact or _has_converged(gaps)):
            gap = math.nan
        return total, gap if self.has_gap else 1.0, math.hypot(change, residual)

    def of(self, steady: SteadyState) -> tuple[Array, float]:
        (side,) = steady.system.operators
        total, gap, error = self._slowest(
            steady, steady.disturbances(side)[0], steady.resolvent, side
        )
        ratio = logit(np.vdot(side.matrix, steady.reduced))
        # The error of the steady state is absolute, and tells more on the smaller population.
        error = math.hypot(error, steady.error / math.sqrt(expit(-abs(ratio)) + 1e-300))
        return np.array([np.log(total), ratio, np.log(gap)]), error

    def distance(self, first: Array, second: Array) -> RealArray:
        """(1,): relative, for the worse of both rates."""
        rates = [[each.forward, each.reverse] for each in map(rates_of, (first, second))]
        return np.ptp(np.log(rates), axis=0).max(keepdims=True)
