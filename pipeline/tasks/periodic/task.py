"""The state with ρ(t + T) = ρ(t), under a potential with V(x, t + T) = V(x, t).

It is given as dynamics is, with each bath's heat current, the drive's mean power, and harmonics:

    ⟨x(t)⟩ = Re Σₙ xₙ exp(−inΩt)        Ω = 2π/T
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr

from ...errors import FieldError, within
from ...expressions.formula import Formula
from ...physics.problem import PositiveOrFormula, Problem
from ...quantities.dimensions import TIME
from ...request.output import Output, Times
from ..dynamics.series import SERIES
from ..dynamics.task import DensityTask, Dynamics, observable_format
from ..task import Coordinates, start_notices
from ..views import ViewName

if TYPE_CHECKING:
    from ...model.model import Model

HARMONICS = 8
"""That a result has, from the mean on."""
_PHASES = 1021  # at which the potential is compared: a prime, so that no harmonic hides
_LATER = 1, 6  # periods, after which it must repeat


class PeriodicState(DensityTask):
    """Its solvers are a `DynamicsSolver`."""

    is_stationary = allows_drive = True
    coordinate_names = {"times": "time"}
    argument_dimensions = {"period": TIME}
    error_norm = "the L1 error of the density, or the relative one of the powers and harmonics"
    views = (*Dynamics.views, ViewName.RESONANCE)

    kind: Literal["periodic-state"] = "periodic-state"
    period: PositiveOrFormula
    """It may be an expression of the parameters, so that a sweep can change the frequency."""
    times: Times = (0.0,)

    @classmethod
    def columns(cls, result: xr.Dataset) -> dict[str, str]:
        formats = {"error_estimate": "{:.1e}", "absorbed_power": "{:z.5g}"}
        formats["surface_population"] = "{:z.4f}"
        return formats | dict.fromkeys(("mean_x", "energy", "purity"), observable_format(result))

    @property
    def output_times(self) -> tuple[float, ...]:
        return self.times

    @property
    def names(self) -> tuple[str, ...]:
        return (*SERIES, "harmonic")

    @property
    def duration(self) -> float:
        return max(self.times[-1], 0 if isinstance(self.period, str) else self.period)

    def coordinates(self) -> Coordinates:
        return {"time": (np.array(self.times), {"long_name": "time t", "units": "time"})}

    def period_of(self, problem: Problem) -> float:
        if not isinstance(self.period, str):
            return self.period
        with within("task.period"):
            return Formula(self.period, (), problem.constants).positive_value()

    def duration_in(self, problem: Problem) -> float:
        return max(self.times[-1], self.period_of(problem))

    def shows_heat(self, problem: Problem) -> bool:
        return True

    def check(self, problem: Problem, output: Output) -> None:
        super().check(problem, output)
        self.period_of(problem)

    def check_model(self, model: Model, problem: Problem) -> None:
        from ...model.drive import over_time  # the kernels load only once something is solved

        period, points = self.period_of(problem), model.typical_points[:, :16]
        times = period * (np.arange(_PHASES) + 0.382) / _PHASES
        times = np.r_[times, model.drive.pulses[:, :2] @ [0.5, 0.5] % period]
        entries = problem.matrix(problem.potential, "potential", allow_time=True).entries
        for function in (each for each in entries if each.time_dependent):
            first, *later = (over_time(function, points, times + n * period) for n in (0, *_LATER))
            size = np.abs(first - first.mean(axis=0)).mean() + 1e-12 * np.abs(first).mean()
            mismatch = max(
                np.abs(each - first).mean() / n for each, n in zip(later, _LATER, strict=True)
            )
            if not mismatch <= max(model.tolerance, 1e-9) * size:
                raise FieldError(
                    "task.period",
                    f"is t = {period:.6g}, but {function.field} does not repeat after that time. "
                    'Give its period in full, as in "2*pi/1.3", or follow the drive with solve',
                )

    def build(self, problem: Problem, tolerance: float) -> Model:
        model = super().build(problem, tolerance)
        return replace(model, equilibrium=replace(model.steady, is_the_start=False))

    def state_name(self, model: Model) -> str:
        return "the periodic state"

    def notices(self, problem: Problem) -> list[str]:
        return start_notices(problem, "A periodic state has forgotten its start")
