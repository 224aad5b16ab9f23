"""From a table's rows to its spline. Cached, so that a worker fits each table once."""

import functools
from typing import Any

import numpy as np

from .rounding import merged, smoothed
from .splines import GridSpline, coarseness
from .tables import Table


@functools.lru_cache(maxsize=16)
def spline_of(table: Table, variables: tuple[str, ...], allow_complex: bool) -> GridSpline:
    axes, values = merged(*table.grid(variables, allow_complex))
    # A state's ripples count by their square, and a potential's by their depth.
    return GridSpline(axes, smoothed(axes, values), slack=1e-3 if allow_complex else 1e-9)


@functools.lru_cache(maxsize=16)
def uncertainty_of(table: Table, variables: tuple[str, ...], allow_complex: bool) -> Any:
    from scipy.interpolate import RegularGridInterpolator

    axes, values = merged(*table.grid(variables, allow_complex))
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
