"""The mode by which the populations of some surfaces, or of the two sides of a plane, relax."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .....kernels.heom.system import LevelOperator, LevelSystem
from ....functions.matrix_function import MatrixFunction
from ..rate import RelaxationMode


@dataclass(frozen=True)
class TransferMode(RelaxationMode):
    """With a ``dividing`` plane, the ``reactant`` is empty."""

    dividing: Any
    reactant: tuple[int, ...] = ()

    def operators(self, basis: Any) -> list[LevelOperator]:
        if self.dividing is not None:
            return [basis.product_side(self.dividing)]
        is_product = ~np.isin(np.arange(basis.model.surfaces), self.reactant)
        return [basis.operator(MatrixFunction("task.reactant", np.diag(1.0 * is_product), {}))]

    def system(self, basis: Any) -> LevelSystem:
        return basis.static_system(self.operators(basis))  # type: ignore[no-any-return]
