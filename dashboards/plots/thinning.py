"""Arrays cut down to what a plot can show."""

import itertools
import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import xarray as xr

from ..text import label_of

_Item = TypeVar("_Item")


def spread(count: int, most: int) -> list[int]:
    """Up to ``most`` positions, first and last included; equally spaced if that costs few."""
    if count <= most:
        return list(range(count))
    even = (n for n in range(most, max(2 * most // 3, 2) - 1, -1) if (count - 1) % (n - 1) == 0)
    return np.linspace(0, count - 1, next(even, most)).round().astype(int).tolist()


def some_of(items: Sequence[_Item], most: int) -> list[_Item]:
    return [items[position] for position in spread(len(items), most)]


def coarsened(array: xr.DataArray, most: int) -> xr.DataArray:
    """Means of blocks: taking every nth point would turn fine fringes into false coarse ones."""
    blocks = {dim: math.ceil(size / most) for dim, size in array.sizes.items() if size > most}
    if not blocks:
        return array
    return array.coarsen(blocks, boundary="trim").reduce(np.mean, keep_attrs=True)


def extremes(values: np.ndarray, most: int) -> np.ndarray:
    """The positions of each block's least and greatest value: means would lower a narrow line."""
    if len(values) <= most:
        return np.arange(len(values))
    blocks = np.array_split(np.arange(len(values)), most // 2 - 1)
    found = [block[pick(values[block])] for block in blocks for pick in (np.argmin, np.argmax)]
    return np.unique([0, *found, len(values) - 1])


def planes(array: xr.DataArray) -> list[xr.DataArray]:
    """A map as it is, or a volume as its three projections."""
    if array.ndim == 2:
        return [array]
    hidden = (set(array.dims) - set(pair) for pair in itertools.combinations(array.dims, 2))
    return [
        array.integrate(dim).assign_attrs(long_name=f"∫ {label_of(array)} d{dim}")
        for (dim,) in hidden
    ]


def peak(array: xr.DataArray) -> float:
    """The largest finite magnitude, or 1 if there is none above zero."""
    values = np.abs(array.values)
    return float(values[np.isfinite(values)].max(initial=0)) or 1.0
