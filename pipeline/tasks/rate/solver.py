"""What the solvers of rates are given, and what they hand back."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import UnsuitableMethodError
from ...physics.states import Eigenstate
from ...request.request import Request
from ..values_solver import TaskValues, ValuesSolver
from .barrier import Barrier
from .task import Rate

SMALL_GAP = 5  # below it, the next decay has not died out while the populations relax
_MISPLACED = 0.01  # of a well's population, on the wrong side of the dividing point
_OTHER_WAY = 0.01  # of the rate: a second way out that takes this much draws a warning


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
    log_forward: float | None = None
    """Where ``forward`` may be below the smallest float."""
    own: dict[str, Any] = field(default_factory=dict)
    """The variables that only this method gives."""

    @property
    def variables(self) -> dict[str, Any]:
        return {
            "rate": self.forward,
            "reverse_rate": self.reverse,
            "reactant_population": self.reactant,
            "product_population": self.product,
            "gap": self.gap,
        }

    @classmethod
    def of_escape(cls, rate: float, gap: float) -> "RateValues":
        return cls(rate, 0.0, 1.0, 0.0, gap)


class RateSolver(ValuesSolver[RateValues]):
    """Starts from ``model.equilibrium``. The well is metastable if ``barrier.escape`` is set."""

    finds_escape = False
    """Whether it can solve a metastable well."""
    needs_friction = True

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        model, dividing = self.model, request.task_as(Rate).dividing
        is_ring = model.domain.ends[0].low_kind == "periodic"
        self.barrier = Barrier.of(model.steady, dividing, is_ring)
        kind = request.method.kind
        if self.barrier.escape and not self.finds_escape:
            raise UnsuitableMethodError(
                "method.kind", f"{kind} cannot follow the escape from a metastable well; use auto"
            )
        if self.needs_friction and not model.baths:
            raise UnsuitableMethodError(
                "bath", f"is missing or has no strength, and {kind} needs friction; use auto"
            )

    @property
    def level(self) -> int:
        """The one that decays, if there is no bath to set the state."""
        problem = self.request.problem
        return (
            problem.initial.n if isinstance(problem.initial, Eigenstate) and not problem.bath else 0
        )

    def task_values(self, found: RateValues) -> TaskValues:
        barrier = self.barrier
        log_tst = barrier.log_tst_rate if self.model.steady.is_thermal else math.nan
        with np.errstate(all="ignore"):
            log_rate = np.log(found.forward) if found.log_forward is None else found.log_forward
            transmission = np.exp(log_rate - log_tst)
        values = found.variables | {
            "log_rate": log_rate,
            "tst_rate": math.exp(log_tst),
            "transmission": transmission,
            "dividing": barrier.dividing,
        }
        warnings = [*_warnings(found.gap, barrier, self.tolerance), *self._other_way_out()]
        return values | found.own, warnings

    def _other_way_out(self) -> Iterator[str]:
        """Judged by Boltzmann's factor at T*, which in the cold stands in for tunnelling."""
        if escape := self.barrier.escape:
            excess = (escape.back_height - escape.height) / self.model.steady.temperature
            if excess < -math.log(min(self.tolerance, _OTHER_WAY)):
                yield (
                    f"The well can also be left over the barrier at x = {escape.back:.4g}. This "
                    f"rate counts only the way over x = {escape.top:.4g}."
                )


def gap_warnings(gap: float, check: str) -> Iterator[str]:
    if math.isnan(gap):
        yield (
            "The gap to the next decay could not be resolved, so the populations may not relax as "
            "one exponential. Follow them with solve."
        )
    elif gap < SMALL_GAP:
        yield (
            f"The next decay is only {gap:.2g} times as fast as the crossing, a gap too small for "
            "a rate to mean much: the populations do not relax as one exponential. Check that "
            f"{check}, or follow the populations with solve."
        )


def _warnings(gap: float, barrier: Barrier, tolerance: float) -> Iterator[str]:
    yield from gap_warnings(gap, "dividing is at a barrier well above the temperature")
    if barrier.misplaced > max(tolerance, _MISPLACED):
        yield (
            f"task.dividing: x = {barrier.dividing:g} is not at the top of a barrier, so part of a "
            "well counts as the other side, and the rates and populations are not those of the "
            "wells. Move it to the top, or leave it out."
        )
