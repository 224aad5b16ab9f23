"""The density ρ(x, x, t) at given times, with its moments and whatever ``Output`` asks for."""

import math
from abc import abstractmethod
from typing import Any, ClassVar, Literal

import numpy as np
import xarray as xr

from ...physics.problem import Problem
from ...request.output import Output, Times
from ...spec.fields import as_json
from ..task import Coordinates, Task
from ..views import ViewName

FEWEST_POINTS = (257, 65, 33)
"""Of a window that the user left out, by dimension: enough for a smooth picture."""


def observable_format(result: xr.Dataset) -> str:
    """Without units a problem's numbers are near 1, and fixed decimals keep them in line."""
    return "{:z.5g}" if "working_units" in result.attrs else "{:z.4f}"


def _distance_on_surfaces(first: xr.Dataset, second: xr.Dataset) -> xr.DataArray:
    change, both = first["coherence"] - second["coherence"], [["surface", "surface_prime"]]
    spectra = xr.apply_ufunc(
        np.linalg.eigvalsh, change.compute(), input_core_dims=both, output_core_dims=[["surface"]]
    )
    found = abs(spectra).sum("surface")
    if "surface_density" not in first:
        return found
    difference = abs(first["surface_density"] - second["surface_density"]).sum("surface")
    inside = difference.integrate([axis for axis in "xy" if axis in difference.dims])
    return found.where(found > inside, inside)


class DensityTask(Task):
    """The density and observables at some times. Errors are L1 distances of the density."""

    compared = ("density",)
    distance_name = "L1 distance from the exact density"
    error_norm = "the L1 error of the density"
    views: ClassVar[tuple[ViewName, ...]] = (
        *(ViewName.DENSITY, ViewName.MOMENTUM, ViewName.DENSITY_MATRIX, ViewName.WIGNER),
        *(ViewName.POPULATIONS, ViewName.SURFACES, ViewName.HEAT),
        *(ViewName.BEAMS, ViewName.PAIR_MATRIX, ViewName.BATH),
    )
    publisher = "dynamics.publisher:publish"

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
        values += output.populations or 0
        values = values * (1 + problem.surfaces * (problem.surfaces > 1)) + 2 * problem.surfaces**2
        values += points["x"] * (
            2 * points["x"] * output.density_matrix + points["p"] * output.wigner
        )
        return 8 * values * len(self.output_times)

    def distance(self, first: xr.Dataset, second: xr.Dataset) -> xr.DataArray:
        if "coherence" in first:
            return _distance_on_surfaces(first, second)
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
    views = (
        *DensityTask.views,
        ViewName.SPACE_TIME,
        ViewName.OBSERVABLES,
        ViewName.TRACE_AND_ERROR,
    )

    kind: Literal["dynamics"] = "dynamics"
    times: Times

    @classmethod
    def columns(cls, result: xr.Dataset) -> dict[str, str]:
        formats = {"trace": "{:.4f}", "error_estimate": "{:.1e}", "truncation_error": "{:.1e}"}
        formats["survival"] = formats["surface_population"] = "{:z.4f}"
        return formats | dict.fromkeys(
            ("mean_x", "energy", "purity", "entropy"), observable_format(result)
        )

    @property
    def output_times(self) -> tuple[float, ...]:
        return self.times

    @property
    def duration(self) -> float:
        return self.times[-1]

    def shows_heat(self, problem: Problem) -> bool:
        return len({bath.inverse_temperature for bath in problem.named_baths.values()}) > 1

    def coordinates(self) -> Coordinates:
        return {"time": (np.array(self.times), {"long_name": "time t", "units": "time"})}

    def describe(self, description: dict[str, Any], context: dict[str, Any]) -> None:
        description["output"]["times"] = list(map(as_json, self.times))
