"""The spectrum and the absorptive response of two operators in equilibrium, at given frequencies.

S(ω) = ∫ (⟨a(t) b(0)⟩ − ⟨a⟩⟨b⟩) exp(iωt) dt,    χ″(ω) = (1/2ε) ∫ ⟨[a(t), b(0)]⟩ exp(iωt) dt
"""

import math
from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr

from ...errors import FieldError
from ...functions.function import Function
from ...physics.problem import Problem
from ...quantities.dimensions import ENERGY, NUMBER, TIME
from ...request.output import Frequencies
from ...storage.array_group import Variable
from ..correlation.pair import PairTask
from ..task import Coordinates, start_notices
from ..values import labelled
from ..views import ViewName

if TYPE_CHECKING:
    from ...model.model import Model


class SpectrumTask(PairTask):
    """S(ω) and χ″(ω). Errors are relative to the highest peak."""

    is_stationary = True
    coordinate_names = {"frequencies": "omega"}
    beyond_operators = {
        "spectrum": TIME,
        "absorption": ENERGY**-1,
        "static": NUMBER,
        "error_scale": TIME,
    }
    compared = ("spectrum", "absorption")
    distance_name = "distance from the exact spectrum, over error_scale"
    error_norm = "the largest at any frequency, relative to the highest peak"
    views = (ViewName.SPECTRUM, ViewName.TABLE, ViewName.CURVE_ERROR, ViewName.BATH)

    kind: Literal["spectrum"] = "spectrum"
    frequencies: Frequencies

    @classmethod
    def columns(cls, result: xr.Dataset) -> dict[str, str]:
        return {"spectrum": "{:z.5g}", "static": "{:z.5g}", "error_estimate": "{:.1e}"}

    def check_model(self, model: "Model", problem: Problem) -> None:
        """A bath's noise at ω = 0 shifts the position, and so passes into S(0)."""
        from ....kernels.exact.stationary import (
            static_noise,
        )  # the kernels load only now

        if self.needs_matrices(problem):
            return
        if 0 in self.frequencies and all(isinstance(f, Function) for f in self.operators(problem)):
            for bath in (each for each in model.baths if math.isinf(static_noise(each.spectrum))):
                raise FieldError(
                    "task.frequencies",
                    f"holds 0, where the noise of a sub-Ohmic {bath.field} is infinite; drop it",
                )

    def notices(self, problem: Problem) -> list[str]:
        return start_notices(problem, "A spectrum is taken in equilibrium")

    def coordinates(self) -> Coordinates:
        labels = {"long_name": "frequency ω", "units": "1/time"}
        return {"omega": (np.array(self.frequencies), labels)}

    def variables(self) -> dict[str, Variable]:
        dtype = float if self.is_autocorrelation else complex
        return {
            "spectrum": labelled("spectrum S(ω)", "", "omega", dtype=dtype),
            "absorption": labelled("absorptive response χ″(ω)", "", "omega", dtype=dtype),
            "static": labelled("static part ⟨a⟩⟨b⟩, which the spectrum leaves out"),
            "error_estimate": labelled("estimated error, over error_scale", "1", "omega"),
            "error_scale": labelled("height of the spectrum's highest peak", "", "omega"),
        }

    def distance(self, first: xr.Dataset, second: xr.Dataset) -> xr.DataArray:
        return abs(first["spectrum"] - second["spectrum"]) / second["error_scale"]
