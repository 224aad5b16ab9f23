"""Output windows that cover and resolve the state, for those that the user left out."""

import math
from collections.abc import Sequence

import numpy as np

from ....kernels.arrays import RealArray
from ...request.output import Window
from ...request.request import Request
from ...storage.array_group import ArrayGroup
from .schema import momentum_names
from .state import grid_shape

# By dimension: fewest and most points, and how many to each step of the state's grid.
_POINTS = ((257, 8193, 5.0), (65, 769, 2.0), (33, 129, 1.2))
_MOST_IN_A_PLANE = 1025


def _rounded_out(low: float, high: float) -> tuple[float, float]:
    unit = 10.0 ** math.floor(math.log10((high - low) / 8))
    return float(f"{math.floor(low / unit) * unit:.12g}"), float(
        f"{math.ceil(high / unit) * unit:.12g}"
    )


def _steps(state: ArrayGroup, epsilon: float) -> RealArray:
    """(2d,): the finest step, over time, in position and in momentum."""
    steps = state.read("grid")[..., 1]
    return np.r_[steps.min(axis=0), 2 * np.pi * epsilon / (steps.max(axis=0) * grid_shape(state))]


def choose_windows(
    request: Request, states: Sequence[ArrayGroup]
) -> tuple[dict[str, Window], list[str]]:
    """A window for each coordinate of the result, and warnings about them."""
    axes, output = request.problem.axes, request.output
    names = [*axes, *(momentum_names(axes) if output.momentum_density or output.wigner else ())]
    extents = np.concatenate([state.read("extent") for state in states])
    pairs = zip(states, request.points.values(), strict=True)
    steps = np.min([_steps(state, point.problem.epsilon) for state, point in pairs], axis=0)
    fewest, most, density = _POINTS[len(axes) - 1]
    most = _MOST_IN_A_PLANE if output.density_matrix or output.wigner else most
    boxes = np.array([point.problem.domain.box for point in request.points.values()])
    ranges = np.c_[boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)]
    windows, warnings = {}, []
    for name, extent, step in zip(names, extents.swapaxes(0, 1), steps, strict=False):
        given = getattr(output, name[0])
        low, high = (given.min, given.max) if given else _rounded_out(extent.min(), extent.max())
        if not given and name in axes:
            low, high = np.clip([low, high], *ranges[axes.index(name)]).tolist()
        wanted = 1 + 16 * math.ceil(min((high - low) / step * density, 1e9) / 16)
        points = (given and given.points) or int(np.clip(wanted, fewest, most))
        windows[name] = Window(min=low, max=high, points=points)
        if not (given and given.points) and points < 0.5 * (high - low) / step:
            warnings.append(
                f"output.{name[0]}: its {points} points may miss fine structure, though moments "
                "do not depend on them. Give it more points or a narrower range."
            )
    return windows, warnings
