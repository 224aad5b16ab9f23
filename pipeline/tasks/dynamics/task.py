"""The density ρ(x, x, t) at given times, with its moments and whatever ``Output`` asks for."""

import math
from abc import abstractmethod
from typing import Any, Literal

import xarray as xr

from ...physics.problem import Problem
from ...request.output import Output, Times
from ...spec.fields import as_json
from ..task import Task

FEWEST_POINTS = (257, 65, 33)
"""Of a window that the user left out, by dimension: enough for a smooth picture."""


class DensityTask(Task):
    """The density and observables at some times. Errors are L1 distances of the density."""

    compared = ("density",)
    distance_name = "L1 distance from the exact density"
    publisher = ".dynamics.publisher:publish"

    @property
    @abstractmethod
    def output_times(self) -> tuple[float, ...]:
        """Those at which solvers must give the state."""

    def result_bytes(self, problem: Problem, output: Output) -> float:
        d = len(problem.axes)
        points = {
            a: getattr(getattr(output, a), "points", None) or FEWEST_POINTS[d - 1] for a in "xyzp"
        }
        values = 2.0 * math.prod(points[axis] for axis in problem.axes)  # density and potential
        values += output.momentum_density * points["p"] ** d
        values += points["x"] * (
            2 * points["x"] * output.density_matrix + points["p"] * output.wigner
        )
        return 8 * values * len(self.output_times)

    def distance(self, first: xr.Dataset, second: xr.Dataset) -> xr.DataArray:
        difference = abs(first["density"] - second["density"])
        inside = difference.integrate([axis for axis in "xyz" if axis in difference.dims])
        if "escaped" not in first:
            return inside
        left = first["escaped"] - second["escaped"]
        has_corners = len({str(edge)[0] for edge in left["edge"].values}) > 1
        return inside + (abs(left.sum("edge")) if has_corners else abs(left).sum("edge"))


class Dynamics(DensityTask):
    """The state as it evolves."""

    allows_absorption = True
    coordinate_names = {"times": "time"}

    kind: Literal["dynamics"] = "dynamics"
    times: Times

    @property
    def output_times(self) -> tuple[float, ...]:
        return self.times

    @property
    def duration(self) -> float:
        return self.times[-1]

    def describe(self, description: dict[str, Any], context: dict[str, Any]) -> None:
        description["output"]["times"] = list(map(as_json, self.times))
