"""How a particle moves through a lattice in the long run, under a constant force f along x.

⟨x(t)⟩ → v t        var x(t) → 2 D t        mobility = v/f
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal

import xarray as xr

from ...errors import FieldError
from ...quantities.dimensions import FORCE
from ...spec.fields import Real
from ...storage.array_group import Variable
from ..values import ValuesTask, labelled
from ..views import ViewName

if TYPE_CHECKING:
    from ...model.model import Model
    from ...physics.problem import Problem
    from ...request.output import Output

_FREE_CELL = 10  # thermal wavelengths: without a potential, a cell of any length will do


class Transport(ValuesTask):
    """The steady drift and diffusion. Errors are relative."""

    is_stationary = True
    default_tolerance = 1e-2
    argument_dimensions = {"force": FORCE}
    compared = ("mobility", "diffusion")
    distance_name = "relative distance from the exact mobility and diffusion"
    error_norm = "the relative error of the velocity, the mobility and the diffusion"
    views = (ViewName.ALONG_SWEEP, ViewName.TABLE, ViewName.ERROR_ALONG_SWEEP, ViewName.BATH)
    plotted = dict.fromkeys(("velocity", "mobility", "diffusion"), "")
    with_relative_error = tuple(plotted)

    kind: Literal["transport"] = "transport"
    force: Real = 0.0

    def variables(self) -> dict[str, Variable]:
        return {
            "velocity": labelled("velocity", "length/time"),
            "mobility": labelled("mobility", "length²/time/energy"),
            "diffusion": labelled("diffusion coefficient", "length²/time"),
            "error_estimate": labelled("estimated relative error", "1"),
        }

    def check(self, problem: Problem, output: Output) -> None:
        super().check(problem, output)
        if problem.needs_matrices:
            reason = "holds a matrix or a momentum, or the ring an offset charge"
            raise FieldError("problem.potential", f"{reason}; transport takes one plain surface")
        if not (problem.domain.rings[0] or _is_free(problem)):
            raise FieldError(
                "problem.boundary",
                "must give one period of the potential along x, as in Periodic(x=(0, '2*pi')); "
                "give any tilt as the force",
            )
        baths = problem.named_baths
        betas = [bath.inverse_temperature for bath in baths.values()]
        for (field, bath), beta in zip(baths.items(), betas, strict=True):
            if not bath.counter_term:
                reason = "must be true, or the bath would make the cells unlike each other"
                raise FieldError(f"{field}.counter_term", reason)
            if not (beta < math.inf and math.isclose(beta, betas[0], rel_tol=1e-9)):
                raise FieldError(field, "transport needs one temperature, above zero; give it that")

    def build(self, problem: Problem, tolerance: float) -> Model:
        from ...model.build import build_model  # the kernels load only once something is solved

        if not problem.boundary:
            beta = next(iter(problem.named_baths.values())).inverse_temperature
            cell = 0, _FREE_CELL * problem.epsilon * math.sqrt(beta / min(problem.mass))
            problem = problem.replace(
                boundary={"kind": "periodic"} | dict.fromkeys(problem.axes, cell)
            )
        return build_model(problem, tolerance, 0.0, is_stationary=True, is_lattice=True)

    def state_name(self, model: Model) -> str:
        return "the steady state"

    def distance(self, first: xr.Dataset, second: xr.Dataset) -> xr.DataArray:
        ratios = first[list(self.compared)] / second[list(self.compared)]
        return abs(ratios - 1).to_dataarray().max("variable", skipna=False)


def _is_free(problem: Problem) -> bool:
    return not problem.boundary and problem.function(problem.potential, "potential").degree() == 0
