"""What the solvers of transport are given, and what they hand back."""

from typing import NamedTuple

from ...model.washboard import Washboard
from ...request.request import Request
from ..values_solver import TaskValues, ValuesSolver
from .task import Transport


class TransportValues(NamedTuple):
    """The ``state`` of the solver's `Outcome`."""

    mobility: float
    """v/f, or without a force its limit."""
    diffusion: float


class TransportSolver(ValuesSolver[TransportValues]):
    def __init__(self, request: Request) -> None:
        self.washboard = Washboard(request.model, request.task_as(Transport).force)
        super().__init__(request)

    def task_values(self, found: TransportValues) -> TaskValues:
        return found._asdict() | {"velocity": found.mobility * self.washboard.force}, []
