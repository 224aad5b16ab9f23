"""The arguments of the task, and the variables of its result."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

from ...methods.solver import Outcome
from ...spec.fields import Real
from ...storage.array_group import Variable
from ..values import ValuesTask, labelled

if TYPE_CHECKING:
    from .barrier import Barrier

SMALL_GAP = 5
_MISPLACED = 0.01

_VARIABLES = {
    "rate": labelled("rate from x < dividing", "1/time"),
    "reverse_rate": labelled("rate from x > dividing", "1/time"),
    "reactant_population": labelled("equilibrium population of x < dividing", "1"),
    "product_population": labelled("equilibrium population of x > dividing", "1"),
    "tst_rate": labelled("rate by classical transition-state theory", "1/time"),
    "transmission": labelled("rate over that of transition-state theory", "1"),
    "gap": labelled("next decay rate of the populations over the sum of both rates", "1"),
    "dividing": labelled("dividing point", "length"),
    "error_estimate": labelled("estimated relative error of the rates", "1"),
}


class Rate(ValuesTask):
    """The rates across x = ``dividing``. Errors are relative."""

    is_stationary = True
    default_tolerance = 1e-2
    names = tuple(_VARIABLES)
    compared = ("rate", "reverse_rate")
    distance_name = "relative distance from the exact rates"

    kind: Literal["rate"] = "rate"
    dividing: Real | None = None

    def variables(self) -> dict[str, Variable]:
        return _VARIABLES

    def values(self, solver: Any, outcome: Outcome) -> tuple[dict[str, Any], list[str]]:
        found, barrier = outcome.state, solver.barrier
        has_tst = solver.model.steady.is_thermal and barrier.tst_rate > 0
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
        return values, list(_warnings(found.gap, barrier, solver.tolerance))

    def distance(self, first: xr.Dataset, second: xr.Dataset) -> xr.DataArray:
        forward, reverse = (abs(first[n] / second[n] - 1) for n in ("rate", "reverse_rate"))
        return np.maximum(forward, reverse)  # type: ignore[return-value]


def _warnings(gap: float, barrier: "Barrier", tolerance: float) -> Iterator[str]:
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
