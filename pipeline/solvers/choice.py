"""The solver of each kind of method. Each is imported only when it is needed."""

from ..problem.request import Request
from .solver import Solver


def solver_for(request: Request) -> Solver:
    if request.method.kind == "exact":
        from .exact import ExactSolver

        return ExactSolver(request)
    if request.method.kind == "split-step":
        from .split_step.solver import SplitStepSolver

        return SplitStepSolver(request)
    from .beams.solver import BeamSolver

    return BeamSolver(request)
