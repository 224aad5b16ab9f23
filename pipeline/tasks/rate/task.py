"""The rates k₊ and k₋ across a barrier, by which the populations P of its two sides relax.

dP_reactant/dt = −k₊ P_reactant + k₋ P_product
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, Field

from ...errors import FieldError
from ...quantities.dimensions import LENGTH
from ...spec.fields import Index, Real, listed
from ...storage.array_group import Variable
from ..task import Coordinates
from ..values import ValuesTask, labelled
from ..views import ViewName

if TYPE_CHECKING:
    from ...model.model import Model
    from ...physics.problem import Problem
    from ...request.output import Output

ORBIT_POINTS = 129
"""At which an instanton's orbit is given, over one period with both its ends."""

_VARIABLES = {
    "rate": labelled("rate from x < dividing", "1/time"),
    "reverse_rate": labelled("rate from x > dividing", "1/time"),
    "log_rate": Variable((), float, {"long_name": "ln of the rate", "logarithm_of": "1/time"}),
    "reactant_population": labelled("equilibrium population of x < dividing", "1"),
    "product_population": labelled("equilibrium population of x > dividing", "1"),
    "tst_rate": labelled("rate by classical transition-state theory", "1/time"),
    "transmission": labelled("rate over that of transition-state theory", "1"),
    "gap": labelled("next decay rate of the populations over the sum of both rates", "1"),
    "dividing": labelled("dividing point", "length"),
    "error_estimate": labelled("estimated relative error of the rates", "1"),
    # Only `Instanton` gives these.
    "crossover_temperature": labelled("crossover temperature to tunnelling", "temperature"),
    "action": labelled("the instanton's action, from the reactant's bottom", "action"),
    "orbit": labelled("the instanton's orbit in imaginary time", "length", "bead", "axis"),
    "orbit_potential": labelled("potential on the orbit, over the reactant's", "energy", "bead"),
    "profile_x": labelled("x of the profile", "length", "bead"),
    "profile": labelled("least potential at that x, over the reactant's", "energy", "bead"),
}


_BETWEEN_SURFACES = {
    "rate": labelled("rate from the reactant", "1/time"),
    "reverse_rate": labelled("rate to the reactant", "1/time"),
    "reactant_population": labelled("equilibrium population of the reactant", "1"),
    "product_population": labelled("equilibrium population of the other surfaces", "1"),
}


class Rate(ValuesTask):
    """The rates across x = ``dividing``, or between surfaces. Errors are relative."""

    is_stationary = True
    needs_a_bath = False
    default_tolerance = 1e-2
    argument_dimensions = {"dividing": LENGTH}
    compared = ("rate", "reverse_rate")
    distance_name = "relative distance from the exact rates"
    error_norm = "the relative error of the rates"
    views = (
        ViewName.RATES,
        ViewName.ARRHENIUS,
        ViewName.ORBIT,
        ViewName.TABLE,
        ViewName.ALONG_SWEEP,
        ViewName.ERROR_ALONG_SWEEP,
        ViewName.BATH,
    )
    plotted = {
        "transmission": "rate over classical TST",
        "reactant_population": "reactant's population",
        "gap": "gap to the next decay",
    }
    with_relative_error = ("rate", "reverse_rate", "transmission")

    kind: Literal["rate"] = "rate"
    dividing: Real | None = None
    reactant: Annotated[tuple[Index, ...], BeforeValidator(listed), Field(min_length=1)] | None = (
        None
    )
    """The surface, or the surfaces, that make the reactant."""

    @classmethod
    def columns(cls, result: xr.Dataset) -> dict[str, str]:
        return {
            **dict.fromkeys(("rate", "reverse_rate"), "{:.4e}"),
            "error_estimate": "{:.1e}",
            **dict.fromkeys(("transmission", "reactant_population"), "{:.4g}"),
            "gap": "{:.3g}",
            "dividing": "{:z.4g}",
        }

    def variables(self) -> dict[str, Variable]:
        return _VARIABLES | (_BETWEEN_SURFACES if self.reactant else {})

    @property
    def names(self) -> tuple[str, ...]:
        return (*super().names, "bead")

    def own_coordinates(self, problem: Problem) -> Coordinates:
        return {
            "bead": (np.linspace(0, 1, ORBIT_POINTS), {"long_name": "imaginary time over period"}),
            "axis": (np.array(problem.axes), {}),
        }

    def check(self, problem: Problem, output: Output) -> None:
        if problem.domain.edges:
            raise FieldError(
                "problem.boundary",
                "absorbs the particle, which then has no rate; follow its survival with solve, or "
                "leave the boundary out: rate finds the open side of a metastable well by itself",
            )
        self._check_reactant(problem)
        super().check(problem, output)

    def _check_reactant(self, problem: Problem) -> None:
        count, reactant = problem.surfaces, set(self.reactant or ())
        if reactant and count == 1:
            reason = "names a surface, but the potential is no matrix; give dividing instead"
            raise FieldError("task.reactant", reason)
        if self.dividing is not None and (reactant or not problem.axes):
            raise FieldError("task.dividing", "cannot part surfaces or levels; give only reactant")
        if reactant and not reactant < set(range(count)):
            reason = f"must be some of the {count} surfaces, which count from 0, but not all"
            raise FieldError("task.reactant", reason)
        if problem.needs_matrices and count == 1 and self.dividing is None:
            reason = "is needed where H holds a momentum; give the x of the barrier's top"
            raise FieldError("task.dividing", reason)
        if problem.needs_matrices and not problem.bath:
            raise FieldError("bath", "is required for a rate between surfaces; add one")

    def build(self, problem: Problem, tolerance: float) -> Model:
        from ...model.build import build_model  # the kernels load only once something is solved

        return build_model(problem, tolerance, 0.0, True, may_escape=True, dividing=self.dividing)

    def distance(self, first: xr.Dataset, second: xr.Dataset) -> xr.DataArray:
        forward, reverse = (abs(first[n] / second[n] - 1) for n in ("rate", "reverse_rate"))
        if "log_rate" in first and "log_rate" in second:
            forward = abs(np.expm1(first.log_rate - second.log_rate))
        return np.maximum(forward, reverse.where(second.reverse_rate != 0, 0))  # type: ignore[return-value]
