"""The lowest levels of one coordinate in any smooth well, and its position between them."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import brentq

from ..arrays import RealArray
from .axes import Axis
from .eigenstates import lowest_states

_SCAN = np.sinh(np.linspace(-16, 16, 8001)) * 1e-3
_GROWTH, _TRIES, _MOST_POINTS = 1.3, 12, 2048
_CONVERGED = 1e-8  # of the levels' span


def mode_levels(
    potential: Callable[[Sequence[RealArray]], RealArray], mass: float, epsilon: float, count: int
) -> tuple[RealArray, RealArray] | None:
    """(count,) energies and the (count, count) matrix of q; None if no grid holds them."""
    heights = np.nan_to_num(potential([_SCAN]), nan=np.inf).clip(-1e100, 1e100)
    excess, widths = heights - heights.min(), np.gradient(_SCAN)

    def missing(logarithm: float) -> float:  # by Weyl's law
        momenta = np.sqrt(2 * mass * np.maximum(np.exp(logarithm) - excess, 0))
        return float(momenta @ widths / (np.pi * epsilon) - count + 0.5)

    top = np.exp(brentq(missing, -200, 400, xtol=1e-3))
    if min(excess[0], excess[-1]) <= top:
        return None
    inside = np.flatnonzero(excess <= top)
    before: RealArray | float
    box, band, before = (
        _SCAN[[inside[0] - 1, inside[-1] + 1]],
        np.sqrt(2 * mass * top) / epsilon,
        np.inf,
    )
    for growth in _GROWTH ** np.arange(1, _TRIES):
        axis = Axis.covering(
            box.mean() + growth * (box - box.mean()), growth * band * np.array([-1, 1])
        )
        if axis.size > _MOST_POINTS:
            break
        if axis.size > 2 * count:
            values = np.nan_to_num(potential([axis.points]), nan=np.inf)
            energies, states = lowest_states((axis,), values, np.array([mass]), epsilon, count)
            if np.abs(energies - before).max() < _CONVERGED * top:
                return energies, states * axis.points @ states.T * axis.step
            before = energies
    return None
