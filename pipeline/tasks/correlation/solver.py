"""What the solvers of correlation functions are given, and what they hand back."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....kernels.arrays import ComplexArray, RealArray
from ...methods.accuracy import ErrorSource
from ...methods.solver import Found
from ...request.request import Request
from ..growth import require_finite_means
from ..values_solver import TaskValues, ValuesSolver
from .pair import PairTask
from .task import Correlation


@dataclass(frozen=True, eq=False)
class CorrelationValues:
    """The ``state`` of the solver's `Outcome`."""

    correlation: ComplexArray
    """(times,): ⟨a(t) b(0)⟩."""
    scale: float
    """σ_a σ_b, the product of the standard deviations at t = 0. Errors are relative to it."""


class PairSolver(ValuesSolver[Found]):
    """Of a task with the operators ``a`` and ``b``."""

    knows_tails = False
    """Whether it has the state in closed form, and so judges for itself how fast they may grow."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        task = request.task_as(PairTask)
        if request.needs_matrices:
            self.matrices = task.matrices(request.problem)
            return
        self.a, self.b = task.operators(request.problem)
        if not self.knows_tails:
            require_finite_means(task.functions(request.problem), self.model, power=2)


class CorrelationSolver(PairSolver[CorrelationValues]):
    """Starts from ``model.equilibrium`` if there is one, and else from ``model.initial``."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.times: RealArray = np.array(request.task_as(Correlation).times)

    @property
    def initial_error(self) -> ErrorSource:
        """What is cut off lies far out, where a b is some ln(1/error) times its usual size."""
        error = self.model.initial.error
        return replace(super().initial_error, values=error * (1 - math.log(error + 1e-300)))

    def task_values(self, found: CorrelationValues) -> TaskValues:
        return {"correlation": found.correlation, "error_scale": found.scale}, []
