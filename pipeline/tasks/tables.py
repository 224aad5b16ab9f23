"""Whether a table's rows fix its values where the particle is.

In goes a tabulated function f and some states. Out comes a warning if the mean uncertainty of the
interpolation, ⟨δf⟩, is a sizeable part of the variation ⟨|f − ⟨f⟩|⟩ that moves the particle.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...kernels.arrays import RealArray
from ..functions.function import Function

_COARSE = 0.03  # of the variation of a function across the state


def coarse_table(function: Function, states: Iterable[tuple[Any, RealArray]]) -> Iterator[str]:
    """A warning if its rows fix it too loosely. Each state is some points, with their weights."""
    errors, spreads = [], []
    for points, amounts in states:
        weights, values = amounts / amounts.sum(), function(points)
        errors.append(np.sum(weights * function.uncertainty(points)))
        spreads.append(np.sum(weights * np.abs(values - np.sum(weights * values))))
    if max(errors) > _COARSE * max(spreads):
        yield (
            f"{function.field}: where the particle is, the table's rows are too far apart or "
            f"too noisy to fix its values to better than about {max(errors):.1g}, which the "
            "error estimate leaves out. Add rows there, or fit a formula to them."
        )
