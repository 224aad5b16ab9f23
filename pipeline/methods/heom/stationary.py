"""One run of the hierarchy without steps in time: from the steady state to a short vector.

A `SteadyQuantity` says which vector: the particle's matrix, a response, or a rate.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.heom.heat import bath_rates, heat_currents
from ....kernels.heom.system import LevelOperator, LevelSystem
from ...storage.array_group import ArrayGroup, Layout, Variable
from .basis import Eigenbasis
from .steady_state import SteadySearch, SteadyState
from .system import static_system
from .truncation import COPY_BYTES, HierarchyRun

UNSOLVED = 0.3  # an error of the linear solves from which on the values count as not found


def values_layout(size: int, recipe: str, stage: str = "hierarchy") -> Layout:
    """A vector of ``values``, and the error that the linear solves leave in them."""
    variables = {"values": Variable(("task", "value"), complex), "solve_error": Variable(("task",))}
    return Layout(stage, variables, {"task": 1, "value": size}, {"task": 1}, recipe=recipe)


class SteadyQuantity(ABC):
    """What a task takes from the steady state. Its numbers serve forecasts and first guesses."""

    solves: ClassVar[float] = 0.5
    """About how many linear solves it adds."""
    shifts: ClassVar[int] = 1
    """Each of which needs a preconditioner."""
    sensitivity: ClassVar[float] = 1.0
    """Its error, over the misfit of the baths."""
    spare_states: ClassVar[int] = 5
    """That the baths mix in, for each unit of γ/ω."""
    cold_form: ClassVar[str] = "velocity"
    cold_depth: ClassVar[int] = 6
    """Both to start with, under strong friction in the cold."""

    @property
    def lowest_frequency(self) -> float:
        """At which it shows the baths' spectrum directly."""
        return np.inf

    def operators(self, basis: Eigenbasis) -> list[LevelOperator]:
        """Those that `of` finds in the steady state's system."""
        return []

    def system(self, basis: Eigenbasis) -> LevelSystem:
        return static_system(basis, self.operators(basis))

    @abstractmethod
    def size(self, states: int) -> int: ...

    @abstractmethod
    def of(self, steady: SteadyState) -> tuple[Array, float]:
        """Its values, and what its own solves leave of error in the task's norm."""


@dataclass(frozen=True)
class ReducedMatrix(SteadyQuantity):
    """The particle's own ρ, and then the heat currents, over ε, of so many ``baths``."""

    sensitivity, spare_states, cold_form = 0.3, 7, "mixed-damped"

    baths: int = 0

    def size(self, states: int) -> int:
        return states**2 + self.baths

    def of(self, steady: SteadyState) -> tuple[Array, float]:
        steady.probe()
        generator = steady.generator
        heat: RealArray = np.empty(0)
        if self.baths:
            heat = heat_currents(generator, bath_rates(generator, steady.matrices), 0.0)
        return np.r_[steady.reduced.ravel(), heat], 0.0


@dataclass(frozen=True, eq=False)
class StationaryRun(HierarchyRun):
    """Its values are NaN where the solves fail, as a propagation's are after a growth."""

    search: SteadySearch
    quantity: SteadyQuantity

    @property
    def _cost(self) -> tuple[float, float]:
        sizes = self.basis.states, self.quantity.solves, self.quantity.shifts
        return self.search.cost(self.truncation, *sizes)

    @property
    def seconds(self) -> float:
        return self._cost[0]

    @property
    def memory(self) -> float:
        return COPY_BYTES * self.values + self._cost[1]

    def layout(self, recipe: str) -> Layout:
        return values_layout(self.quantity.size(self.basis.states), recipe)

    def stored(self, group: ArrayGroup, name: str, times: slice) -> RealArray:
        """(1, M, M): a `ReducedMatrix`, as a propagation would give it."""
        size = self.basis.states
        return group.read("values").real[:, : size**2].reshape(1, size, size)

    def series(self, group: ArrayGroup) -> dict[str, Array]:
        """Of a `ReducedMatrix`, likewise."""
        heat = self.basis.model.epsilon * group.read("values").real[:, self.basis.states**2 :]
        return {"heat_current": heat} if heat.size else {}

    def chunk(self, bases: ArrayGroup, group: ArrayGroup, segment: int) -> dict[str, Array]:
        basis = self.basis.read(bases)
        try:
            with np.errstate(all="ignore"):
                system = self.quantity.system(basis)
                steady = SteadyState(system, self.truncation, self.search)
                values, error = self.quantity.of(steady)
                error = np.hypot(error, steady.error)
        except np.linalg.LinAlgError:
            error = np.inf
        if not error < UNSOLVED:
            values = np.full(self.quantity.size(len(basis.energies)), np.nan)
        return {"values": values + 0j, "solve_error": np.array(error)}
