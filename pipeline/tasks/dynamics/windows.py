"""Output windows that cover and resolve the state, for those that the user left out.

In go the stored states of all points of a sweep. Out comes one window for each coordinate: its
range holds every state at every time, and its step follows the finest of their grids.
"""

import math
from collections.abc import Sequence

import numpy as np

from ....kernels.arrays import RealArray
from ...functions.momenta import momentum_names
from ...request.output import Window
from ...request.request import Request
from ...storage.array_group import ArrayGroup
from .state import grid_shapes
from .task import FEWEST_POINTS

# By dimension: the most points, and how many to each step of the state's grid.
_POINTS = ((8193, 5.0), (769, 2.0), (129, 1.2))
_MOST_IN_A_PLANE = 1025  # along each side of ρ(x, x′) or W(x, p), which is 16 MB at each time
_HEADROOM = 1.25  # of a density matrix's band over the state's, so that its edge is empty
_SPREADS = 4  # standard deviations of the wavenumber, beyond which a state has little weight


def _rounded_out(low: float, high: float) -> tuple[float, float]:
    unit = 10.0 ** math.floor(math.log10((high - low) / 8))
    return float(f"{math.floor(low / unit) * unit:.12g}"), float(
        f"{math.ceil(high / unit) * unit:.12g}"
    )


def _steps(state: ArrayGroup, epsilon: float) -> RealArray:
    """(2d,): the finest step, over time, in position and in momentum."""
    steps = state.read("grid")[..., 1]
    return np.r_[steps.min(axis=0), 2 * np.pi * epsilon / (steps * grid_shapes(state)).max(axis=0)]


def largest_wavenumber(states: Sequence[ArrayGroup]) -> float:
    """Along x, at any time. A density needs points for the spread of k only, but ρ for all of k."""
    largest = 0.0
    for state in states:
        moments = state.read("wavenumber_moments")[..., 0] / state.read("trace")[:, None]
        mean, square = np.nan_to_num(moments, posinf=0, neginf=0).T
        _, step, carrier = state.read("grid")[:, 0, :3].T
        likely = abs(mean) + _SPREADS * np.sqrt(abs(square - mean**2))
        largest = max(largest, np.minimum(likely, abs(carrier) + np.pi / step).max())
    return float(largest)


def least_points(low: float, high: float, wavenumber: float) -> int:
    """Those that sample such a wave twice in a period."""
    return 1 + math.ceil(min((high - low) * wavenumber / np.pi, 1e9))


def choose_windows(
    request: Request, states: Sequence[ArrayGroup]
) -> tuple[dict[str, Window], list[str]]:
    """A window for each coordinate of the result, and warnings about them."""
    axes, output = request.problem.axes, request.output
    names = [*axes, *(momentum_names(axes) if output.momentum_density or output.wigner else ())]
    extents = np.concatenate([state.read("extent") for state in states])
    pairs = zip(states, request.points.values(), strict=True)
    steps = np.min([_steps(state, point.problem.epsilon) for state, point in pairs], axis=0)
    fewest, (most, density) = FEWEST_POINTS[len(axes) - 1], _POINTS[len(axes) - 1]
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
        if name == "x" and output.density_matrix:
            phases = least_points(low, high, _HEADROOM * largest_wavenumber(states))
            wanted = max(wanted, 1 + 16 * math.ceil(phases / 16))
        points = (given and given.points) or int(np.clip(wanted, fewest, most))
        windows[name] = Window(min=low, max=high, points=points)
        if not (given and given.points) and points < 0.5 * (high - low) / step:
            warnings.append(
                f"output.{name[0]}: its {points} points may miss fine structure, though moments "
                "do not depend on them. Give it more points or a narrower range."
            )
    return windows, warnings
