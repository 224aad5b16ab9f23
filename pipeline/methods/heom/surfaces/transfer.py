"""The mode by which the populations of some surfaces, or of the two sides of a plane, relax.

A coupling V mixes about (V/ΔE)² of one surface into the other. Where the upper side holds hardly
more than that in equilibrium, its population does not give the ratio of the rates. Detailed
balance does, from the free energies of the two sides.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .....kernels.arrays import Array
from .....kernels.heom.superoperators import packed
from .....kernels.heom.system import LevelOperator, LevelSystem
from ....functions.matrix_function import MatrixFunction
from ..rate import RelaxationMode
from ..steady_state import SteadyState


def lowest_on_each_side(side: LevelOperator, energies: Array) -> Array:
    """(2, M): the lowest state of the reactant, and that of the product."""
    shares, states = np.linalg.eigh(side.hermitian)
    halves = states[:, shares < 0.5], states[:, shares >= 0.5]
    return np.array([h @ np.linalg.eigh(h.conj().T * energies @ h)[1][:, 0] for h in halves])


@dataclass(frozen=True)
class TransferMode(RelaxationMode):
    """With a ``dividing`` plane, the ``reactant`` plays no part."""

    dividing: Any
    reactant: tuple[int, ...] = ()
    log_ratio: float | None = None
    """Of the rate to the reverse one, if detailed balance is to give it."""

    def operators(self, basis: Any) -> list[LevelOperator]:
        if self.dividing is not None:
            return [basis.product_side(self.dividing)]
        is_product = ~np.isin(np.arange(basis.model.surfaces), self.reactant)
        return [basis.operator(MatrixFunction("task.reactant", np.diag(1.0 * is_product), {}))]

    def system(self, basis: Any) -> LevelSystem:
        return basis.static_system(self.operators(basis))

    def of(self, steady: SteadyState) -> tuple[Array, float]:
        if self.log_ratio is None:
            return super().of(steady)
        # A disturbance of the steady state would hardly move what is hardly there.
        (side,), start = steady.system.operators, np.zeros_like(steady.matrices)
        left, right = (
            np.outer(v, v.conj()) for v in lowest_on_each_side(side, steady.system.frequencies)
        )
        start[0] = steady.generator.rotated(packed(left - right))
        total, gap, error = self._slowest(steady, start, steady.resolvent, side)
        return np.array([np.log(total), self.log_ratio, np.log(gap)]), error
