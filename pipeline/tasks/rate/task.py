"""The rates k₊ and k₋ across a barrier, by which the populations P of its two sides relax.

dP_reactant/dt = −k₊ P_reactant + k₋ P_product
"""

from typing import Literal

import numpy as np
import xarray as xr

from ...spec.fields import Real
from ...storage.array_group import Variable
from ..values import ValuesTask, labelled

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

    def distance(self, first: xr.Dataset, second: xr.Dataset) -> xr.DataArray:
        forward, reverse = (abs(first[n] / second[n] - 1) for n in ("rate", "reverse_rate"))
        return np.maximum(forward, reverse)  # type: ignore[return-value]
