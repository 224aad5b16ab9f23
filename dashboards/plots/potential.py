"""The potential as a backdrop to curves of the density."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..runs import Selection
from ..text import label_of
from .thinning import peak


def shown_potential(selections: Sequence[Selection], first_label: str) -> tuple[xr.DataArray, str]:
    """The first selection's potential, and a label that says whose it is if the others differ."""
    first, *others = (selection.read("potential") for selection in selections)
    is_shared = all(_agree(first, other) for other in others)
    return first, label_of(first) + ("" if is_shared else f" ({first_label})")


def _agree(one: xr.DataArray, other: xr.DataArray) -> bool:
    """Whether two potentials look the same where their windows overlap."""
    difference = np.interp(one["x"], other["x"], other, left=np.nan, right=np.nan) - one.values
    return not (np.abs(difference) > 1e-3 * peak(one)).any()


def visited_range(selection: Selection) -> tuple[float, float]:
    """Limits for the potential where the particle goes: its far walls would flatten a barrier."""
    potential, density = selection.history("potential").values, selection.history("density")
    visited = (density.values > 3e-3 * peak(density)).any(axis=0)
    values = potential[visited & np.isfinite(potential)]
    if not values.size:
        return 0.0, 1.0
    low, high = float(values.min()), float(values.max())
    span = high - low or 1.0
    return low - 0.05 * span, low + 1.15 * span
