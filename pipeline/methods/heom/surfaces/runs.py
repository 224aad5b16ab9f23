"""The runs of the hierarchy on a `SurfaceBasis`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .....kernels.arrays import Array, RealArray
from .....kernels.heom.generator import shared_eigenbasis
from .....kernels.heom.stepper import HierarchyState, HierarchyStepper
from .....kernels.heom.system import LevelSystem
from ....functions.matrix_function import MatrixFunction
from ....storage.array_group import ArrayGroup, Layout, Variable
from ..propagation import Propagation
from ..stationary import UNSOLVED, values_layout

MANY_BATHS = 3  # from which on sparse labels and diagonal couplings pay
# Of one core, in one of the four stages of a step, which benchmarks/surfaces.py checks.
_SECONDS_PER_LABEL, _SECONDS_PER_VALUE, _SECONDS_PER_PRODUCT = 4e-8, 2e-9, 2e-10
_SECONDS_PER_CALL, _SECONDS_PER_STOP = 2e-5, 6e-4  # Python's part of a step, and of an output
_SECONDS_PER_SITES = 2e-7  # for each label, where the couplings are diagonal
_FEW_LEVELS = 8  # up to which those rates hold


@dataclass(frozen=True, eq=False)
class SurfacePropagation(Propagation):
    """A disturbance's operator is a `MatrixFunction`."""

    basis: Any

    def _system(self, basis: Any) -> LevelSystem:
        return self.basis.system(basis, list(map(basis.operator, self._operators)))

    @property
    def _may_use_sites(self) -> bool:
        return len(self.truncation.fits) >= MANY_BATHS and not self.basis.grid

    def _sites(self, system: LevelSystem) -> Array | None:
        return shared_eigenbasis(np.array(system.couplings)) if self._may_use_sites else None

    @property
    def _is_small(self) -> bool:
        return super()._is_small and not self._may_use_sites

    @cached_property
    def _stepping_seconds(self) -> float:
        if (size := self.basis.states) > _FEW_LEVELS:
            return super()._stepping_seconds
        products = 2 * len(self.truncation.fits)
        each = _SECONDS_PER_LABEL + size**2 * (
            _SECONDS_PER_VALUE + products * size * _SECONDS_PER_PRODUCT
        )
        each = _SECONDS_PER_SITES if self._may_use_sites else each
        calls = (1 + 5 * self.basis.model.potential.time_dependent) * _SECONDS_PER_CALL
        return (
            self._steps * (4 * self.truncation.labels * each + calls)
            + len(self.times) * _SECONDS_PER_STOP
        )


class SteppedQuantity(ABC):
    """What a task takes from the steady state by steps in time, as one vector."""

    operators: tuple[MatrixFunction, ...]
    """Those that `of` finds in the system."""
    applied: tuple[MatrixFunction, ...]
    """Those that act on the state, in turn."""
    lowest_frequency = np.inf
    """At which it shows the baths' spectrum directly."""
    longest_step = np.inf

    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def span(self, frequency: float, decay: float) -> float:
        """About the time that it steps through in all, given the system's two rates."""

    @abstractmethod
    def of(
        self, run: "LinearRun", stepper: HierarchyStepper, state: HierarchyState, dt: float
    ) -> tuple[Array, float]:
        """Its values, and the error that its own iterations leave in the task's norm."""

    @abstractmethod
    def distance(self, first: Array, second: Array) -> RealArray: ...


@dataclass(frozen=True, eq=False)
class LinearRun(SurfacePropagation):
    """It ends in the values of a ``quantity``. Its one time is how long it is forecast to step."""

    quantity: Any = None
    frequency: float = 1.0

    @property
    def segments(self) -> int:
        return 1

    @property
    def _precision(self) -> type:
        return np.float64

    @property
    def _operators(self) -> list[Any]:
        return list(self.quantity.operators)

    def layout(self, recipe: str) -> Layout:
        layout = values_layout(self.quantity.size(), recipe)
        variables = {**layout.variables, "checkpoint": Variable(("task", "step"))}
        return replace(layout, variables=variables, sizes={**layout.sizes, "step": 1})

    def chunk(self, bases: ArrayGroup, group: ArrayGroup, segment: int) -> dict[str, Array]:
        dt = self._stable_step(stepper := self._stepper(self._system(self.basis.read(bases))))
        try:
            with np.errstate(all="ignore"):
                state, unsolved = self._start(stepper, dt, {})
                values, error = self.quantity.of(self, stepper, state, dt / self.refinement)
                error = np.hypot(error, unsolved)
        except np.linalg.LinAlgError:
            error = np.inf
        if not error < UNSOLVED:
            values = np.full(self.quantity.size(), np.nan)
        return {"values": values + 0j, "solve_error": np.array(error), "checkpoint": np.r_[dt]}
