"""Growing a grid until it holds a state, and trimming it afterwards.

A grid can grow in several directions, such as the length and the band of wavenumbers of each axis.
A trial gives an error for each direction, and those whose errors matter take one step. A smooth
state converges exponentially, so it is taken to an accuracy that no later result can notice. So
this is not a scheme of the methods' driver: there is no cost to weigh, and no time limit.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...kernels.arrays import Array, RealArray
from ...kernels.grid.axes import Grid, shape_of
from ...kernels.grid.domain import Domain
from ...kernels.grid.wavefunction import Wavefunction
from ...kernels.progress import checkpoint
from .scan import widened

_Answer = TypeVar("_Answer")

_DWARFED = 0.01  # of the largest error: a smaller one may only be its by-product, and waits
_SLOW = 0.1  # a step that leaves more of an error shows a power law, as of a kink
_MARGIN = 1.05  # of a grid over a state's ranges, whose ends are known only to a step


def size_of(grid: Grid) -> int:
    return math.prod(shape_of(grid))


def grown(
    grid_after: Callable[[Array], Grid],
    trial: Callable[[Grid, Array], tuple[_Answer, RealArray]],
    directions: int,
    most_points: float,
    accuracy: float,
    rough: float,
) -> tuple[_Answer, RealArray] | None:
    """The answer and the errors of the last trial; None if even the first grid is too large.

    ``grid_after`` and ``trial`` take the number of steps in each direction. A direction that
    converges slowly would need a vast grid for ``accuracy``, and stops at ``rough``.
    """
    steps, last = np.zeros(directions, int), None
    enough, before = np.full(directions, accuracy), np.full(directions, np.inf)
    while size_of(grid := grid_after(steps)) <= most_points:
        checkpoint("finding the initial state")
        _, errors = last = trial(grid, steps)
        enough = np.where(errors > _SLOW * before, rough, enough)
        is_short = errors > enough
        if not is_short.any():
            break
        is_short &= errors >= _DWARFED * errors[is_short].max()
        steps, before = steps + is_short, np.where(is_short, errors, np.inf)
    return last


def smallest_grid(state: Wavefunction, domain: Domain, tail: float | None = None) -> Grid:
    """That which holds all but ``tail`` of a state's probability, in position and in momentum."""
    return domain.covering(widened(state.ranges(tail), _MARGIN))


def moved(state: Wavefunction, grid: Grid) -> Wavefunction:
    return Wavefunction.compress(grid, state.on(grid), state.error)


def trimmed(state: Wavefunction, accuracy: float, domain: Domain) -> Wavefunction:
    """The state on the smallest grid that holds its amplitudes to ``accuracy``."""
    grid = smallest_grid(state, domain, accuracy**2 / 10)
    return moved(state, grid) if size_of(grid) < size_of(state.grid) else state
