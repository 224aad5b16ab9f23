"""The hierarchy stage of the tasks in equilibrium: linear solves, in place of steps in time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ....kernels.arrays import Array, RealArray
from ...storage.array_group import ArrayGroup, Layout, Variable
from .basis import Eigenbasis
from .steady import Relaxation, SteadyState
from .truncation import Run

_UNSOLVED = 0.3  # a doubt from which on the values count as not found


def values_layout(size: int, recipe: str, stage: str = "hierarchy") -> Layout:
    """A vector of ``values``, and the ``doubt`` that the linear solves leave in them."""
    variables = {"values": Variable(("task", "value"), complex), "doubt": Variable(("task",))}
    return Layout(stage, variables, {"task": 1, "value": size}, {"task": 1}, recipe=recipe)


class Quantity(ABC):
    """What a task takes from the steady state."""

    solves: ClassVar[float] = 0.5
    """About how many it adds."""
    shifts: ClassVar[int] = 1
    sensitivity: ClassVar[float] = 1.0
    """To the misfit of the baths."""
    spare_states: ClassVar[int] = 5
    """For each unit of friction over frequency."""
    cold_form: ClassVar[str] = "velocity"
    first_depth: ClassVar[int] = 6
    """Both to start with, under strong friction in the cold."""

    @property
    def lowest(self) -> float:
        """The lowest frequency at which it shows the baths directly."""
        return np.inf

    @abstractmethod
    def size(self, states: int) -> int: ...

    @abstractmethod
    def of(self, steady: SteadyState) -> tuple[Array, float]:
        """Its values, and what its own solves leave of error in the task's norm."""


class ReducedMatrix(Quantity):
    sensitivity, spare_states, cold_form = 0.3, 7, "mixed-damped"

    def size(self, states: int) -> int:
        return states**2

    def of(self, steady: SteadyState) -> tuple[Array, float]:
        steady.probe()
        return steady.reduced.ravel(), 0.0


@dataclass(frozen=True, eq=False)
class StationaryRun(Run):
    """Its values are NaN where the solves fail, as a propagation's are after a growth."""

    relaxation: Relaxation
    quantity: Quantity

    @property
    def seconds(self) -> float:
        return self.relaxation.seconds(self, self.quantity.solves, self.quantity.shifts)

    @property
    def memory(self) -> float:
        return super().memory + self.relaxation.memory(self, self.quantity.shifts)

    def layout(self, recipe: str) -> Layout:
        return values_layout(self.quantity.size(self.states), recipe)

    def reduced(self, group: ArrayGroup, times: slice) -> RealArray:
        """(1, M, M), if the quantity is the `ReducedMatrix`."""
        return group.read("values").real.reshape(1, self.states, self.states)

    def chunk(self, bases: ArrayGroup, group: ArrayGroup, segment: int) -> dict[str, Array]:
        basis = Eigenbasis.stored_in(bases, self.grid)
        try:
            with np.errstate(all="ignore"):
                steady = SteadyState(self, self.relaxation, basis)
                values, doubt = self.quantity.of(steady)
                doubt = np.hypot(doubt, steady.doubt)
        except np.linalg.LinAlgError:
            doubt = np.inf
        if not doubt < _UNSOLVED:
            values = np.full(self.quantity.size(self.states), np.nan)
        return {"values": values + 0j, "doubt": np.array(doubt)}
