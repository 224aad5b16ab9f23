"""A beam result beside the exact one."""

from dataclasses import dataclass
from typing import Any

import xarray as xr


def distance(first: xr.DataArray, second: xr.DataArray) -> xr.DataArray:
    """∫ |f − g| dx."""
    first, second = xr.align(first, second, join="exact")
    return abs(first - second).integrate("x")


@dataclass(frozen=True)
class WithReference:
    """A run by beams beside the exact answer."""

    beams: xr.Dataset
    exact: xr.Dataset

    def at(self, **where: Any) -> "WithReference":
        return WithReference(self.beams.sel(where), self.exact.sel(where))

    @property
    def raw(self) -> xr.DataArray:
        """What the paper plots: the density before it is divided by its trace."""
        return self.beams["density"] * self.beams["trace"]

    @property
    def raw_distance(self) -> xr.DataArray:
        return distance(self.raw, self.exact["density"])

    @property
    def normalised_distance(self) -> xr.DataArray:
        return distance(self.beams["density"], self.exact["density"])
