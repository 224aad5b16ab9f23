"""The response of an operator μ in equilibrium to a field E that adds −E(t) μ to H, at order n:

    R(t₁, …, tₙ) = (i/ε)ⁿ tr μ G(tₙ) [μ, … G(t₁) [μ, ρ]]

At third order, its transforms over t₁ and t₃ are the two-dimensional spectra:

    rephasing = ∬ R exp(−iω₁t₁ + iω₃t₃) dt₁ dt₃
    non-rephasing = ∬ R exp(iω₁t₁ + iω₃t₃) dt₁ dt₃
"""

import math
from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from ...errors import FieldError
from ...functions.function import Function
from ...functions.matrix_function import MatrixFunction
from ...functions.operators import OperatorSpec
from ...physics.converter import Converter
from ...physics.problem import Problem
from ...quantities.dimensions import ACTION, NUMBER, TIME
from ...quantities.measures import are_comparable
from ...request.output import Frequencies, Output, Times
from ...spec.fields import listed
from ...storage.array_group import Variable
from ..operators import require_varying
from ..task import Coordinates, VariableUnits, start_notices
from ..values import ValuesTask, labelled
from ..views import ViewName

DELAYS = ("t1", "t2", "t3")
SPECTRA = {"rephasing": "rephasing", "non_rephasing": "non-rephasing", "absorptive": "absorptive"}
_OMEGAS = ("omega_1", "t2", "omega_3")
_MOST_VALUES = 2**22  # of one point, which pass through the client for each run
_FEWEST_TIMES = 2  # which give a transform its span


class Response(ValuesTask):
    """Errors are relative to the largest value of the response, and of each spectrum."""

    is_stationary = True
    coordinate_names = {**{name: name for name in DELAYS}, "frequencies": "omega_1"}
    argument_dimensions = dict.fromkeys(DELAYS, TIME)
    compared = ("response",)
    distance_name = "distance from the exact response, over error_scale"
    error_norm = "the largest at any times, relative to the largest response"
    views = (ViewName.RESPONSE, ViewName.SPECTRUM_2D, ViewName.TABLE, ViewName.BATH)

    kind: Literal["response"] = "response"
    t1: Times
    t2: Times | None = None
    t3: Times | None = None
    operator: OperatorSpec = "x"
    frequencies: Frequencies | None = None

    @model_validator(mode="before")
    @classmethod
    def _times_are_delays(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        if "times" not in fields:
            if "t1" in fields:
                return fields
            raise FieldError("times", "is required; give one list of times for each order")
        times = fields["times"]
        if isinstance(times, dict) or not 0 < len(times := listed(times)) <= len(DELAYS):
            raise FieldError(
                "times",
                "must have one entry for each order, up to three: [t1] or [t1, t2, t3], where each "
                "is a number, a list or a range",
            )
        others = {name: value for name, value in fields.items() if name not in ("times", *DELAYS)}
        return others | dict(zip(DELAYS, times, strict=False))

    @model_validator(mode="after")
    def _check_delays(self) -> Self:
        if self.t3 and not self.t2:
            raise FieldError("t2", "is required with t3; for no waiting time, give 0")
        if self.frequencies and not self.t3:
            reason = "are those of a 2D spectrum, which needs three times; for a line use spectrum"
            raise FieldError("frequencies", reason)
        for name in ("t1", "t3") if self.frequencies else ():
            times = getattr(self, name)
            even = np.linspace(0, times[-1], len(times))
            if len(times) < _FEWEST_TIMES or (
                are_comparable(times) and not np.allclose(times, even, 1e-9, 0)
            ):
                raise FieldError(name, "must be evenly spaced from 0, for a 2D spectrum")
        if (count := self._values) > _MOST_VALUES:
            raise FieldError(
                "times", f"make {count:,} values, over {_MOST_VALUES:,}; ask for fewer"
            )
        return self

    @property
    def delays(self) -> list[tuple[float, ...]]:
        """As many as the order."""
        return [times for times in (self.t1, self.t2, self.t3) if times]

    @property
    def _values(self) -> int:
        spectra = len(SPECTRA) * len(self.frequencies or ()) ** 2 * len(self.t2 or ())
        return math.prod(map(len, self.delays)) + spectra

    @property
    def duration(self) -> float:
        return sum(times[-1] for times in self.delays)

    @property
    def names(self) -> tuple[str, ...]:
        return (*super().names, *_OMEGAS)

    @classmethod
    def columns(cls, result: xr.Dataset) -> dict[str, str]:
        return {"response": "{:z.5g}", "error_estimate": "{:.1e}"}

    def needs_matrices(self, problem: Problem) -> bool:
        """The hierarchy on surfaces sizes its basis for operators that act in turn."""
        return True

    def matrix(self, problem: Problem) -> MatrixFunction:
        return problem.matrix(self.operator, "task.operator")

    def functions(self, problem: Problem) -> list[Function]:
        return list(self.matrix(problem).entries)

    def check(self, problem: Problem, output: Output) -> None:
        super().check(problem, output)
        require_varying(self.matrix(problem))

    def notices(self, problem: Problem) -> list[str]:
        return start_notices(problem, "A response is taken in equilibrium")

    def coordinates(self) -> Coordinates:
        found: Coordinates = {
            name: (np.array(times), {"long_name": f"time t{'₁₂₃'[n]}", "units": "time"})
            for n, (name, times) in enumerate(zip(DELAYS, self.delays, strict=False))
        }
        for name, index in zip(_OMEGAS[::2], "₁₃", strict=True) if self.frequencies else ():
            labels = {"long_name": f"frequency ω{index}", "units": "1/time"}
            found[name] = np.array(self.frequencies), labels
        return found

    def variables(self) -> dict[str, Variable]:
        spectra = {
            name: labelled(
                f"{words} spectrum", "", *_OMEGAS, dtype=float if name == "absorptive" else complex
            )
            for name, words in SPECTRA.items()
            if self.frequencies
        }
        return {
            "response": labelled("response R", "", *DELAYS[: len(self.delays)]),
            "error_estimate": labelled("estimated relative error", "1"),
            "error_scale": labelled("largest size of the response"),
            **spectra,
        }

    def units_from_functions(self, converter: Converter) -> VariableUnits:
        order, own = len(self.delays), converter.dimension_of(self.operator)
        size = converter.size_of(self.operator) ** (order + 1)
        beyond = dict.fromkeys(("response", "error_scale"), NUMBER) | dict.fromkeys(
            SPECTRA, TIME**2
        )
        return {
            name: (own and own ** (order + 1) * more, size * converter.scales.of(more))
            for name, extra in beyond.items()
            for more in [extra / ACTION**order]
        }

    def result_bytes(self, problem: Problem, output: Output) -> float:
        return 32.0 * self._values

    def distance(self, first: xr.Dataset, second: xr.Dataset) -> xr.DataArray:
        change = abs(first["response"] - second["response"])
        return change.max([dim for dim in DELAYS if dim in change.dims]) / second["error_scale"]
