"""What the solvers of rates are given, and what they hand back."""

from dataclasses import dataclass

from ...methods.solver import Solver
from ...request.request import Request
from .barrier import Barrier


@dataclass(frozen=True)
class RateValues:
    """The ``state`` of the solver's `Outcome`. Errors are relative, of the worse of the rates."""

    forward: float
    reverse: float
    reactant: float
    """The population of x < dividing."""
    product: float
    gap: float
    """The next decay rate of the populations, over ``forward`` + ``reverse``."""


class RateSolver(Solver):
    """Starts from ``model.equilibrium``."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        model, dividing = self.model, request.task.dividing
        is_ring = model.domain.ends[0].low_kind == "periodic"
        self.barrier = Barrier.of(model.steady, model.mass, model.epsilon, dividing, is_ring)
