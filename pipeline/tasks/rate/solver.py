"""What the solvers of rates are given, and what they hand back."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ...request.request import Request
from ..values_solver import TaskValues, ValuesSolver
from .barrier import Barrier
from .task import Rate

SMALL_GAP = 5  # below it, the next decay has not died out while the populations relax
_MISPLACED = 0.01  # of a well's population, on the wrong side of the dividing point


@dataclass(frozen=True)
class RateValues:
    """The ``state`` of the solver's `Outcome`. Errors are relative, of the worse of the rates."""

    forward: float
    reverse: float
    reactant: float
    """The population of x < dividing."""
    product: float
    gap: float
    """The next decay rate of the populations, over ``forward`` + ``reverse``."""


class RateSolver(ValuesSolver[RateValues]):
    """Starts from ``model.equilibrium``."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        model, dividing = self.model, request.task_as(Rate).dividing
        is_ring = model.domain.ends[0].low_kind == "periodic"
        self.barrier = Barrier.of(model.steady, dividing, is_ring)

    def task_values(self, found: RateValues) -> TaskValues:
        barrier = self.barrier
        has_tst = self.model.steady.is_thermal and barrier.tst_rate > 0
        tst_rate = barrier.tst_rate if has_tst else math.nan
        values = {
            "rate": found.forward,
            "reverse_rate": found.reverse,
            "reactant_population": found.reactant,
            "product_population": found.product,
            "tst_rate": tst_rate,
            "transmission": found.forward / tst_rate,
            "gap": found.gap,
            "dividing": barrier.dividing,
        }
        return values, list(_warnings(found.gap, barrier, self.tolerance))


def _warnings(gap: float, barrier: Barrier, tolerance: float) -> Iterator[str]:
    if math.isnan(gap):
        yield (
            "The gap to the next decay could not be resolved, so the populations may not relax as "
            "one exponential. Follow them with solve."
        )
    elif gap < SMALL_GAP:
        yield (
            f"The next decay is only {gap:.2g} times as fast as the crossing, a gap too small for "
            "a rate to mean much: the populations do not relax as one exponential. Check that "
            "dividing is at a barrier well above the temperature, or follow the populations with "
            "solve."
        )
    if barrier.misplaced > max(tolerance, _MISPLACED):
        yield (
            f"task.dividing: x = {barrier.dividing:g} is not at the top of a barrier, so part of a "
            "well counts as the other side, and the rates and populations are not those of the "
            "wells. Move it to the top, or leave it out."
        )
