"""Results in one another's units, so that they can share an axis."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from ..pipeline.errors import InputError
from ..pipeline.physics.field_dimensions import dimension_at
from ..pipeline.physics.units import Units
from ..pipeline.quantities.conversion import System, as_mechanical, in_si, own_size, size_as
from ..pipeline.quantities.dimensions import ENERGY, FREQUENCY, LENGTH, NUMBER
from ..pipeline.quantities.registry import power_of, unit_of
from ..pipeline.results.reading import described, stated_unit

_PER_LENGTH = ("density", "marginal_")  # whose 1/cm is no energy
_DIGITS = 12  # of a converted coordinate, so that 0.1 ps is the same time as 100 fs

Change = tuple[float, dict[str, Any]]
"""A variable's factor, and its new attributes."""


def system_of(result: xr.Dataset) -> System | None:
    table = described(result, "request").get("units")
    return Units(**table).system if table else None


def by_system(array: xr.DataArray, own: System, target: System) -> Change:
    """For a variable whose unit is made of its problem's length, time and energy."""
    if own == target or own.is_angular != target.is_angular or not (unit := stated_unit(array)):
        return 1.0, array.attrs
    if unit == own.text(ENERGY) and not str(array.name).startswith(_PER_LENGTH):
        dimension = ENERGY
    elif unit == own.text(FREQUENCY):
        dimension = FREQUENCY
    else:
        dimension = in_si(as_mechanical(unit_of(unit), wavenumbers=False))[1] or NUMBER
        dimension *= LENGTH ** (power_of(unit_of(unit), "angle") * own.is_angular)
    factor = own.size(dimension) / target.size(dimension)
    return factor, array.attrs | {"units": target.text(dimension)}


def like(array: xr.DataArray, other: xr.DataArray) -> Change | None:
    """For frequencies and swept values, which keep the unit that they were asked in.

    None if the two are not of one kind.
    """
    units = [stated_unit(each) for each in (array, other)]
    if units[0] == units[1] or not all(units):
        return (1.0, array.attrs) if units[0] == units[1] else None
    with suppress(InputError):
        # The field tells a frequency, whose THz and cm⁻¹ hold a 2π, from a rate or an energy.
        needed = dimension_at(array.attrs.get("key", "frequencies"))
        if needed == NUMBER or "parameters" in array.attrs.get("key", ""):
            needed = own_size(units[1])[1]
        size, wanted = (size_as(unit, needed) for unit in units)
        if size and wanted:
            return size / wanted, array.attrs | {n: other.attrs[n] for n in ("long_name", "units")}
    return None


def relabelled(dataset: xr.Dataset, changes: Mapping[Hashable, Change]) -> xr.Dataset:
    """With its coordinates converted. Its data stay on disk, to be multiplied as they are read."""
    changed = dataset.copy()
    for name, (factor, attributes) in changes.items():
        if name in dataset.coords and factor != 1:
            values = np.array([float(f"{v:.{_DIGITS}g}") for v in dataset[name].values * factor])
            changed.coords[name] = name, values, attributes
        else:
            changed[name].attrs = attributes
    return changed
