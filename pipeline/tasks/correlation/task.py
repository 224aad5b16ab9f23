"""The correlation function C(t) = ⟨a(t) b(0)⟩ of two operators, at given times."""

from typing import Literal

import numpy as np
import xarray as xr

from ...physics.problem import Problem
from ...quantities.dimensions import NUMBER
from ...request.output import Output, Times
from ...storage.array_group import Variable
from ..task import Coordinates, require_undriven
from ..values import labelled
from ..views import ViewName
from .pair import PairTask


class Correlation(PairTask):
    """⟨a(t) b(0)⟩. Errors are relative to the product of the standard deviations at t = 0."""

    coordinate_names = {"times": "time"}
    beyond_operators = dict.fromkeys(("correlation", "error_scale"), NUMBER)
    compared = ("correlation",)
    distance_name = "distance from the exact correlation, over error_scale"
    error_norm = "relative to error_scale, the product of the standard deviations of a and b"
    views = (ViewName.CORRELATION, ViewName.CURVE_ERROR, ViewName.BATH)

    kind: Literal["correlation"] = "correlation"
    times: Times

    @classmethod
    def columns(cls, result: xr.Dataset) -> dict[str, str]:
        return {"correlation": "{:z.4e}", "error_estimate": "{:.1e}"}

    @property
    def duration(self) -> float:
        return self.times[-1]

    def check(self, problem: Problem, output: Output) -> None:
        super().check(problem, output)
        if problem.initial is None:
            require_undriven(problem, "give initial=Equilibrium() to start from that of t = 0")

    def coordinates(self) -> Coordinates:
        return {"time": (np.array(self.times), {"long_name": "time t", "units": "time"})}

    def variables(self) -> dict[str, Variable]:
        return {
            "correlation": labelled("correlation ⟨a(t) b(0)⟩", "", "time", dtype=complex),
            "error_estimate": labelled("estimated error, over error_scale", "1", "time"),
            "error_scale": labelled("product of the standard deviations of a and b at t = 0"),
        }

    def distance(self, first: xr.Dataset, second: xr.Dataset) -> xr.DataArray:
        return abs(first["correlation"] - second["correlation"]) / second["error_scale"]
