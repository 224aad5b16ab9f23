"""What the solvers of responses are given, and what they hand back."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import ComplexArray, RealArray
from ...methods.solver import logger
from ...request.request import Request
from ..values_solver import TaskValues, ValuesSolver
from .task import Response

_UNDECAYED = 0.1  # of the response, in the last quarter of a time: the window then shows in a line


class ResponseValues(NamedTuple):
    """The ``state`` of the solver's `Outcome`."""

    response: RealArray
    """An axis for each delay."""
    spectra: ComplexArray
    """(2, frequencies, waiting times, frequencies): rephasing, and then non-rephasing."""
    scale: float
    """The largest size of the response, or a least one where it all but vanishes."""


class ResponseSolver(ValuesSolver[ResponseValues]):
    """Starts from ``model.equilibrium``."""

    def __init__(self, request: Request) -> None:
        task = request.task_as(Response)
        self.operator, self.delays = task.matrix(request.problem), list(map(np.array, task.delays))
        self.frequencies: RealArray = np.array(task.frequencies or ())
        super().__init__(request)

    def task_values(self, found: ResponseValues) -> TaskValues:
        values = {"response": found.response, "error_scale": found.scale}
        if not self.frequencies.size:
            return values, []
        first, last = (3 * len(times) // 4 for times in self.delays[::2])
        late = max(np.abs(found.response[first:]).max(), np.abs(found.response[..., last:]).max())
        if late > _UNDECAYED * found.scale:
            logger.warning(
                "The response is still at %.0f%% of its height near the end of t1 or t3, so the 2D "
                "spectra have broader lines than the system. Each value holds for that window; to "
                "see the true widths, end later.",
                100 * late / found.scale,
            )
        rephasing, other = found.spectra
        spectra = {"rephasing": rephasing, "non_rephasing": other}
        return values | spectra | {"absorptive": -(rephasing + other).imag}, []
