"""The steady state of the particle in its baths, found as dynamics at the one time 0."""

from typing import Literal

import xarray as xr

from ...physics.problem import Problem
from ..dynamics.task import DensityTask, observable_format
from ..views import ViewName


class EquilibriumState(DensityTask):
    """The density and observables in equilibrium. Its solvers are a `DynamicsSolver`."""

    is_stationary = True
    publisher = "equilibrium.publisher:publish"
    views = (*DensityTask.views, ViewName.TABLE, ViewName.ALONG_SWEEP, ViewName.ERROR_ALONG_SWEEP)

    kind: Literal["equilibrium"] = "equilibrium"

    @classmethod
    def columns(cls, result: xr.Dataset) -> dict[str, str]:
        axes = [axis for axis in "xyz" if axis in result.dims]
        names = [f"{moment}_{axis}" for axis in axes for moment in ("mean", "variance")]
        names += ["energy", "purity", *(["entropy"] * ("entropy" in result))]
        names += [n for n in map(str, result) if n.startswith(("probability_", "expectation_"))]
        return {"error_estimate": "{:.1e}"} | dict.fromkeys(names, observable_format(result))

    def shows_heat(self, problem: Problem) -> bool:
        return len(problem.named_baths) > 1

    @property
    def output_times(self) -> tuple[float, ...]:
        return (0.0,)
