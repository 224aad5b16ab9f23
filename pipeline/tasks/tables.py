"""Whether a table's rows fix its values where the particle is."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...kernels.arrays import RealArray
from ..functions.function import Function

_COARSE = 0.03  # of the variation of a function across the state


def coarse_table(function: Function, states: Iterable[tuple[Any, RealArray]]) -> Iterator[str]:
    """A warning if they leave it in doubt. Each state is some points, with their weights."""
    doubts, spreads = [], []
    for points, amounts in states:
        weights, values = amounts / amounts.sum(), function(points)
        doubts.append(np.sum(weights * function.uncertainty(points)))
        spreads.append(np.sum(weights * np.abs(values - np.sum(weights * values))))
    if max(doubts) > _COARSE * max(spreads):
        yield (
            f"{function.field}: where the particle is, the table's rows are too far apart or "
            f"too noisy to fix its values to better than about {max(doubts):.1g}, which the "
            "error estimate leaves out. Add rows there, or fit a formula to them."
        )
