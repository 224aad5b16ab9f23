"""From a table's rows to its spline. Cached, so that a worker fits each table once."""

import functools
from typing import Any

import numpy as np

from .periodic import Rings, on_rings, padded
from .rounding import Grid, merged, smoothed
from .splines import GridSpline, coarseness
from .tables import Table


@functools.lru_cache(maxsize=16)
def rows_of(
    table: Table, variables: tuple[str, ...], allow_complex: bool, rings: Rings, extend: bool
) -> tuple[Grid, list[float], list[float]]:
    """As `on_rings` gives them."""
    return on_rings(*merged(*table.grid(variables, allow_complex)), rings, not extend)


@functools.lru_cache(maxsize=16)
def spline_of(
    table: Table, variables: tuple[str, ...], allow_complex: bool, rings: Rings, extend: bool
) -> GridSpline:
    (axes, values), _, periods = rows_of(table, variables, allow_complex, rings, extend)
    rows = padded(axes, smoothed(axes, values, periods), periods)
    # A state's ripples count by their square, and a potential's by their depth.
    return GridSpline(*rows, slack=1e-3 if allow_complex else 1e-9)


@functools.lru_cache(maxsize=16)
def uncertainty_of(
    table: Table, variables: tuple[str, ...], allow_complex: bool, rings: Rings, extend: bool
) -> Any:
    from scipy.interpolate import RegularGridInterpolator

    rows, _, periods = rows_of(table, variables, allow_complex, rings, extend)
    axes, values = padded(*rows, periods)
    errors = coarseness(axes, values.real)
    return RegularGridInterpolator(axes, errors, bounds_error=False, fill_value=0.0)


def notes_on(table: Table, variables: tuple[str, ...], allow_complex: bool) -> list[str]:
    """What is done to a table's rows before they are interpolated."""
    axes, values = merged(*table.grid(variables, allow_complex))
    dropped, change = len(table.rows) - values.size, np.abs(smoothed(axes, values) - values).max()
    return [
        *[f"{dropped:,} of the rows nearly repeated another, and were merged"] * bool(dropped),
        *[f"smoothed within its rounding, by up to {change:.1g}"] * bool(change),
    ]
